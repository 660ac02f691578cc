"""Tuples of exponents, one for each species, and their arithmetic."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import comb, prod

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

Powers = tuple[int, ...]


@cache
def falling_expansion(powers: Powers) -> tuple[tuple[Powers, int], ...]:
    """A monomial as a sum of products of falling factorials, by Stirling numbers."""
    axes = [[(k, int(stirling(n, k))) for k in range(min(n, 1), n + 1)] for n in powers]
    return tuple((tuple(k for k, _ in pick), int(sp.prod(c for _, c in pick))) for pick in product(*axes))


def monomial(variables: Sequence[sp.Expr], powers: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Mul(*(variable**power for variable, power in zip(variables, powers, strict=True)))


def exponents(species: int, order: int) -> Iterator[Powers]:
    """Every tuple of exponents with total at most `order`, by rising total."""

    def with_total(size: int, total: int) -> Iterator[Powers]:
        if size == 1:
            yield (total,)
            return
        for first in range(total, -1, -1):
            yield from ((first, *rest) for rest in with_total(size - 1, total - first))

    for total in range(order + 1):
        yield from with_total(species, total)


def below(powers: Powers) -> Iterator[Powers]:
    return product(*(range(power + 1) for power in powers))


def choose(top: Powers, bottom: Powers) -> int:
    return prod(map(comb, top, bottom))


def minus(left: Powers, right: Powers) -> Powers:
    return tuple(a - b for a, b in zip(left, right, strict=True))


def unit(size: int, axis: int) -> Powers:
    return tuple(int(i == axis) for i in range(size))
