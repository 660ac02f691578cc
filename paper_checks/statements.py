"""What a check asserts: two sides, kept apart so that neither judge sees them already cancelled."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ..models import AccuracyError


class Sides(sp.Basic):
    """Two expressions that must be equal for all values of their symbols and unknown functions."""

    def __new__(cls, left: Any, right: Any) -> "Sides":
        return super().__new__(cls, sp.S(left), sp.S(right))


class Instance(Sides):
    """One case of a general statement, such as a law of finite support. It is never a proof of that statement."""


class Confirmation(Sides):
    """A consequence of a check's other statements, which is only evaluated."""


def gap(relation: sp.Eq) -> sp.Expr:
    return relation.lhs - relation.rhs


def sides(relation: sp.Eq) -> Sides:
    return Sides(relation.lhs, relation.rhs)


def same(printed: sp.Eq, derived: sp.Eq) -> Sides:
    """Two equations agree, side for side or with terms moved across."""
    if printed.lhs == derived.lhs:
        return Sides(printed.rhs, derived.rhs)
    return Sides(gap(printed), gap(derived))


def entrywise(left: sp.Matrix, right: sp.Matrix) -> list[Sides]:
    if left.shape != right.shape:
        raise AccuracyError(f"the two sides have the shapes {left.shape} and {right.shape}")
    return list(map(Sides, left, right))


def solved_for(relation: sp.Eq, unknown: sp.Expr) -> sp.Expr:
    """What an equation says about something that it holds linearly."""
    x = sp.Dummy()
    difference = gap(relation).xreplace({unknown: x})
    if not difference.has(x):
        raise AccuracyError(f"the equation says nothing of {unknown}")
    slope = difference.diff(x)
    if slope.has(x, sp.Sum, sp.Integral):
        raise AccuracyError(f"the equation cannot be solved for {unknown}")
    return -difference.xreplace({x: 0}) / slope


def meaning(expression: Any, functions: Mapping[Any, Any]) -> Any:
    """Replace each named function by what a Python function gives for its arguments."""
    return expression.replace(lambda node: node.func in functions, lambda node: sp.S(functions[node.func](*node.args)))
