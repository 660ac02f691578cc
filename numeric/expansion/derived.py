"""The series from its derivation, to any order and any digits.

Truncation spoils the high orders without any sign, so the degree and the precision are raised until two runs agree.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import mpmath
import numpy as np

from ...models import AccuracyError, Model, OutOfReach
from ...symbolic import perturbation_series
from ...symbolic.notation.powers import Powers, exponents
from ..base.memory import require_memory
from ..base.precision import EPSILON, Array, to_mpf, working_digits
from ..base.progress import report
from ..results.display import TabulatedSummary
from ..results.summary import Summary, readings
from ..space.basins import landmarks, require_bounded
from .steps import Functions, Steps

_DOUBLE_DIGITS = 15
_MOST_ROUNDS = 8
# A run that is only to confirm the one before needs little more. One that has failed needs much more.
_CONFIRMING, _RETRYING = 1.12, 1.35
# Python's object and FLINT's limbs for one coefficient, times the vectors and weights alive at once.
_BYTES_PER_COEFFICIENT = 12_000
_MOST_COEFFICIENTS = 400_000


@dataclass(frozen=True, eq=False, repr=False)
class Term(TabulatedSummary):
    """One coefficient of the weights and means. `error` bounds the absolute error of each."""

    model: Model
    order: int
    summary: Summary
    error: float
    digits: int | None

    def described(self) -> tuple[str, int | None, bool]:
        return f"{self.model.name}: coefficient of order {self.order}", self.digits, False

    def __repr__(self) -> str:
        return f"<{self.described()[0]}>"


Reader = Callable[[Steps, Functions], dict[Any, Any]]


def _settled(model: Model, order: int, parameter: str, digits: int, read: Reader, reach: int = 0) -> list[Any]:
    """For each order, what `read` finds, and how much each value changed in the last round."""
    plan, species = perturbation_series(model, 0, parameter).scheme, len(model.species)
    unperturbed = model.with_rates(**{parameter: 0})
    require_bounded(unperturbed, f" at {parameter} = 0 to expand about")
    # A Poisson law's coefficients are mean^m / m!, which fall only beyond m = e mean. Each order widens the law.
    mean = max(float(np.sum(counts)) for _, counts in landmarks(unperturbed).points)
    degree, before, distance = int(math.e * mean + 2 * digits + 2.5 * order + 10 + reach), None, mpmath.inf
    for attempt in range(_MOST_ROUNDS):
        if (size := math.comb(degree + species, species)) > _MOST_COEFFICIENTS:
            raise OutOfReach(f"the derived series would need {size} Taylor coefficients of each function")
        require_memory(size, size * _BYTES_PER_COEFFICIENT)
        with working_digits(2 * digits + order + degree // 2 + int(mean) + 15):
            steps, after = Steps(plan, degree), []
            for n, functions in enumerate(islice(steps, order + 1)):
                report(f"series on {size} Taylor coefficients", n, order)
                after.append(read(steps, functions))
            if before is not None:
                pairs = zip(after, before, strict=True)
                changes = [{key: abs(x - old[key]) for key, x in new.items()} for new, old in pairs]
                earlier, distance = distance, max(map(_doubt, after, changes, [2 * digits + order] * len(after)))
                if distance < mpmath.mpf(10) ** -(digits + 1):
                    return list(zip(after, changes, strict=True))
                if attempt > 2 and distance > earlier / 10 > 1e-3:
                    break
        degree, before = int(degree * (_RETRYING if attempt else _CONFIRMING)) + 2, after
    raise AccuracyError("the Taylor coefficients do not settle; a burst can put one fixed point beyond another's reach")


def _doubt(values: dict[Any, Any], changes: dict[Any, Any], depth: int) -> Any:
    """The largest relative change. A value `depth` powers of ten below the largest, or below 1, counts as zero."""
    floor = (max(map(abs, values.values())) or 1) * mpmath.mpf(10) ** -depth
    floor = max(floor, mpmath.mp.eps**0.5)
    return max(change / max(abs(values[key]), floor) for key, change in changes.items())


def derived_terms(model: Model, order: int, parameter: str, digits: int | None) -> tuple[Term, ...]:
    def read(steps: Steps, functions: Functions) -> dict[Any, Any]:
        keys = ((state, powers) for state in model.states for powers in exponents(len(model.species), 1))
        return readings(model, {key: to_mpf(steps.coefficient(functions, key[0], 1, key[1])) for key in keys}, False)

    terms, wanted = [], digits or _DOUBLE_DIGITS
    for n, (values, changes) in enumerate(_settled(model, order, parameter, wanted, read)):
        with working_digits(wanted + 10):
            values = {path: x if abs(x) > 4 * changes[path] else mpmath.mpf(0) for path, x in values.items()}
            if digits is None and any(x and not 1e-300 < abs(x) < 1e300 for x in values.values()):
                raise AccuracyError(
                    f"the coefficients leave the range of double precision at order {n}; ask for digits"
                )
            number, rounding = (float, EPSILON) if digits is None else (mpmath.mpf, mpmath.eps)
            errors = {path: number(6 * changes[path] + rounding * abs(x)) for path, x in values.items()}
            summary = Summary({path: number(x) for path, x in values.items()}, errors)
        terms.append(Term(model, n, summary, max(errors.values()), digits))
    return tuple(terms)


def derived_probabilities(
    model: Model, state: str, order: int, parameter: str, points: Array, digits: int | None
) -> list[Any]:
    """The coefficient of one order in P of one state, at each row of counts."""
    rows: list[Powers] = [tuple(map(int, point)) for point in points]

    def read(steps: Steps, functions: Functions) -> dict[Any, Any]:
        return {row: to_mpf(steps.coefficient(functions, state, 0, row)) for row in set(rows)}

    values = _settled(model, order, parameter, digits or _DOUBLE_DIGITS, read, 2 * max(map(sum, rows)))[-1][0]
    return [values[row] for row in rows]
