"""Bring sums and integrals to the front of an expression, so that they can be compared term by term.

Each step is an identity for absolutely convergent sums and integrals, and keeps every limit and every index.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product
from typing import Any, NamedTuple

import sympy as sp

from .symbols import v

_BINDERS = (sp.Sum, sp.Integral)


class Range(NamedTuple):
    variable: sp.Symbol
    is_sum: bool
    low: sp.Expr
    high: sp.Expr


@dataclass(frozen=True)
class Term:
    """`body`, summed or integrated over all the ranges. Their variables are distinct, and occur nowhere else."""

    body: sp.Expr
    ranges: tuple[Range, ...] = ()

    def with_values(self, values: dict[sp.Symbol, sp.Expr]) -> "Term":
        ranges = (own._replace(low=own.low.xreplace(values), high=own.high.xreplace(values)) for own in self.ranges)
        return Term(self.body.xreplace(values), tuple(ranges))

    def over(self, limit: sp.Tuple, is_sum: bool) -> "Term":
        index, low, high = limit
        fresh = sp.Dummy(integer=True, nonnegative=low.is_nonnegative or None) if is_sum else sp.Dummy(real=True)
        inner = self.with_values({index: fresh})
        return Term(inner.body, (*inner.ranges, Range(fresh, is_sum, low, high)))


def _terms(node: sp.Expr) -> list[Term]:
    """Multiply out whatever holds a sum, an integral or a delta."""
    if not node.has(*_BINDERS, sp.KroneckerDelta):
        return [Term(node)]
    if isinstance(node, _BINDERS):
        terms = _terms(node.function)
        for limit in node.limits:
            terms = [term.over(limit, isinstance(node, sp.Sum)) for term in terms]
        return terms
    if node.is_Add:
        return [term for part in node.args for term in _terms(part)]
    if node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        factors = node.args if node.is_Mul else [node.base] * node.exp
        return [
            Term(sp.Mul(*(term.body for term in pick)), tuple(own for term in pick for own in term.ranges))
            for pick in product(*map(_terms, factors))
        ]
    # A sum inside any other function stays there, with an index that no substitution can reach.
    return [Term(node.replace(lambda inner: isinstance(inner, _BINDERS), lambda inner: inner.as_dummy()))]


def _only_value(own: Range, body: sp.Expr) -> sp.Expr | None:
    """The one value of an index that contributes: its range has one member, or a delta picks a member."""
    if own.low == own.high:
        return own.low
    for factor in sp.Mul.make_args(body):
        if isinstance(factor, sp.KroneckerDelta) and own.variable in factor.args:
            (value,) = set(factor.args) - {own.variable}
            if value.is_Integer and (value - own.low).is_nonnegative and (own.high - value).is_extended_nonnegative:
                return value
    return None


def _collapsed(term: Term) -> Term:
    for own in term.ranges:
        if own.is_sum and (value := _only_value(own, term.body)) is not None:
            others = tuple(other for other in term.ranges if other != own)
            return _collapsed(Term(term.body, others).with_values({own.variable: value}))
    return term


def _widened(own: Range, body: sp.Expr) -> Range:
    """Start at 0 instead of max(0, x), if a factor binomial(n, n + x - index) makes each added term zero."""
    if not (own.is_sum and isinstance(own.low, sp.Max) and len(own.low.args) == 2 and 0 in own.low.args):
        return own
    (start,) = set(own.low.args) - {0}
    for factor in sp.Mul.make_args(body):
        if isinstance(factor, sp.binomial):
            top, bottom = factor.args
            is_count = top.is_integer and top.is_nonnegative and start.is_integer
            if is_count and sp.expand(bottom - top - start + own.variable) == 0:
                return own._replace(low=sp.S.Zero)
    return own


@cache
def _standard(position: int, is_sum: bool) -> sp.Symbol:
    return sp.Dummy(f"j{position}", integer=True) if is_sum else sp.Dummy(f"x{position}", real=True)


def _namings(term: Term) -> list[Term]:
    """The term under each numbering of its variables that gives the first list of ranges, in a fixed order."""
    # The prover knows that v lies in (0, 1), so a lone variable with that range takes the name if it is vacant.
    unit = [own for own in term.ranges if own[1:] == (False, 0, 1)]
    is_vacant = not sp.Tuple(term.body, *(end for own in term.ranges for end in own[2:])).has(v)
    special = {unit[0].variable: v} if len(unit) == 1 and is_vacant else {}
    options = []
    for order in permutations(term.ranges):
        names = {own.variable: _standard(i, own.is_sum) for i, own in enumerate(order)} | special
        ranges = tuple(
            Range(names[own.variable], own.is_sum, own.low.xreplace(names), own.high.xreplace(names)) for own in order
        )
        options.append((ranges, names))
    first = min((ranges for ranges, _ in options), key=str)
    return [Term(term.body.xreplace(names), ranges) for ranges, names in options if ranges == first]


def _reflections(term: Term) -> Iterator[sp.Expr]:
    """The body, with each finite sum run from either end."""
    ends = sp.Tuple(*(end for own in term.ranges for end in own[2:]))
    finite = [
        own
        for own in term.ranges
        if own.is_sum and not (ends.has(own.variable) or own.high.is_infinite or own.low.is_infinite)
    ]
    for values in product(*((own.variable, own.low + own.high - own.variable) for own in finite)):
        yield term.body.xreplace({own.variable: value for own, value in zip(finite, values, strict=True)})


def summands(expression: sp.Expr) -> Iterator[tuple[bool, Iterator[sp.Expr]]]:
    """For each distinct region of summation: whether it binds anything, and forms of what is summed over it.

    All the forms of one region have the same sum, so the expression is zero if each region has a form that is.
    The second form is the mean over the region's symmetries, which no choice of indices or direction can change.
    """
    regions: dict[Any, list[list[Term]]] = {}
    for term in map(_collapsed, _terms(expression)):
        namings = _namings(Term(term.body, tuple(_widened(own, term.body) for own in term.ranges)))
        regions.setdefault(namings[0].ranges, []).append(namings)

    def forms(terms: list[list[Term]]) -> Iterator[sp.Expr]:
        yield sp.Add(*(namings[0].body for namings in terms))
        images = [[body for named in namings for body in _reflections(named)] for namings in terms]
        if any(len(bodies) > 1 for bodies in images):
            yield sp.Add(*(body / len(bodies) for bodies in images for body in bodies))

    for ranges, terms in regions.items():
        yield bool(ranges), forms(terms)
