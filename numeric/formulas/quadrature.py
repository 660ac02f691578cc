"""The series by quadrature of its explicit integrals: slow, and independent of every lattice."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy.special import roots_jacobi

from ...models import AccuracyError, InputError, Model, OutOfReach
from ...symbolic.expansion.explicit import NestedIntegral
from ...symbolic.expansion.orders import PerturbationSeries
from ...symbolic.notation.symbols import at
from ..base.precision import Array, mpmath_function, to_mpf, working_digits

_MOST_NODES = 30_000_000
# Two rules in a row must agree to this share, which the rounding of millions of nodes still allows.
_TOLERANCE = 1e-10
# An integral that cancels is known only to this share of the integral of its modulus.
_ROUNDING = 1e-13


def _rule(integrand: sp.Expr, variable: sp.Symbol, size: int) -> tuple[Array, Array]:
    """Gauss-Jacobi nodes that absorb the algebraic singularity of this variable at 0."""
    powers = {p.exp for p in integrand.atoms(sp.Pow) if p.base == variable and not p.exp.is_Integer}
    # With unlike fractional powers no one weight absorbs them all, so the nodes crowd towards 0.
    uneven = len({power % 1 for power in powers}) > 1 or any(p > 0 for p in powers) or integrand.has(sp.log(variable))
    stretch = 4 if uneven else 1
    lowest = min((p for p in powers if -1 < p < 0), default=sp.S.Zero)
    singular = float(stretch * (lowest + 1) - 1)
    nodes, gauss = roots_jacobi(size, 0, singular)
    t = (nodes + 1) / 2
    return t**stretch, gauss / 2 ** (singular + 1) * stretch * t ** (stretch - 1 - singular)


def _in_double(integrand: sp.Expr, variables: Sequence[sp.Symbol]) -> float:
    """A product of Gauss-Jacobi rules, the sum of w_i f(v_i) in each variable, refined until two agree."""
    function, before = sp.lambdify(variables, integrand, "numpy", cse=True, docstring_limit=0), None
    for size in (10, 15, 22, 32, 48, 72, 108, 160, 240):
        if size ** len(variables) > _MOST_NODES:
            break
        rules = [_rule(integrand, variable, size) for variable in variables]
        inner = np.meshgrid(*(nodes for nodes, _ in rules[1:]), indexing="ij", sparse=True)
        weight = reduce(np.multiply.outer, (factor for _, factor in rules[1:]), np.ones(()))
        slices = (w * weight * function(node, *inner) for node, w in zip(*rules[0], strict=True))
        after, scale = np.sum([(np.sum(part), np.sum(abs(part))) for part in slices], axis=0)
        if before is not None and abs(after - before) <= max(_TOLERANCE * abs(after), _ROUNDING * scale):
            return float(after)
        before = after
    raise AccuracyError(f"the {len(variables)}-fold quadrature did not converge; series gives these numbers directly")


def _in_mpmath(integrand: sp.Expr, variables: Sequence[sp.Symbol], digits: int) -> Any:
    if len(variables) > 1:
        raise OutOfReach("quadrature with digits is offered for single integrals; series takes digits at any order")
    with working_digits(digits + 20):
        function = mpmath_function(variables, integrand)
        pieces = [0, 1, 10, 1000, mpmath.inf]
        value, error = mpmath.quad(lambda s: function(mpmath.exp(-s)) * mpmath.exp(-s), pieces, error=True)
        if error > abs(value) * mpmath.mpf(10) ** -(digits + 2):
            raise AccuracyError(f"the quadrature did not reach {digits} digits")
        return value


def integrate(model: Model, integral: NestedIntegral, known: dict[sp.Symbol, Any], digits: int | None = None) -> Any:
    numbers = {c: sp.Float(x, (digits or 15) + 5) for c, x in known.items()}
    integrand = model.evaluate(integral.integrand.xreplace(numbers))
    if integrand.has(sp.nan, sp.zoo):
        raise InputError("the general integrals are singular at these rates; series gives the numbers directly")
    variables = [variable for variable in integral.variables if integrand.has(variable)]
    if not variables:
        with working_digits((digits or 15) + 10):
            return float(integrand) if digits is None else to_mpf(integrand)
    return _in_double(integrand, variables) if digits is None else _in_mpmath(integrand, variables, digits)


@lru_cache(maxsize=32)
def weights(series: PerturbationSeries, order: int, digits: int | None = None) -> dict[sp.Symbol, Any]:
    """The weights of the null vectors at every order up to this one, from their linear conditions."""
    known = dict(weights(series, order - 1, digits)) if order else {}
    expander, step = series.expander(), series.orders[order]
    matrix, right = sp.linear_eq_to_matrix([c.lhs - c.rhs for c in step.conditions], step.weights)

    def number(entry: sp.Expr) -> Any:
        return integrate(series.scheme.model, expander.expand(entry), known, digits)

    with working_digits((digits or 15) + 20):
        system = mpmath.matrix([[number(entry) for entry in row] for row in matrix.tolist()])
        values = mpmath.lu_solve(system, [number(entry) for entry in right])
    return known | dict(zip(step.weights, values, strict=True))


@working_digits(None)
def by_quadrature(
    series: PerturbationSeries, state: str, order: int, z: Sequence[object] | None = None, derivative: str | None = None
) -> float:
    """A term of the series, as a float, by Gauss-Jacobi quadrature of its explicit integrals:

        K(n)(z) = the sum over N of z^N P(n)(state, N).

    At z = 1 it is the coefficient of the state's weight, and its derivative is that of a partial mean.
    It is slow, but independent of every lattice.

    Parameters
    ==========

    series : PerturbationSeries
        What `symbolic.perturbation_series` derived.
    state : str
        The name of a state of the switch.
    order : int
        The order n.
    z : sequence of numbers, optional
        The point, with one number for each species; by default 1.
    derivative : str, optional
        A species, to differentiate with respect to its z.

    Examples
    ========

    >>> from geneswitch.models import load
    >>> from geneswitch.symbolic import perturbation_series
    >>> derived = perturbation_series(load("exclusive"), 1)
    >>> print(f"{by_quadrature(derived, 'S1', 0):.6f}")
    0.500000

    References
    ==========

    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations (44) and (48).
    """
    model, names = series.scheme.model, series.scheme.names
    term = series.term(state, order)
    if derivative is not None:
        term = term.diff(names.z[model.species.index(derivative)])
    integral = series.expander().expand(term)
    point = [1] * len(names.z) if z is None else [sp.Rational(str(value)) for value in z]
    terms = tuple((at(exponent, names.z, point), at(factor, names.z, point)) for exponent, factor in integral.terms)
    return integrate(model, NestedIntegral(terms, integral.variables), weights(series, order))
