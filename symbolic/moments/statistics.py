"""From one kind of moment to another: raw, factorial, central, and cumulants."""

from collections.abc import Callable, Iterator
from functools import cache
from math import prod
from typing import Any

from sympy.functions.combinatorial.numbers import stirling

from ..notation.powers import Powers, below, choose, minus, unit


def change_basis(powers: Powers, wanted: str, given: str, moment: Callable[[Powers], Any]) -> Any:
    """One moment of the wanted kind from moments of the given kind."""
    if wanted == given:
        return moment(powers)
    kind = 2 if wanted == "raw" else 1
    weights = (
        (lower, prod(int(stirling(n, k, kind=kind, signed=kind == 1)) for n, k in zip(powers, lower, strict=True)))
        for lower in below(powers)
    )
    return sum(weight * moment(lower) for lower, weight in weights if weight)


def central_moment(powers: Powers, moment: Callable[[Powers], Any]) -> Any:
    means = [moment(unit(len(powers), i)) for i in range(len(powers))]
    return sum(
        choose(powers, lower)
        * moment(lower)
        * prod((-mean) ** n for mean, n in zip(means, minus(powers, lower), strict=True) if n)
        for lower in below(powers)
    )


def partition_terms(powers: Powers) -> Iterator[tuple[int, Powers, Powers]]:
    """Triples in: moment(powers) = cumulant(powers) + sum of weight * cumulant(block) * moment(rest)."""
    first = unit(len(powers), next(i for i, power in enumerate(powers) if power))
    others = minus(powers, first)
    for rest in below(others):
        if any(rest):
            yield choose(others, rest), minus(powers, rest), rest


def cumulants(moment: Callable[[Powers], Any]) -> Callable[[Powers], Any]:
    """Cumulants from normalised moments, or factorial cumulants from factorial moments."""

    @cache
    def cumulant(powers: Powers) -> Any:
        return moment(powers) - sum(w * cumulant(block) * moment(rest) for w, block, rest in partition_terms(powers))

    return cumulant
