"""The series as a user gets it: a distribution for each order, and the radius of convergence."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath
import numpy as np

from ...models import AccuracyError, Model, OutOfReach
from ...models.errors import MAX_SERIES_ORDER, MAX_SOLVE_DIGITS, require_within, unknown
from ...symbolic.expansion.orders import derivable_rate
from ...symbolic.expansion.parameter import expansion_rate
from ..base.precision import to_arf, working_digits
from ..results.display import Tabulated, TextTable, heading, trusted
from ..results.distribution import Distribution
from ..results.summary import Summary
from .coefficients import Terms, checked_summaries, lattice_terms, series_terms
from .derived import derived_terms
from .radius import radius_from


@dataclass(frozen=True, eq=False, repr=False)
class Series(Tabulated):
    """terms[n] is the coefficient of the n-th power. It sums to zero for n > 0, and has no `sd`.

    Its `error` bounds the L1 error, and the absolute error of every number in its summary.
    """

    model: Model
    parameter: str
    terms: tuple[Any, ...]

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

    def table(self) -> TextTable:
        """A row for each order: its coefficient in the probability of each state, and in each mean."""
        paths = [path for path in self.terms[0].summary.values if path[0] in ("probability", "mean")]
        rows = [
            [str(n), *(trusted(term.summary.values[path], term.summary.errors[path], term.digits) for path in paths)]
            for n, term in enumerate(self.terms)
        ]
        title = f"{self.model.name}: coefficients in powers of {self.model.labelled(self.parameter)}"
        return title, ["order", *(heading(self.model, path) for path in paths)], rows

    def __repr__(self) -> str:
        return f"<series of {self.model.name} in {self.parameter} to order {len(self.terms) - 1}>"


def _term(terms: Terms, n: int, summary: Summary, digits: int | None) -> Distribution:
    lattice, vector, exponent = terms.lattice, terms.vectors[n], terms.exponents[n]
    values = np.ldexp(vector, exponent) if digits is None else vector * to_arf(mpmath.ldexp(1, exponent))
    errors = {path: error for path, error in summary.errors.items() if path in summary.values}
    error = max(summary.errors.values())
    summary = Summary(summary.values, errors)
    return Distribution(lattice.model, "coefficient", lattice.state, lattice.counts, values, error, summary, digits)


def expandable_rate(model: Model, named: str | None) -> str:
    return expansion_rate(model, lambda name: lattice_terms(model, 1, name), named)


@working_digits(None)
def series(
    model: Model, order: int, parameter: str | None = None, digits: int | None = None, method: str = "lattice"
) -> Series:
    """The stationary distribution in powers of one rate, which must enter the propensities linearly.

    With the generator of the master equation split as L + u V, the coefficients obey

        P = sum over n of u^n P(n),    L P(0) = 0,    L P(n) = -V P(n - 1)

    The result is a `Series`. Its `terms[n]` holds P(n) as a `Distribution` with its own `error`, which sums to
    one for n = 0 and to zero after that. Its `radius` estimates the radius of convergence.

    Parameters
    ==========

    model : Model
        The network. Every rate but the one of the expansion keeps its value.
    order : int
        The highest power.
    parameter : str, optional
        The rate to expand in. By default that is u; a model without one gets a rate that is chosen, and a
        warning that names it.
    digits : int, optional
        Correct digits for each probability and mean, which are then mpmath numbers. By default, double precision.
    method : str
        "lattice", or "derived" to run the derived Taylor recurrences, for any model that has a symbolic series. Those
        terms hold the weights and means, and not the whole law.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> print(f"{series(load('exclusive'), 2).terms[2].probability['S0']:.9f}")
    -2.053697653
    """
    require_within("the order", order, 0, MAX_SERIES_ORDER)
    if method not in ("lattice", "derived"):
        raise unknown("method", method, ("lattice", "derived"))
    if method == "derived":
        require_within("digits", 1 if digits is None else digits, 1, MAX_SOLVE_DIGITS)
        parameter = derivable_rate(model, parameter)
        return Series(model, parameter, derived_terms(model, order, parameter, digits))
    parameter = expandable_rate(model, parameter)
    if digits is not None:
        require_within("digits", digits, 1, MAX_SOLVE_DIGITS)
    terms, working = series_terms(model, order, parameter, digits)
    with working_digits(working):
        summaries = terms.summaries if digits is None else checked_summaries(terms, digits)[0]
        return Series(model, parameter, tuple(_term(terms, n, s, digits) for n, s in enumerate(summaries)))
