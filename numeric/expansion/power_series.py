"""The series as a user gets it: a distribution for each order, and the radius of convergence."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath
import numpy as np

from ...models import AccuracyError, Model, OutOfReach
from ...models.errors import MAX_SERIES_ORDER, MAX_SOLVE_DIGITS, require_within
from ...symbolic.expansion.parameter import expansion_rate
from ..base.precision import to_arf, working_digits
from ..results.distribution import Distribution
from ..results.summary import Summary
from .coefficients import (
    Terms,
    lattice_terms,
    precise_terms,
)
from .radius import radius_from


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """terms[n] is the coefficient of the n-th power. It sums to zero for n > 0, and has no `sd`.

    Its `error` bounds the L1 error, and the absolute error of every number in its summary.
    """

    model: Model
    parameter: str
    terms: tuple[Distribution, ...]

    @cached_property
    def radius(self) -> float:
        """An estimate of the radius of convergence, from its own run to a fixed order; nan if none was found."""
        try:
            terms = lattice_terms(self.model, 40 if len(self.model.species) < 3 else 24, self.parameter)
        except (AccuracyError, OutOfReach):
            return math.nan
        lattice = terms.lattice
        in_state = lattice.state == np.arange(len(self.model.states))[:, None]
        weights = np.vstack([in_state, *(in_state * counts for counts in lattice.counts.T)])
        values, errors = (np.array(part) @ weights.T for part in (terms.vectors, terms.errors))
        return radius_from(values, errors, terms.exponents)

    def __repr__(self) -> str:
        return f"<series of {self.model.name} in {self.parameter} to order {len(self.terms) - 1}>"


def _term(terms: Terms, n: int, summary: Summary, digits: int | None) -> Distribution:
    lattice, vector, exponent = terms.lattice, terms.vectors[n], terms.exponents[n]
    values = np.ldexp(vector, exponent) if digits is None else vector * to_arf(mpmath.ldexp(1, exponent))
    errors = {path: error for path, error in summary.errors.items() if path in summary.values}
    error = max(summary.errors.values())
    return Distribution(
        lattice.model,
        "coefficient",
        lattice.state,
        lattice.counts,
        values,
        error,
        Summary(summary.values, errors),
        digits,
    )


def expandable_rate(model: Model, named: str | None) -> str:
    return expansion_rate(model, lambda name: lattice_terms(model, 1, name), named)


@working_digits(None)
def series(model: Model, order: int, parameter: str | None = None, digits: int | None = None) -> Series:
    """The coefficients up to `order`, for any rate that enters the propensities linearly.

    By default that is u; a model without one gets a rate that is chosen, and a warning that names it.

    >>> from geneswitch.models import load
    >>> print(f"{series(load('exclusive'), 2).terms[2].probability['S0']:.9f}")
    -2.053697653
    """
    require_within("the order", order, 0, MAX_SERIES_ORDER)
    parameter = expandable_rate(model, parameter)
    working: Any = None
    if digits is None:
        terms = lattice_terms(model, order, parameter)
        summaries = [terms.summary(n) for n in range(order + 1)]
    else:
        require_within("digits", digits, 1, MAX_SOLVE_DIGITS)
        terms, summaries, working = precise_terms(model, order, parameter, digits)
    with working_digits(working):
        return Series(model, parameter, tuple(_term(terms, n, s, digits) for n, s in enumerate(summaries)))
