"""Evaluators for the Green functions and for the first-order closed forms."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ...models import AccuracyError, InputError, Model
from ...models.errors import MAX_DIGITS, MAX_SOLVE_DIGITS, require_within
from ...symbolic import first_order as derive_first_order
from ...symbolic import green_function
from ...symbolic.expansion.finite_forms import FirstOrder
from ...symbolic.expansion.green_functions import FiniteSum, GreenFunction
from ...symbolic.notation.kummer import from_logarithm
from ...symbolic.notation.powers import exponents
from ..base.precision import Array, mapped, mpmath_function, numpy_function, working_digits
from ..expansion.derived import derived_probabilities
from ..solvers.occupation import occupation_times
from .finite_sums import FiniteSumEvaluator
from .quadrature import weights

_GUARD_DIGITS = 15
_LARGEST_COUNT = 1_000_000


def lattice_points(arguments: Sequence[Any], size: int) -> list[Array]:
    """Broadcast arguments that must be counts."""
    if len(arguments) != size:
        raise InputError(f"expected {size} counts, got {len(arguments)}")
    arrays = np.broadcast_arrays(*map(np.asarray, arguments))
    for array in arrays:
        values = array.astype(float)
        if not np.all((values >= 0) & (values <= _LARGEST_COUNT) & (values == np.rint(values))):
            raise InputError(f"counts must be whole numbers from 0 to {_LARGEST_COUNT}")
    return [array.astype(int) for array in arrays]


def with_rates(model: Model, expression: sp.Expr, state: str | None = None) -> sp.Expr:
    """The expression at the model's rates. `state` names the operator to blame if it is singular there."""
    value = model.evaluate(expression)
    if value.has(sp.nan, sp.zoo):
        of_operator = f"a rate of zero makes the operator of state {state} singular"
        raise InputError(of_operator if state else "this formula is singular at these rates")
    return value


def _sum_of(
    parts: Sequence[FiniteSum], values: Callable[[sp.Expr], sp.Expr], arguments: Sequence[sp.Symbol], digits: int | None
) -> Callable[..., Any]:
    evaluators = [FiniteSumEvaluator(values(part.term), part.limits, arguments) for part in parts]
    if digits is None:

        def double(*counts: Any, log: bool = False) -> Any:
            points = lattice_points(counts, len(arguments))
            logs = [evaluator.logarithm([point.ravel() for point in points]) for evaluator in evaluators]
            total = np.logaddexp.reduce(logs, axis=0).reshape(points[0].shape)
            return (total if log else from_logarithm(total, "the value"))[()]

        return double
    require_within("digits", digits, 1, MAX_DIGITS)
    scalars = [evaluator.precise() for evaluator in evaluators]

    def precise(*counts: Any, log: bool = False) -> Any:
        with working_digits(digits + _GUARD_DIGITS):
            total = mapped(lambda *point: sum(f(*point) for f in scalars), *lattice_points(counts, len(arguments)))
            return mapped(mpmath.log, total) if log else total

    return precise


def _by_solving(model: Model, state: str, parameter: str | None, digits: int | None, *points: Array, log: bool) -> Any:
    """Where the coefficients are not finite sums: Q is the mean time spent at N, starting from N0."""
    require_within("digits", digits or 1, 1, MAX_SOLVE_DIGITS)
    unperturbed = model if parameter is None else model.with_rates(**{parameter: 0})
    ends, starts = np.split(np.column_stack([point.ravel() for point in points]), 2, axis=1)
    values = np.zeros(len(ends), dtype=float if digits is None else object)
    for start in np.unique(starts, axis=0):
        chosen = np.all(starts == start, axis=1)
        values[chosen] = occupation_times(unperturbed, (state, tuple(map(int, start))), ends[chosen], digits)
    with working_digits((digits or 15) + _GUARD_DIGITS):
        return (mapped(mpmath.log, values).astype(values.dtype) if log else values).reshape(points[0].shape)[()]


def _green_evaluator(
    model: Model, derived: GreenFunction, parameter: str | None, digits: int | None
) -> Callable[..., Any]:
    solved, names = derived.solved, derived.solved.names
    if digits is not None:
        require_within("digits", digits, 1, MAX_DIGITS)
    conserves = with_rates(model, solved.leak, solved.state) == 0
    arguments = names.counts + names.sources
    # A rate of zero can turn terms of the sum into zero times infinity.
    summable = derived.is_finite_sum and all(value or name == parameter for name, value in model.rates.items())
    if summable:
        total = _sum_of([derived.finite_sum], lambda e: with_rates(model, e, solved.state), arguments, digits)
    else:
        total = partial(_by_solving, model, solved.state, parameter, digits)
    absent = [i for i, z in enumerate(names.z) if not with_rates(model, solved.potential, solved.state).has(z)]

    def evaluate(*counts: Any, log: bool = False) -> Any:
        points = lattice_points(counts, len(arguments))
        if conserves and np.any(sum((points[i] for i in absent), np.zeros_like(points[0])) == 0):
            where = " and ".join(f"{names.counts[i]} = 0" for i in absent)
            raise InputError(
                f"the Green function of {solved.state} does not exist "
                f"{f'at {where}' if where else 'anywhere'}: the state "
                "conserves probability, and what a point source puts in collects there without limit; "
                "for a source that sums to zero use symbolic.green_function(...).row"
            )
        return total(*points, log=log)

    return evaluate


