"""An integral over time, at many points of a grid at once, by Gauss-Legendre rules on panels.

The integrand is built from decaying exponentials. So the panels start at the shortest lifetime and double in length
away from each finite end. A panel is halved until two rules of different order agree on it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from flint import acb, arb

from ...models import AccuracyError
from ..base.precision import EPSILON, Array, working_digits
from .balls import midpoints, radii

# On a panel no longer than its distance from a singularity, each node gains about one and a half digits.
_NODES_PER_DIGIT, _FEWEST_NODES = 0.7, 8
# Enough for the doublings from a lifetime to the longest time, from both ends, and for halving many of them.
_MOST_PANELS = 3000
# Two rules cannot agree better than this many roundings of the sum of the absolute terms.
_ROUNDINGS = 8


@dataclass(frozen=True)
class Lifetimes:
    """The shortest and the longest time over which the integrand changes."""

    shortest: float
    longest: float


def nodes_for(tolerance: float) -> int:
    return max(_FEWEST_NODES, math.ceil(-_NODES_PER_DIGIT * math.log10(tolerance)))


@lru_cache(maxsize=32)
def _rule(order: int, digits: int | None) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]: balls, or doubles if there are no digits."""
    if digits is None:
        with working_digits(30):
            nodes, weights = _rule(order, 30)
            return midpoints(nodes).real, midpoints(weights).real
    roots = [arb.legendre_p_root(order, k, weight=True) for k in range(order)]
    return np.array([acb(x + 1) / 2 for x, _ in roots]), np.array([acb(w) / 2 for _, w in roots])


def _doubling(first: float, reach: float) -> Iterator[tuple[float, float]]:
    """Distances from an end. They are powers of two, so that halving a panel is exact."""
    near, far = 0.0, 2.0 ** math.floor(math.log2(first))
    while near < reach:
        yield near, min(far, reach)
        near, far = far, 2 * far


class Quadrature:
    """The integral of a function of time, whose values are arrays over a grid with this many axes."""

    def __init__(self, integrand: Callable[[Array], Any], axes: int, tolerance: float, digits: int | None) -> None:
        self.integrand, self.tolerance, self.digits = integrand, tolerance, digits
        self.column = (-1, *[1] * axes)
        self.panels = 0

    def _sizes(self, values: Any) -> Array:
        return abs(values if self.digits is None else midpoints(values))

    def _sum(self, origin: Any, unit: Any, near: float, far: float, order: int) -> tuple[Any, Array]:
        """One rule on the times origin + unit [near, far], and the error of its rounding."""
        nodes, weights = (x.reshape(self.column) for x in _rule(order, self.digits))
        terms = self.integrand(origin + unit * (near + (far - near) * nodes)) * (weights * unit * (far - near))
        total = terms.sum(axis=0)
        return total, EPSILON * abs(terms).sum(axis=0) if self.digits is None else radii(total)

    def _panel(self, origin: Any, unit: Any, near: float, far: float) -> tuple[Any, Array]:
        self.panels += 1
        if self.panels > _MOST_PANELS:
            raise AccuracyError(f"the integral in the law does not settle on {_MOST_PANELS} panels")
        order = nodes_for(self.tolerance)
        coarse, noise = self._sum(origin, unit, near, far, order)
        fine, rounding = self._sum(origin, unit, near, far, order + order // 4)
        change = self._sizes(fine - coarse)
        # What is not finite is left to the caller, who raises the precision.
        if not np.any(change > self.tolerance + _ROUNDINGS * (noise + rounding)):
            return fine, change + rounding
        middle = (near + far) / 2
        left, right = self._panel(origin, unit, near, middle), self._panel(origin, unit, middle, far)
        return left[0] + right[0], left[1] + right[1]

    def between(self, low: Any, high: Any, lifetimes: Lifetimes) -> tuple[Any, Array]:
        """The value and its error."""
        length, total, error = high - low, 0, np.zeros(())
        first = lifetimes.shortest / max(abs(complex(length)), lifetimes.shortest)
        for near, far in _doubling(first, 0.5):
            for origin, sign in ((low, 1), (high, -1)):
                part, slip = self._panel(origin, sign * length, near, far)
                total, error = total + sign * part, error + slip
        return total, error

    def onwards(self, low: Any, lifetimes: Lifetimes) -> tuple[Any, Array]:
        """The value up to infinity, and its error. The last panel, which is negligible, stands for all beyond it."""
        total, error = 0, np.zeros(())
        for near, far in _doubling(lifetimes.shortest, math.inf):
            part, slip = self._panel(low, 1, near, far)
            total, error, last = total + part, error + slip, self._sizes(part)
            if near > lifetimes.longest and not np.any(last > self.tolerance + _ROUNDINGS * slip):
                return total, error + last
        raise AccuracyError("the integral in the law does not converge")
