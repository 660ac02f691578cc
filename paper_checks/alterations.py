"""Small wrong versions of a printed form, to show that its check can fail."""

import random
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..symbolic.notation.symbols import Moment
from .symbols import M1, M2, N1, N2, Eq, I, z1, z2

_TWINS = {N1: N2, N2: N1, M1: M2, M2: M1, z1: z2, z2: z1}
Site = tuple[Any, Callable[[Any], Any]]


def _parts(node: Any) -> tuple[list[Any], Callable[[list[Any]], Any]]:
    """The children that may be altered, and how to rebuild the node from them."""
    if isinstance(node, list):
        return node, list
    if node.is_Matrix:
        return list(node), lambda parts: sp.ImmutableMatrix(*node.shape, parts)
    if isinstance(node, sp.Eq):
        return list(node.args), lambda parts: Eq(*parts)
    if isinstance(node, sp.Sum | sp.Integral | sp.Product):
        return [node.function], lambda parts: node.func(*parts, *node.limits)
    if node.is_Add or node.is_Mul:
        return list(node.args), lambda parts: node.func(*parts)
    if isinstance(node, sp.exp):
        return [node.exp], lambda parts: sp.exp(*parts)
    if node.is_Pow and node.exp.is_Integer and node.exp % 2:
        return [node.base], lambda parts: parts[0] ** node.exp
    return [], list


def _sites(node: Any, place: Callable[[Any], Any] = lambda new: new) -> Iterator[Site]:
    """Each expression in a form, with a function that gives the whole form with that expression replaced."""
    if isinstance(node, sp.Expr) and not node.is_Matrix and node != 0:
        yield node, place
    children, rebuild = _parts(node)
    for i, child in enumerate(children):
        yield from _sites(child, lambda new, i=i: place(rebuild([*children[:i], new, *children[i + 1 :]])))  # type: ignore[misc]


def _reindexed(node: sp.Expr) -> Iterator[sp.Expr]:
    if node in _TWINS:
        yield _TWINS[node]
    elif isinstance(node, Moment):
        yield Moment(node.name[:2] + "10"[node.name[2] != "0"] + node.name[3:], real=True)
    elif isinstance(node, AppliedUndef | I | sp.factorial | sp.binomial):
        yield node.func(node.args[0] + 1, *node.args[1:])
    elif node.is_Pow and node.is_commutative and not node.exp.is_Number:
        yield node.base ** (node.exp + 1)


def _other_limits(node: sp.Expr, low: sp.Expr, high: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    if isinstance(node, sp.Integral):
        return [((low + high) / 2, high), (low, (low + high) / 2)]
    # The first term of an infinite sum is often 0, and the first factor of a product 1, so two are dropped.
    if high == sp.oo:
        return [(low + 2, high), (low, low + 2)]
    return [(low + (2 if isinstance(node, sp.Product) else 1), high), (low, high - 1), (high, high)]


def _relimited(node: sp.Expr) -> Iterator[sp.Expr]:
    if isinstance(node, sp.Sum | sp.Integral | sp.Product):
        for i, (index, low, high) in enumerate(node.limits):
            for ends in _other_limits(node, low, high):
                yield node.func(node.function, *node.limits[:i], (index, *ends), *node.limits[i + 1 :])


def alterations(form: Any, per_kind: int = 3) -> Iterator[tuple[str, Any]]:
    """Forms with one sign, factor, index or limit changed, at places chosen with a fixed seed."""
    kinds: dict[str, Callable[[sp.Expr], Iterator[sp.Expr]]] = {
        "sign": lambda node: iter([-node]),
        "factor": lambda node: iter([2 * node]),
        "index": _reindexed,
        "limit": _relimited,
    }
    sites, chooser = list(_sites(form)), random.Random(0)
    for kind, change in kinds.items():
        options = [(node, new, place) for node, place in sites for new in change(node)]
        for node, new, place in chooser.sample(options, min(per_kind, len(options))):
            if (altered := place(new)) != form:
                yield f"{kind}: {node} to {new}", altered
