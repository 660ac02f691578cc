"""Stationary moments from their closed equations at each value of one count."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import flint
import mpmath
import sympy as sp

from ...models import AccuracyError, Model, OutOfReach
from ...models.errors import MAX_SOLVE_DIGITS, require_within
from ...symbolic.moments.given import MomentsGiven, Wanted, moments_given, n
from ..base.precision import EPSILON, to_mpf, working_digits
from ..results.display import TabulatedSummary
from ..results.summary import Path, Summary, readings
from .banded import Couplings, Factors
from .finiteness import require_finite, require_forgetful
from .window import Window, first_window

_DOUBLE_DIGITS = 15
# For the cancellation between moments and the amplification by slow modes. Each round adds as many again.
_GUARD_DIGITS = 20
_MOST_ROUNDS = 12
_FIRST_WIDENING, _LATER_WIDENING = 0.05, 0.4


@dataclass(frozen=True, eq=False, repr=False)
class GivenMoments(TabulatedSummary):
    """Exact moments. `raw[state, exponents]` sums N^exponents P over a state, or with the state None over all."""

    model: Model
    order: int
    given: str
    raw: dict[Wanted, Any]
    summary: Summary
    digits: int | None

    closure = None
    stable = True

    def described(self) -> tuple[str, int | None, bool]:
        return f"{self.model.name}: moments to order {self.order} given {self.given}, exact", self.digits, False

    def __repr__(self) -> str:
        return f"<{self.described()[0]}>"


def _raw(system: MomentsGiven, window: Window) -> dict[Wanted, Any]:
    """Pin one weight to 1, solve for the rest, and normalise."""
    size, zero = len(system.rows), (0,) * len(system.weights)
    (pinned,) = system.moments[window.state, zero]
    right = [flint.arb_mat(size, 1)] * len(window.counts)
    right[window.counts.index(window.count)] = flint.arb_mat([[int(j == pinned)] for j in range(size)])
    couplings = Couplings(system, window.counts)
    columns = Factors(couplings, window.counts, pins=[(window.count, pinned)]).solve(right)
    require_finite(system, couplings, window, columns)

    @cache
    def summed(power: int) -> Any:
        return sum((x * count**power for x, count in zip(columns, window.counts, strict=True)), right[0] * 0)

    sums = {}
    for key, parts in system.moments.items():
        terms = ((j, k, c) for j, part in parts.items() for (k,), c in sp.Poly(part, n).terms())
        sums[key] = mpmath.fsum(to_mpf(c) * to_mpf(summed(k)[j, 0].mid()) for j, k, c in terms)
    mass = mpmath.fsum(sums[state, zero] for state in system.model.states)
    return {key: value / mass for key, value in sums.items()}


def stationary_given(model: Model, order: int, given: str, digits: int | None) -> GivenMoments:
    """Repeat on a wider window and with more digits, until two runs agree."""
    wanted = _DOUBLE_DIGITS if digits is None else digits
    require_within("digits", wanted, 1, MAX_SOLVE_DIGITS)
    with working_digits(None):
        try:
            system = moments_given(model, given, order)
        except OutOfReach:
            system = moments_given(model, given, order, at_rates=True)
        require_forgetful(model, system.weights)
        window, before = first_window(model, system.weights, wanted + 8), dict[Path, Any]()
    for attempt in range(_MOST_ROUNDS):
        with working_digits(wanted + _GUARD_DIGITS * (attempt + 1)):
            raw = _raw(system, window)
            after = readings(model, raw, spread=order > 1)
            changes = {path: abs(value - before.get(path, mpmath.inf)) for path, value in after.items()}
            # A value that is zero comes out as rounding, which shrinks with every round.
            noise = mpmath.mpf(10) ** -(wanted + _GUARD_DIGITS * attempt)
            if all(
                changes[path] <= abs(x) / 10 ** (wanted + 1) or abs(x) + changes[path] < noise**2
                for path, x in after.items()
            ):
                number, rounding = (float, EPSILON) if digits is None else (mpmath.mpf, noise)
                errors = {path: float(2 * changes[path] + rounding * abs(x)) for path, x in after.items()}
                summary = Summary({path: number(x) for path, x in after.items()}, errors)
                return GivenMoments(model, order, given, {key: number(x) for key, x in raw.items()}, summary, digits)
        window, before = window.widened(_LATER_WIDENING if attempt else _FIRST_WIDENING), after
    raise AccuracyError("the moments do not settle as the range of the given count grows; they may be infinite")
