"""Write a chain of definitions out as one multiple integral over the unit cube."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..notation.display import Displayed
from ..notation.symbols import at, v

# An integrand, as the factor in front of each exponential, keyed by the exponent.
Terms = dict[sp.Expr, sp.Expr]


@dataclass(frozen=True, repr=False)
class NestedIntegral(Displayed):
    """The integral of `integrand` over (0, 1) in each variable, the innermost first."""

    terms: tuple[tuple[sp.Expr, sp.Expr], ...]
    variables: tuple[sp.Symbol, ...]

    @property
    def integrand(self) -> sp.Expr:
        return sp.Add(*(factor * sp.exp(exponent) for exponent, factor in self.terms))

    @property
    def expression(self) -> sp.Expr:
        parts = [factor * sp.exp(exponent) for exponent, factor in self.terms]
        limits = [(variable, 0, 1) for variable in self.variables]
        return sp.Integral(sp.Add(*parts), *limits) if limits else sp.Add(*parts)

    def vanishes(self) -> bool:
        return all(sp.expand(factor) == 0 for _, factor in self.terms)

    def displayed(self) -> Any:
        return self.expression

    def described(self) -> str:
        return f"over {len(self.variables)} variables"


def _variable(depth: int) -> sp.Symbol:
    return sp.Symbol(f"v{depth}", positive=True)


def _depth(terms: Terms) -> int:
    used, depth = sp.Tuple(*terms, *terms.values()).free_symbols, 0
    for symbol in used:
        if type(symbol) is sp.Symbol and symbol.name[0] == "v" and symbol.name[1:].isdigit():
            depth = max(depth, int(symbol.name[1:]))
    return depth


def _summed(pairs: Iterable[tuple[sp.Expr, sp.Expr]]) -> Terms:
    total: Terms = {}
    for exponent, factor in pairs:
        total[exponent] = total.get(exponent, 0) + factor
    return {exponent: factor for exponent, factor in total.items() if factor != 0}


def _substituted(terms: Terms, variables: Sequence[sp.Symbol], values: Sequence[sp.Expr]) -> Terms:
    return _summed((at(e, variables, values), at(f, variables, values)) for e, f in terms.items())


class Expander:
    """Replaces each defined name by its integrand.

    An integrand that lacks a variable is its own integral over that variable, so sums need no padding.
    """

    def __init__(self, z: tuple[sp.Symbol, ...], definitions: Sequence[sp.Eq]) -> None:
        self._z = z
        self._definitions = {d.lhs.func if isinstance(d.lhs, AppliedUndef) else d.lhs: d.rhs for d in definitions}
        self._known: dict[object, Terms] = {}

    def expand(self, expression: sp.Expr) -> NestedIntegral:
        terms = self._terms(expression)
        return NestedIntegral(tuple(terms.items()), tuple(map(_variable, range(1, _depth(terms) + 1))))

    def _named(self, name: object) -> Terms:
        if name not in self._known:
            self._known[name] = self._terms(self._definitions[name])
        return self._known[name]

    def _terms(self, node: sp.Expr) -> Terms:
        if node in self._definitions:
            return self._named(node)
        if isinstance(node, AppliedUndef):
            return _substituted(self._named(node.func), self._z, node.args)
        if isinstance(node, sp.Derivative):
            terms = self._terms(node.expr)
            for z in node.variables:
                terms = _summed((e, f.diff(z) + f * e.diff(z)) for e, f in terms.items())
            return terms
        if isinstance(node, sp.Integral):
            return self._integrated(node.function)
        if isinstance(node, sp.exp):
            return {node.exp: sp.S.One}
        if not node.has(AppliedUndef, sp.exp, sp.Integral):
            return _summed([(sp.S.Zero, node)])
        if node.is_Add:
            return _summed(pair for part in node.args for pair in self._terms(part).items())
        product: Terms = {sp.S.Zero: sp.S.One}
        for part in map(self._terms, sp.Mul.make_args(node)):
            product = _summed((e + e2, f * f2) for e, f in product.items() for e2, f2 in part.items())
        return product

    def _integrated(self, integrand: sp.Expr) -> Terms:
        if 1 / v in sp.Mul.make_args(integrand):
            # Solvability makes the residue at v = 0 vanish once the inner integrals are done.
            # Subtracting it now makes the multiple integral converge absolutely.
            top = self._terms(integrand * v)
            # A logarithm of v always comes with a positive power of v.
            residue = _substituted(_substituted(top, [sp.log(v)], [0]), [v], [0])
            terms = _summed([*((e, f / v) for e, f in top.items()), *((e, -f / v) for e, f in residue.items())])
        else:
            terms = self._terms(integrand)
        return _substituted(terms, [v], [_variable(_depth(terms) + 1)])
