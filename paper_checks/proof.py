"""Decide whether a difference is zero for all values of its symbols.

Sums and integrals are compared term by term, which suffices for a proof. A difference that is not zero
is exposed by a number: its value at a fixed point, with each unknown function taking arbitrary values.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..models import AccuracyError
from ..symbolic.integral import beta_powers
from .symbols import M1, M2, N1, N2, I, b, d, g, s, t, u, v, z1, z2

_beta, _w = sp.Dummy("beta", positive=True), sp.Dummy("w", positive=True)
SAMPLE = {g: "1/20", d: "1/200", b: "1/10", u: "1/200", z1: "1/2", z2: "1/4", v: "3/10", N1: 5, N2: 3, M1: 7, M2: 4}


def gap(relation: sp.Eq) -> sp.Expr:
    return relation.lhs - relation.rhs


def solved_for(relation: sp.Eq, unknown: sp.Expr) -> sp.Expr:
    """What an equation says about something that it holds linearly."""
    x = sp.Dummy()
    difference = gap(relation).xreplace({unknown: x})
    if not difference.has(x):
        raise AccuracyError(f"the equation says nothing of {unknown}")
    return -difference.xreplace({x: 0}) / difference.diff(x)


def meaning(expression: sp.Expr, functions: Mapping[Any, Any]) -> sp.Expr:
    """Replace each named function by what a Python function gives for its arguments."""
    return expression.replace(lambda node: node.func in functions, lambda node: sp.S(functions[node.func](*node.args)))


def summed_to(expression: sp.Expr, top: int) -> sp.Expr:
    """Write out infinite sums whose terms are known to vanish beyond `top`."""

    def written(total: sp.Sum) -> sp.Expr:
        value = total.function
        for index, low, high in total.limits:
            keeps = [sp.Piecewise((1, (low <= j) & (j <= high)), (0, True)) for j in range(top + 1)]
            value = sp.Add(*(keep * value.xreplace({index: sp.Integer(j)}) for j, keep in enumerate(keeps)))
        return value

    return expression.replace(lambda node: isinstance(node, sp.Sum), written)


def reflected(expression: sp.Expr, index: sp.Symbol) -> sp.Expr:
    """Run each sum over `index` from its other end."""

    def backwards(total: sp.Sum) -> sp.Expr:
        ends = [low + high for own, low, high in total.limits if own == index]
        return sp.Sum(total.function.xreplace({index: ends[0] - index}), *total.limits) if ends else total

    return expression.replace(lambda node: isinstance(node, sp.Sum), backwards)


def _termwise(node: sp.Expr) -> sp.Expr:
    """A sum or integral as its term, times a marker of its range. A finite index is named after that range."""
    value = node.function
    for index, low, high in node.limits:
        if isinstance(node, sp.Sum) and high != sp.oo:
            # A lower limit max(0, ...) only skips terms whose binomial coefficient is zero.
            low = 0 if isinstance(low, sp.Max) else low
            value, index = value.xreplace({index: (j := sp.Symbol(f"j[{low},{high}]", integer=True))}), j
        value *= sp.Symbol(f"{type(node).__name__}[{index},{low},{high}]")
    return value


def _split_power(power: sp.Expr) -> sp.Expr:
    base, exponent = power.args
    top, bottom = (beta_powers(part) for part in sp.fraction(sp.together(base)))
    if top is None or bottom is None:
        return sp.expand(base) ** exponent
    constant = sp.expand_power_base(sp.factor(top[0] / bottom[0]) ** exponent, force=True)
    return constant * v ** ((top[1] - bottom[1]) * exponent) * _w ** ((top[2] - bottom[2]) * exponent)


def _flattened(difference: sp.Expr) -> sp.Expr:
    rates = {x: sp.Symbol(str(x)) for x in difference.atoms(sp.Derivative) if x.variables[0] in (t, s)}
    value = difference.xreplace(rates).replace(lambda node: isinstance(node, sp.Sum | sp.Integral), _termwise)
    value = value.replace(lambda node: isinstance(node, sp.Derivative), lambda node: node.doit(deep=False))
    # With b + d as one symbol, expanding gives each exponent a single form.
    value = value.xreplace({b: _beta - d})
    value = value.replace(
        lambda node: isinstance(node, AppliedUndef | I), lambda node: node.func(*map(sp.expand, node.args))
    )
    opaque = value.atoms(AppliedUndef, I, sp.Derivative, sp.Subs, sp.KroneckerDelta, sp.binomial, sp.factorial)
    return value.xreplace({node: sp.Symbol(str(node)) for node in opaque})


def _arbitrary(symbol: sp.Symbol) -> sp.Expr:
    code = zlib.crc32(symbol.name.encode())
    return sp.Integer(1 + code % 2) if symbol.is_integer else sp.Rational(500 + code % 1000, 997)


def refutation(difference: sp.Expr) -> float | None:
    """None if the difference is proved zero; otherwise its size at the sample point."""
    value = _flattened(sp.S(difference))
    point = {x: _arbitrary(x) for x in value.free_symbols} | {x: sp.Rational(y) for x, y in SAMPLE.items()}
    point[_beta] = point[b] + point[d]
    terms = [term.xreplace(point).evalf(60) for term in sp.Add.make_args(value)]
    if not all(term.is_finite for term in terms):
        return float("inf")
    size = abs(sum(terms))
    if size > 1e-40 * sum(map(abs, terms)) and size > 1e-100:
        return float(size)
    if value.free_symbols and value.is_rational_function():
        return None if sp.field(list(value.free_symbols), sp.QQ)[0](value) == 0 else float(size)
    value = value.replace(lambda node: node.is_Pow and not node.exp.is_Integer, _split_power)
    value = sp.expand(sp.numer(sp.together(sp.expand(value).xreplace({_w: 1 - v}))))
    return None if value == 0 or sp.simplify(value) == 0 else float(size)
