"""Prove that two sides are equal for all positive rates, all counts, v in (0, 1) and all unknown functions.

Only algebra proves. The sample point serves to give up early, and to show the size of a difference.
"""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from .binders import summands
from .statements import Sides
from .symbols import M1, M2, N1, N2, I, b, d, g, u, v, z1, z2

SAMPLE = {g: "1/20", d: "1/200", b: "1/10", u: "1/200", z1: "1/2", z2: "1/4", v: "3/10", N1: 5, N2: 3, M1: 7, M2: 4}
# A sum that is this small beside its terms may be zero, and is worth the algebra.
_SAMPLE_DIGITS, _CANCELLED, _TINY = 60, 1e-40, 1e-100
_beta, _w = sp.Dummy("beta", positive=True), sp.Dummy("w", positive=True)
_UNKNOWN = (AppliedUndef, I, sp.KroneckerDelta, sp.binomial, sp.factorial)


@dataclass(frozen=True)
class Obstacle:
    """What is left of a difference, by its size at the sample point; under a sum, that size is relative."""

    size: float
    in_sum: bool = False

    def __str__(self) -> str:
        what = "the relative difference of the summands" if self.in_sum else "the difference"
        return f"{what} is {self.size:.3g} at the sample point"


def _hidden(value: sp.Expr, nodes: set[sp.Expr]) -> sp.Expr:
    """A new unknown for each node. Two nodes that merely print alike get different ones."""
    return value.xreplace({node: sp.Dummy(str(node)) for node in nodes})


def _algebraic(body: sp.Expr) -> sp.Expr:
    """The body with its derivatives taken, and unknowns in place of what algebra cannot look into."""
    # The paper leaves out the dependence on time, and doit would take such a derivative for zero.
    implicit = {x for x in body.atoms(sp.Derivative) if not set(x.variables) <= x.expr.free_symbols}
    value = body.xreplace(
        {x: sp.Function(sp.srepr(x))(*sp.ordered(body.free_symbols | set(x.variables))) for x in implicit}
    )
    value = value.replace(lambda node: isinstance(node, sp.Derivative), lambda node: node.doit(deep=False))
    # With b + d as one symbol, expanding gives each exponent a single form.
    value = value.xreplace({b: _beta - d})
    value = value.replace(lambda node: isinstance(node, _UNKNOWN), lambda node: node.func(*map(sp.expand, node.args)))
    return _hidden(value, value.atoms(*_UNKNOWN, sp.Derivative, sp.Subs, sp.Sum, sp.Integral, sp.Product))


def _split_power(power: sp.Expr) -> sp.Expr:
    """(x y)^a = x^a y^a, which needs x > 0 or a whole a. Here w stands for 1 - v."""
    base, exponent = power.args
    factored = sp.factor(base).xreplace({v - 1: -_w, 1 - v: _w})
    split, rest = sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(factored):
        root, times = factor.as_base_exp()
        if root.is_positive and times.is_real:
            split *= root ** sp.expand(times * exponent)
        else:
            rest *= factor
    return split * sp.expand(rest) ** exponent


def _arbitrary(symbol: sp.Symbol) -> sp.Expr:
    code = zlib.crc32(symbol.name.encode())
    return sp.Integer(1 + code % 11) if symbol.is_integer else sp.Rational(500 + code % 1000, 997)


def _remainder(body: sp.Expr, relative: bool) -> float | None:
    """None if algebra reduces the body to zero; otherwise its size at the sample point."""
    value = _algebraic(body)
    point = {x: _arbitrary(x) for x in value.free_symbols} | {x: sp.Rational(y) for x, y in SAMPLE.items()}
    point[_beta] = point[b] + point[d]
    terms = [term.xreplace(point).evalf(_SAMPLE_DIGITS) for term in sp.Add.make_args(value)]
    if not all(term.is_finite for term in terms):
        return float("inf")
    absolute, scale = abs(sum(terms)), sum(map(abs, terms))
    size = absolute / scale if relative and scale != 0 else absolute
    if absolute > _CANCELLED * scale and absolute > _TINY:
        return float(size)
    if value.has(sp.Float):
        # Rounding could make unequal numbers cancel.
        return float(size)
    if value.free_symbols and value.is_rational_function():
        return None if sp.field(list(value.free_symbols), sp.QQ)[0](value) == 0 else float(size)
    value = value.replace(lambda node: node.is_Pow and not node.exp.is_Integer, _split_power)
    value = sp.expand(sp.numer(sp.together(sp.expand(value).xreplace({_w: 1 - v}))))
    return None if value == 0 or sp.simplify(value) == 0 else float(size)


def _difference(statement: Sides) -> sp.Expr:
    left, right = statement.args
    if statement.has(sp.Product) and not statement.has(sp.Derivative, sp.Sum, sp.Integral):
        # Products of linear factors are gamma functions, which cancel in a ratio.
        return sp.gammasimp(sp.powsimp((left / right).doit().rewrite(sp.gamma))) - 1
    if statement.has(sp.Integral):
        return (left - right).replace(I, lambda *x: I(*x).rewrite(sp.Integral))
    return left - right


@lru_cache(maxsize=1024)
def obstacle(statement: Sides) -> Obstacle | None:
    """None if the statement is proved."""
    for in_sum, forms in summands(_difference(statement)):
        sizes = []
        for form in forms:
            if (size := _remainder(form, relative=in_sum)) is None:
                break
            sizes.append(size)
        else:
            return Obstacle(sizes[0], in_sum)
    return None
