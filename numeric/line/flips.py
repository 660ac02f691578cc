"""The rate at which like competitors forget which of them leads."""

from typing import Any

import flint
import sympy as sp

from ...models import AccuracyError
from ...symbolic.moments.given import MomentsGiven
from ..base.precision import EPSILON, Estimate, working_digits
from .banded import Couplings, Factors
from .window import Window

# The slowest rate can lie 30 powers of ten below the fastest. Each round adds as many digits again.
_DIGITS = 38
# What leaks from the window adds to the rate, so the tails must be far smaller than any flip rate is slow.
TAIL_DIGITS = 24
_TOLERANCE = 1e-11
_MOST_ROUNDS, _MOST_SHIFTS, _STEPS_PER_SHIFT = 10, 12, 6


def _least_decay(system: MomentsGiven, counts: range, guess: float) -> float:
    """Inverse iteration, with the shift moved to just below the estimate whenever that converges slowly.

    The equations follow a line of descent, so their slowest mode is real and of one sign (Perron and Frobenius).
    """
    couplings, origin = Couplings(system, counts), dict.fromkeys(system.model.counts, sp.S.Zero)
    # With no molecule there is no difference of counts. Its equation there would add a mode that is not real.
    absent = [(0, j) for j, f in enumerate(system.basis) if not any(x.xreplace(origin) for x in f.values())]
    x = [flint.arb_mat([[int((count, j) not in absent)] for j in range(couplings.size)]) for count in counts]
    shift, rate = guess, None
    for _ in range(_MOST_SHIFTS):
        factors = Factors(couplings, counts, flint.arb(shift), absent)
        for _ in range(_STEPS_PER_SHIFT):
            y = factors.solve(x)
            before, rate = rate, shift - float((_mass(x) / _mass(y)).mid())
            if before is not None and abs(rate - before) <= _TOLERANCE * abs(rate) / 100:
                return rate
            x = y
        assert rate is not None and before is not None
        shift = max(shift, rate - max(20 * abs(rate - before), (rate - shift) / 10))
    raise AccuracyError("the slowest mode along the line could not be isolated")


def _mass(columns: list[Any]) -> Any:
    return sum(sum(columns[1:], columns[0]).entries())


def flip_decay(system: MomentsGiven, window: Window) -> Estimate:
    """The slowest decay of the equations of `label_memory`, on growing windows."""
    before = 0.0
    for attempt in range(_MOST_ROUNDS):
        with working_digits(_DIGITS * (attempt + 1)):
            after = _least_decay(system, window.counts, before * (1 - _TOLERANCE**0.5) * (attempt == 1))
        if after > 0 and abs(after - before) <= _TOLERANCE * after:
            return Estimate(after, abs(after - before) + (_TOLERANCE / 10 + EPSILON) * after)
        window, before = window.widened(0.4 if attempt else 0.02), after
    raise AccuracyError("the flip rate does not settle as the range of the total count grows")