def green(model: Model, state: str, digits: int | None = None, parameter: str | None = "u") -> Callable[..., Any]:
    """The Green function Q(N | N0) of one state's operator L:

        L Q(N | N0) = -delta(N, N0).

    The result is a function of the counts N and then the source counts N0. Integer arrays broadcast, and
    `log=True` gives the logarithm.

    Parameters
    ==========

    model : Model
        The model, at its own rates.
    state : str
        The name of a state of the switch.
    digits : int, optional
        The digits wanted, as mpmath numbers. By default, double precision.
    parameter : str or None
        The rate of the expansion, which is zero in L. None keeps every rate.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> print(f"{green(load('exclusive'), 'S1')(9, 2, 10, 3):.10f}")
    15.0783024687

    References
    ==========

    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations (63), (75), (77) and (92).
    """
    return _green_evaluator(model, green_function(model, state, parameter), parameter, digits)


def _source(model: Model, derived: FirstOrder, state: str, digits: int | None) -> Callable[..., Any]:
    """The first-order source of a state, from the evaluators of what feeds it."""
    names, source = derived.series.scheme.names, model.evaluate(derived.sources[state])
    calls = list(source.atoms(AppliedUndef))
    feeders = {names.function("P", s, n): (s, n) for s in model.states for n in (0, 1)}
    evaluators = [_term(model, derived, *feeders[call.func], digits) for call in calls]
    shifts = [np.array([int(a - n) for a, n in zip(call.args, names.counts, strict=True)]) for call in calls]
    slots = [sp.Dummy() for _ in calls]
    in_slots = source.xreplace(dict(zip(calls, slots, strict=True)))
    compiled = (numpy_function if digits is None else mpmath_function)((*names.counts, *slots), in_slots)

    def evaluate(points: Array) -> Array:
        shifted = zip(evaluators, (points + shift for shift in shifts), strict=True)
        values = [np.all(there >= 0, axis=1) * term(*np.maximum(there, 0).T) for term, there in shifted]
        return compiled(*points.T, *values) if digits is None else mapped(compiled, *points.T, *values)

    return evaluate


def _green_sum(model: Model, derived: FirstOrder, state: str, digits: int | None) -> Callable[..., Any]:
    """The Green sum P(N) = sum over N0 of Q(N | N0) f(N0), by shells of equal total until they stop counting."""
    size, source = len(model.species), _source(model, derived, state, digits)
    green, parameter = derived.greens[state], derived.series.scheme.parameter
    kernel = _green_evaluator(model, green, parameter, digits)
    absent = [green.solved.names.counts.index(count) for count in green.absent]
    tolerance = mpmath.mpf(10) ** -((digits or 15) + 2)

    @cache
    def shell(total: int) -> tuple[Array, Array]:
        points = np.array([point for point in exponents(size, total) if sum(point) == total])
        return points, source(points)

    def one(*counts: int) -> Any:
        value, before = 0, mpmath.inf
        for total in range(5000):
            points, strengths = shell(total)
            terms = kernel(*counts, *points.T, log=digits is None)
            terms = (np.exp(terms) if digits is None else terms) * strengths
            value, latest = value + terms.sum(), abs(terms).sum()
            if total > sum(counts) + 2 and latest <= before and latest <= tolerance * abs(value):
                return value
            before = latest
        raise AccuracyError("the Green sum over the source did not converge")

    def evaluate(*counts: Any) -> Any:
        with working_digits((digits or 15) + _GUARD_DIGITS):
            points = np.stack(lattice_points(counts, size), axis=-1)
            # On the null vector's support the sum needs that vector's weight too, which the derived step gives.
            on_row = np.all(points[..., absent] == 0, axis=-1) & green.solved.conserves
            values = np.empty(on_row.shape, dtype=object)
            values[~on_row] = mapped(one, *points[~on_row].T)
            if on_row.any():
                values[on_row] = derived_probabilities(model, state, 1, parameter, points[on_row], digits)
        return np.asarray(values, dtype=float)[()] if digits is None else values[()]

    return evaluate


def _term(model: Model, derived: FirstOrder, state: str, order: int, digits: int | None) -> Callable[..., Any]:
    plan = derived.series.scheme

    def values(expression: sp.Expr) -> sp.Expr:
        unknown = set(derived.series.orders[0].weights) & expression.free_symbols
        known = weights(derived.series, 0, digits) if unknown else {}
        numbers = {c: sp.Float(x, (digits or 15) + 5) for c, x in known.items()}
        return with_rates(model, expression.xreplace(numbers), state)

    if order == 0:
        original, symmetry = plan.images[state]
        (law,) = (e.rhs for e in derived.series.zeroth_order if e.lhs == plan.names.P(original, 0))
        deltas = {delta: sp.binomial(0, sum(delta.args)) for delta in law.atoms(sp.KroneckerDelta)}
        return _sum_of([FiniteSum(law.xreplace(deltas), ())], values, symmetry.move(plan.names.counts), digits)
    if state in derived.finite:
        return _sum_of(derived.finite[state], values, plan.names.counts, digits)
    if state in derived.greens:
        return _green_sum(model, derived, state, digits)
    return lambda *counts: 0.0 * lattice_points(counts, len(model.species))[0]


def first_order(model: Model, state: str, digits: int | None = None, parameter: str = "u") -> Callable[..., Any]:
    """The first-order coefficient P(1) of one state, from its closed form, in the expansion

        P = P(0) + u P(1) + u^2 P(2) + ...

    The result is a function of the counts, and integer arrays broadcast.

    Parameters
    ==========

    model : Model
        The model, at its own rates.
    state : str
        The name of a state of the switch.
    digits : int, optional
        The digits wanted, as mpmath numbers. By default, double precision.
    parameter : str
        The rate u of the expansion.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> coefficient = first_order(load("exclusive"), "S0")
    >>> print(f"{coefficient(10, 1) / coefficient(1, 10):.6f}")  # the two species are alike
    1.000000

    References
    ==========

    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations (48) and (95) to (101).
    """
    model.state_index(state)
    return _term(model, derive_first_order(model, parameter), state, 1, digits)
