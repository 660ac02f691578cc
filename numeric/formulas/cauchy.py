"""Probabilities from generating functions, by Cauchy's formula on a grid of the unit torus.

With L points on the circle of each species, z_k = exp(2 pi i k / L), the discrete Fourier transform gives

    (1 / L) sum over k of G(z_k) z_k^(-n) = P(n) + P(n + L) + P(n + 2 L) + ...

The terms after the first are the aliased mass. Since none is negative, one more value of G bounds them all.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, fmpq

from ...models import AccuracyError, OutOfReach
from ..base.precision import EPSILON, Array, mapped, working_digits
from ..base.progress import report
from .balls import midpoints, radii
from .generating import GeneratingFunctions
from .lambdified import Effort

Shape = tuple[int, ...]
# The error aimed at in each value of G, without digits: below rounding, or what a quadrature in doubles can reach.
_IN_DOUBLES, _WITH_INTEGRALS = 1e-18, 1e-12
# Room for the cancellation in an ordinary formula, so that few points need a second try.
_GUARD_DIGITS = 12
# A series that cancels further than this takes a second for each point.
_MOST_DIGITS = 6000
# The precision that a grid needs is first found at this many points of it, unless the grid is small.
_SCOUTS, _SMALL_GRID = 8, 512
# A function costs about this power of its digits. Second tries may cost this many multiplications: a minute or two.
_COST_POWER, _MOST_EXTRA_WORK = 1.5, 5e8
# The grid lies this many digits further inside the torus than any result can feel, off the removable singularities.
_INSIDE_DIGITS = 10
# Rounding makes no positive coefficient this many times the size of the most negative one.
_ABOVE_NOISE = 3
# The points of one call, few enough for an interrupt to be felt; an integral multiplies them by its nodes.
_BLOCK, _BLOCK_WITH_INTEGRALS = 16384, 2048


@dataclass(frozen=True)
class Transform:
    """laws[state][counts] with its aliases, in doubles or real balls, and the L2 norm of each state's rounding."""

    laws: list[Array]
    noise: list[float]

    @property
    def rounding(self) -> float:
        """In the L1 norm, by the Cauchy-Schwarz inequality."""
        return math.sqrt(self.laws[0].size) * sum(self.noise)

    def floor(self, state: int) -> float:
        """A coefficient below this is lost in rounding.

        In doubles the noise is spread over the grid, and the negative coefficients show how high it reaches.
        In balls, where a stray coefficient would be refined without end, the floor is the bound itself.
        """
        law, noise = self.laws[state], self.noise[state]
        if law.dtype == object:
            return noise
        return min(noise, max(-_ABOVE_NOISE * float(law.min()), noise / math.sqrt(law.size)))

    def marginal(self, axis: int) -> Array:
        by_count = np.moveaxis(np.array(self.laws), axis + 1, 0)
        return by_count.reshape(len(by_count), -1).sum(axis=1)


