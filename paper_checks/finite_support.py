"""Arbitrary functions of finite support, on which an infinite sum can be written out. They give an `Instance`."""

from collections.abc import Callable
from itertools import product
from typing import Any

import sympy as sp

from .statements import meaning
from .symbols import z1, z2

# A distant count exposes a sum that stops early, and a weight that is right only near the origin.
FAR = 23
SUPPORT = (*product(range(3), repeat=2), (FAR, FAR))
# Every operator here moves a function by at most one step.
_REACHED = sorted({count + step for point in SUPPORT for count in point for step in (-1, 0, 1)} - {-1})


def arbitrary(name: str) -> Callable[..., sp.Expr]:
    return lambda i, j, *_: sp.Symbol(f"{name}[{i},{j}]") if (i, j) in SUPPORT else sp.S.Zero


def written_out(expression: sp.Expr) -> sp.Expr:
    """Write out sums whose terms vanish more than a step away from the support."""

    def written(whole: sp.Sum) -> sp.Expr:
        value = whole.function
        for index, low, high in whole.limits:
            keeps = {j: sp.Piecewise((1, (low <= j) & (j <= high)), (0, True)) for j in _REACHED}
            value = sp.Add(*(keep * value.xreplace({index: sp.Integer(j)}) for j, keep in keeps.items()))
        return value

    return expression.replace(lambda node: isinstance(node, sp.Sum), written)


def on_finite(expression: sp.Expr, functions: dict[Any, Any]) -> sp.Expr:
    return meaning(written_out(expression), functions)


def total(function: Callable[..., sp.Expr], weight: Callable[..., Any] = lambda i, j: z1**i * z2**j) -> sp.Expr:
    return sp.Add(*(weight(i, j) * function(i, j) for i, j in product(_REACHED, repeat=2)))
