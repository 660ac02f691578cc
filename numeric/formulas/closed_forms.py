"""Evaluators for the closed forms and for the two limits of switching speed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from ... import symbolic
from ...models import InputError, Model
from ...symbolic.expansion.orders import poisson_law
from ..base.display import Tabulated, TextTable
from ..base.precision import hypergeometric, mapped, mpmath_function, settled, to_arf, to_mpf, working_digits
from ..results.display import weights_table
from ..results.distribution import Distribution
from ..results.summary import summarise
from ..solvers.exact import exact
from .green_functions import lattice_points, with_rates


@working_digits(None)
def evaluate(model: Model, expression: sp.Expr, digits: int | None = None) -> Any:
    """Any derived expression in the rates alone, as a number:

        expression(rates = model.rates).

    The rates enter exactly, and the work is repeated with more digits until two runs agree.

    Parameters
    ==========

    model : Model
        The model, at its own rates.
    expression : Expr
        A formula in `model.symbols`.
    digits : int, optional
        The digits wanted, as mpmath numbers. By default, double precision.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> from geneswitch.symbolic import flip_rate
    >>> switch = load("exclusive")
    >>> print(f"{evaluate(switch, flip_rate(switch).rhs) / 0.005:.14f}")
    0.00973449766890
    """
    value = with_rates(model, expression)
    for symbol in value.free_symbols:
        raise InputError(f"the expression still depends on {symbol}")
    return settled(mpmath_function([], value), digits)


@dataclass(frozen=True)
class ClosedForm(Tabulated):
    """`probability` is keyed by groups of states; `law(n)` is the probability that the free molecules total n."""

    probability: dict[tuple[str, ...], Any]
    law: Callable[[Any], Any]
    model: Model
    digits: int | None

    def table(self) -> TextTable:
        return weights_table(self.model, self.probability, self.digits)

    def __repr__(self) -> str:
        return f"<closed form of {self.model.name}; {len(self.probability)} groups of states>"


@working_digits(None)
def closed_form(model: Model, digits: int | None = None) -> ClosedForm:
    """The exact weights and law of the total count, from Kummer's function, where `symbolic.total_count` derives them:

        law(n) = the stationary probability that the free molecules total n.

    `.probability` is keyed by groups of states, and `.law` takes integers or arrays of them.

    Parameters
    ==========

    model : Model
        The model, at its own rates.
    digits : int, optional
        The digits wanted, as mpmath numbers. By default, double precision.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> print(f"{closed_form(load('exclusive').with_rates(b='0.005')).probability['S0',]:.15f}")
    0.079741270682962
    """
    derived = symbolic.total_count(model, at_rates=True)
    weights = {group: evaluate(model, derived.probability(i), digits) for i, group in enumerate(derived.groups)}

    def law(total: Any) -> Any:
        (points,), (formula, taylor) = lattice_points([total], 1), derived.law
        whole = formula.rhs.xreplace({derived.normaliser.lhs: derived.normaliser.rhs})

        def compute() -> Any:
            hyper = cache(hypergeometric)
            coefficient = cache(mpmath_function(taylor.lhs.args, taylor.rhs, hyper=hyper))
            known = {"hyper": hyper, "T": lambda n: coefficient(n) if n >= 0 else 0}
            return mapped(mpmath_function(formula.lhs.args, whole, **known), points)

        return settled(compute, digits)

    return ClosedForm(weights, law, model, digits)


def _taylor_coefficient(generating: sp.Expr, z: tuple[sp.Symbol, ...]) -> Callable[..., Any]:
    """Coefficients of any generating function, by differentiation."""

    @cache
    def derivative(*orders: int) -> sp.Expr:
        axis = next((i for i, order in enumerate(orders) if order), None)
        if axis is None:
            return sp.S.One
        lower = derivative(*(order - (i == axis) for i, order in enumerate(orders)))
        # Carrying only the rational factor in front of the function keeps the expressions short.
        logarithmic_slope = sp.cancel(generating.diff(z[axis]) / generating)
        return sp.cancel((lower.diff(z[axis]) + lower * logarithmic_slope) / orders[axis])

    return lambda *orders: to_mpf((derivative(*map(int, orders)) * generating).xreplace(dict.fromkeys(z, sp.S.Zero)))


@working_digits(None)
def slow_switching(model: Model, state: str, digits: int | None = None) -> Callable[..., Any]:
    """P of one state in the limit of slow switching, where the counts settle between switches:

        P(state, N) = weight(state) P(N | the switch is held in that state).

    The result is a function of the counts, and integer arrays broadcast.

    Parameters
    ==========

    model : Model
        The model, at its own rates.
    state : str
        The name of a state of the switch.
    digits : int, optional
        The digits wanted, as mpmath numbers. By default, double precision.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> law = slow_switching(load("exclusive"), "S1")
    >>> print(f"{law(10, 0) / law(9, 0):.6f}")  # Poisson with mean 10
    1.000000

    References
    ==========

    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations (7) to (12).
    """
    model.state_index(state)
    limit = symbolic.slow_limit(model)
    names, generating = limit.names, with_rates(model, limit.weights[state] * limit.conditional[state])
    law = poisson_law(generating, names) if generating != 0 else sp.S.Zero
    function = _taylor_coefficient(generating, names.z) if law is None else mpmath_function(names.counts, law)

    def probability(*counts: Any) -> Any:
        points = lattice_points(counts, len(names.z))
        return settled(lambda: mapped(function, *points), digits)

    return probability


@working_digits(None)
def fast_switching(model: Model, digits: int | None = None) -> Distribution:
    """The `Distribution` in the limit of fast switching, where the switch settles between changes of the counts:

        P(state, N) = P(N) P(state | N).

    P(N) solves the reduced master equation. The counts are totals, which include bound molecules.

    Parameters
    ==========

    model : Model
        The model, at its own rates.
    digits : int, optional
        The digits wanted, as mpmath numbers. By default, double precision.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> weights = fast_switching(load("exclusive")).probability
    >>> print(f"{weights['S1'] / weights['S2']:.6f}")
    1.000000

    References
    ==========

    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations (13) to (18).
    """
    limit = symbolic.fast_limit(model)
    reduced = exact(limit.reduced_model(), digits)
    with working_digits(digits and digits + 20):
        number, parts = float if digits is None else to_arf, []
        for conditional in limit.conditional.values():
            function = mpmath_function(limit.names.counts, with_rates(model, limit.in_rates(conditional)))
            shares = mapped(lambda *n, f=function: number(f(*n)), *reduced.counts.T)
            parts.append(reduced.vector * shares.astype(reduced.vector.dtype))
        state = np.repeat(np.arange(len(model.states)), len(reduced.counts))
        counts, vector = np.tile(reduced.counts, (len(model.states), 1)), np.concatenate(parts)
        summary = summarise(model, state, counts, vector, reduced.error)
    return Distribution(model, "exact", state, counts, vector, reduced.error, summary, digits, {"limit": "fast"})
