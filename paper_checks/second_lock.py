"""The residual of a statement when both its sides are evaluated literally, at several points."""

import math
import random
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache
from itertools import product
from typing import Any

import sympy as sp
from flint import arb

from ..models import AccuracyError
from ..numeric.base.precision import working_digits
from .literal import Evaluator
from .symbols import M1, M2, N1, N2, H, b, d, g, h, v

# A difference quotient loses 25 digits, and 1 - v loses 40 at the last node of an integral.
_WORKING_DIGITS = 100
# The two sides use different nodes, so a divergent or poorly resolved integral cannot agree with itself.
_DENSITIES = (15, 16)
# Sides that are both below this are zero but for rounding.
_SMALLEST_SCALE = 1e-50
# b above, below and at d; counts above and below their sources, and on each axis. A small g/d keeps sums short.
_POINTS: tuple[dict[sp.Symbol, Any], ...] = (
    {g: "1/7", d: "3/2", b: "7/3", v: "2/7", N1: 4, N2: 2, M1: 2, M2: 5},
    {g: "1/11", d: "4/5", b: "3/7", v: "5/8", N1: 3, N2: 0, M1: 6, M2: 0},
    {g: "1/6", d: "5/3", b: "5/3", v: "4/9", N1: 0, N2: 3, M1: 0, M2: 4},
)
_SOURCE_SUPPORT = tuple(product(range(6), repeat=2))


def _draw(*seed: object) -> Any:
    """A number between 1/2 and 3/2 that depends only on the seed."""
    return arb(random.Random(str(seed)).randrange(5 * 10**8, 15 * 10**8)) / 10**9


@cache
def _unknown(name: str) -> Callable[..., Any]:
    """A function with no special property, but for the paper's condition that a source has no total (79)."""
    weights = [_draw(name, i) for i in range(10)]

    def smooth(*x: Any) -> Any:
        # It falls fast enough for a sum over all counts to end soon.
        wave = sum((weight * y for weight, y in zip(weights[2:], x, strict=False)), weights[0])
        return (weights[1] + wave.sin() / 3) * (-sum((y * y for y in x), arb(0)) / 4).exp()

    if name == H.name:
        return lambda *z: smooth(*z) - smooth(*[1] * len(z))
    if name == h.name:
        table = {point: _draw(name, point) for point in _SOURCE_SUPPORT}
        table[0, 0] -= sum(table.values())
        return lambda *counts: table.get(counts, 0)
    return smooth


@cache
def _evaluator(density: int) -> Evaluator:
    return Evaluator(density, _unknown)


def _values(symbols: set[sp.Symbol], point: dict[sp.Symbol, Any]) -> dict[sp.Symbol, Any]:
    values = {}
    for position, symbol in enumerate(sp.ordered(symbols)):
        seed = (position, symbol.name, point[g])
        if symbol.is_integer:
            values[symbol] = point.get(symbol, random.Random(str(seed)).randrange(1, 10))
        elif symbol in point:
            top, bottom = Fraction(point[symbol]).as_integer_ratio()
            values[symbol] = arb(top) / bottom
        else:
            values[symbol] = _draw(*seed)
    return values


@lru_cache(maxsize=1024)
def literal_residual(left: sp.Expr, right: sp.Expr, domain: Any = sp.true) -> float:
    """The largest difference of the sides, relative to their largest term, over the points in the domain."""
    points = [point for point in _POINTS if domain.subs(point)]
    residuals = []
    with working_digits(_WORKING_DIGITS):
        sides = [
            list(map(_evaluator(density).compile, sp.Add.make_args(side)))
            for density, side in zip(_DENSITIES, (left, right), strict=True)
        ]
        for point in points:
            values = _values(left.free_symbols | right.free_symbols, point)
            try:
                first, second = ([arb(term(values)) for term in side] for side in sides)
            except (ArithmeticError, TypeError, ValueError) as error:
                raise AccuracyError(f"a side has no literal value: {error}") from error
            scale = max(_SMALLEST_SCALE, *(abs(float(term)) for term in first + second))
            residual = float(arb(sum(first) - sum(second)).abs_upper()) / scale
            residuals.append(residual if math.isfinite(residual) else math.inf)
    return max(residuals)