def _blocks(shape: Shape, most: int) -> Iterator[tuple[slice, ...]]:
    sides = list(shape)
    while math.prod(sides) > most:
        longest = sides.index(max(sides))
        sides[longest] = -(-sides[longest] // 2)
    cuts = ([slice(k, k + side) for k in range(0, size, side)] for size, side in zip(shape, sides, strict=True))
    return product(*cuts)


def _transform_in_doubles(values: Array, shape: Shape) -> tuple[Array, float]:
    """By Parseval's theorem, the L2 error of the coefficients is the root mean square of that of the values."""
    middles, points = midpoints(values), math.prod(shape)
    law = np.fft.irfftn(middles.conj(), shape, range(len(shape)))
    # Each value stands for its conjugate too.
    inherited = math.sqrt(2 * np.sum(radii(values) ** 2) / points)
    return law, inherited + EPSILON * (1 + math.sqrt(math.log2(points))) * float(np.linalg.norm(law))


def _transform_in_balls(values: Array, shape: Shape) -> tuple[Array, float]:
    def whole(line: Array) -> Array:
        return np.array(acb.dft(list(line)), dtype=object)

    def mirrored(half: Array) -> Array:
        return whole(np.r_[half, [x.conjugate() for x in half[1 : shape[-1] - len(half) + 1][::-1]]])

    # The errors of the values are carried by Parseval's theorem, which is far tighter than the balls would be.
    points, worst = math.prod(shape), float(radii(values).max())
    values = mapped(acb.mid, values)
    for axis in range(len(shape) - 1):
        values = np.apply_along_axis(whole, axis, values)
    law = mapped(lambda x: x.real / points, np.apply_along_axis(mirrored, -1, values))
    return law, worst + math.sqrt(points) * float(radii(law).max())


class Torus:
    """The generating function of each state, to `digits` decimal places or for double precision."""

    def __init__(self, function: GeneratingFunctions, time: sp.Rational, digits: int | None) -> None:
        self.function, self.time, self.digits = function, fmpq(int(time.p), int(time.q)), digits
        aim = _IN_DOUBLES if digits is None else 10.0**-digits
        self.places = round(-math.log10(aim))
        self.effort = Effort(self.places + _GUARD_DIGITS, aim, doubles=digits is None)
        self.accepted = _WITH_INTEGRALS if digits is None and function.has_integrals else aim

    def work(self, shape: Shape) -> float:
        """In multiplications of balls. Conjugate symmetry saves half."""
        return self.function.work(shape, self.effort) / 2

    def _require_affordable(self, points: float, effort: Effort) -> None:
        each = self.function.work([1] * len(self.function.variables), effort)
        if points * each * (effort.digits / self.effort.digits) ** _COST_POWER > _MOST_EXTRA_WORK:
            raise OutOfReach(
                f"the law is known, but evaluating it needs over {effort.digits // 2} digits at each of "
                f"{points:.0f} points, which would take too long"
            )

    def _evaluate(
        self, steps: Sequence[Array], shape: Shape, radius: Sequence[fmpq], effort: Effort, stands_for: float = 0
    ) -> Array:
        """values[state, ...] at z = radius exp(2 pi i steps / shape), with the precision raised where it must be.

        A scout `stands_for` many points, and the work is refused if raising the precision of them all is too dear.
        """
        with working_digits(effort.digits):
            variables = []
            for axis, (step, size) in enumerate(zip(steps, shape, strict=True)):
                # Each axis has its own radius, since a singularity may lie where two variables are equal.
                scale = radius[axis] * (1 - arb(axis + 2).log() / 10 ** (self.places + _INSIDE_DIGITS))
                variables.append(scale * mapped(lambda k, size=size: acb(fmpq(2 * k, size)).exp_pi_i(), step))
            parts = self.function(effort, acb(self.time), variables, self.places)
        grid = np.broadcast(*steps).shape
        values = np.array([np.broadcast_to(np.asarray(part, dtype=object), grid) for part in parts])
        poor = ~(radii(values).max(axis=0) <= self.accepted)
        if poor.any():
            if effort.digits > _MOST_DIGITS:
                raise AccuracyError(f"the law is singular or cancels too far, even with {effort.digits} digits")
            again = [np.broadcast_to(step, grid)[poor] for step in steps]
            # An integral's error may be magnified by the rest of the formula. Doubles end near 1e-300.
            tolerance = max(effort.tolerance / 10**_GUARD_DIGITS, 1e-300)
            harder = replace(effort, digits=2 * effort.digits, tolerance=tolerance, doubles=False)
            self._require_affordable(poor.sum() * stands_for, harder)
            values[:, poor] = self._evaluate(again, shape, radius, harder, stands_for)
        return values

    def transform(self, shape: Shape) -> Transform:
        """On a grid of this shape. An axis of one point sums over its species."""
        halved = shape.index(max(shape))
        half = tuple(size // 2 + 1 if axis == halved else size for axis, size in enumerate(shape))
        unit_radius = [fmpq(1)] * len(shape)
        if math.prod(half) > _SMALL_GRID:
            # Between the points 1 and -1, which may be singular on their own.
            scouts = [np.linspace(0, size // 2, _SCOUTS + 2)[1:-1].astype(int) for size in shape]
            self._evaluate(scouts, shape, unit_radius, self.effort, math.prod(half) / _SCOUTS)
        blocks = list(_blocks(half, _BLOCK_WITH_INTEGRALS if self.function.has_integrals else _BLOCK))
        values = np.empty((self.function.size, *half), dtype=object)
        for done, block in enumerate(blocks):
            report(f"evaluating the law on {math.prod(shape)} points", done, len(blocks))
            steps = np.ix_(*(np.arange(size)[cut] for size, cut in zip(half, block, strict=True)))
            values[(slice(None), *block)] = self._evaluate(steps, shape, unit_radius, self.effort)
        invert = _transform_in_doubles if self.digits is None else _transform_in_balls
        # The transforms expect conjugate symmetry along their last axis.
        turned = np.moveaxis(values, halved + 1, -1)
        turned_shape = (*shape[:halved], *shape[halved + 1 :], shape[halved])
        with working_digits(self.effort.digits):
            laws, noise = zip(*(invert(part, turned_shape) for part in turned), strict=True)
        return Transform([np.moveaxis(law, -1, halved) for law in laws], list(noise))

    def aliased(self, transform: Transform, axis: int) -> tuple[float, float]:
        """The probability of a count of L or more on this axis is at most the sum of these: seen, and unseen.

        For 0 < r < 1, the polynomial with the aliased coefficients exceeds G(r) by

            sum over n >= L of P(n) (r^(n mod L) - r^n)  >=  r^L (1 - r^L) P(n >= L).

        With r = 1 - 1/(2 L), that factor is near 1/4. What is unseen lies below the rounding.
        """
        shape = transform.laws[0].shape
        size = shape[axis]
        radius = [1 - fmpq(int(i == axis), 2 * size) for i in range(len(shape))]
        true = self._evaluate([np.zeros(1, dtype=int)] * len(shape), shape, radius, self.effort)
        with working_digits(self.effort.digits):
            polynomial: Any = arb(0)
            for coefficient in transform.marginal(axis)[::-1]:
                polynomial = polynomial * radius[axis] + coefficient
            excess = polynomial.mid() - true.sum().real
        power = (1 - 1 / (2 * size)) ** size
        factor = power * (1 - power)
        return abs(float(excess)) / factor, (float(excess.rad()) + transform.rounding) / factor
