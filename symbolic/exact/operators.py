"""Differential operators in one variable, and the reduction of a system of them to one equation.

An operator is the list of its coefficients: a[0] + a[1] D + a[2] D^2 + ..., where D = d/dz.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest

import sympy as sp

from ...models import OutOfReach
from .fractions import Ratio

Operator = list[Ratio]


def added(left: Operator, right: Operator, factor: Ratio | int = 1) -> Operator:
    """left + factor * right."""
    total = [a if b is None else b * factor + (a or 0) for a, b in zip_longest(left, right)]
    while total and not total[-1]:
        total.pop()
    return total


def differentiated(operator: Operator, z: sp.Symbol) -> Operator:
    """D applied after the operator, by Leibniz's rule."""
    return added([a.diff(z) for a in operator], [a * 0 for a in operator[:1]] + operator)


def composed(outer: Operator, inner: Operator, z: sp.Symbol) -> Operator:
    total: Operator = []
    for coefficient in outer:
        total, inner = added(total, inner, coefficient), differentiated(inner, z)
    return total


def conjugated(operator: Operator, slope: Ratio, z: sp.Symbol) -> Operator:
    """The operator on F when it acts on exp(integral of slope) F, with that factor taken out: D becomes D + slope."""
    total, power = Operator(), [slope.field(1)]
    for coefficient in operator:
        total, power = added(total, power, coefficient), added(differentiated(power, z), power, slope)
    return total


def primitive(row: Sequence[Operator]) -> list[Operator]:
    """An equation divided by the common factor of its coefficients, which leaves polynomials."""
    coefficients = [a for operator in row for a in operator if a]
    common = reduce(Ratio.gcd, coefficients) if coefficients else None
    return [[a / common for a in operator] for operator in row]


def remainder(operator: Operator, divisor: Operator, z: sp.Symbol) -> Operator:
    """What the operator amounts to on the solutions of divisor y = 0."""
    while len(operator) >= len(divisor):
        multiple = divisor
        for _ in range(len(operator) - len(divisor)):
            multiple = differentiated(multiple, z)
        operator = added(operator, multiple, -operator[-1] / multiple[-1])
    return operator


def recurrence(operator: Operator, centre: Ratio, z: sp.Symbol, n: sp.Symbol) -> dict[int, Ratio]:
    """Polynomials Q such that the operator turns x^n into the sum over s of Q[s](n) x^(n+s), where x = z - centre.

    The Taylor coefficients of a solution then obey: sum over s of Q[s](m - s) c(m - s) = 0. A factor in n that is
    common to them must stay, since its zeros are where a series may start.
    """
    field, found = centre.field, dict[int, Ratio]()
    falling = field(1)
    for order, coefficient in enumerate(operator):
        for power, value in enumerate(coefficient.at(z, centre + z).coefficients(z)):
            if value:
                found[power - order] = value * falling + found.get(power - order, 0)
        falling *= field(n) - order
    return dict(sorted(found.items()))


@dataclass(frozen=True)
class Reduction:
    """One function y obeys `ode` y = 0, and unknown number i is `unknowns[i]` applied to y."""

    z: sp.Symbol
    ode: Operator
    unknowns: list[Operator]


def _pivot(rows: list[list[Operator]], column: int, z: sp.Symbol) -> list[Operator]:
    """Euclid's algorithm on one column: take out the one row that still holds that unknown."""
    while True:
        holding = [row for row in rows if row[column]]
        if not holding:
            raise OutOfReach("the stationary equations do not determine the law, which depends on the start")
        pivot = min(holding, key=lambda row: (len(row[column]), sum(len(a.top) for a in row[column])))
        if len(holding) == 1:
            rows[:] = [row for row in rows if row is not pivot]
            return pivot
        for row in (row for row in holding if row is not pivot):
            raised = pivot
            for _ in range(len(row[column]) - len(pivot[column])):
                raised = [differentiated(operator, z) for operator in raised]
            factor = -row[column][-1] / raised[column][-1]
            row[:] = primitive([added(own, other, factor) for own, other in zip(row, raised, strict=True)])


def reduced(system: Sequence[Sequence[Operator]], kept: int | None, z: sp.Symbol) -> Reduction:
    """Eliminate all but one unknown, or with `kept` None all but their sum, by Hermite's triangular form."""
    size = len(system)
    last = size - 1 if kept is None else kept
    others = [i for i in range(size) if i != last]
    rows = [list(row) for row in system]
    if kept is None:
        rows = [[added(row[i], row[last], -1) if i != last else row[i] for i in range(size)] for row in rows]
    # Probability is conserved, so the sum of the equations is the simplest of them.
    rows[-1] = [reduce(added, column) for column in zip(*rows, strict=True)]
    rows, pivots = list(map(primitive, rows)), dict[int, list[Operator]]()
    while len(pivots) < len(others):
        # An unknown that some equation holds without derivatives is simply solved for.
        waiting = [i for i in others if i not in pivots]
        column = min(waiting, key=lambda i: min((len(row[i]) for row in rows if row[i]), default=0))
        pivots[column] = _pivot(rows, column, z)
    ode = _pivot(rows, last, z)[last]
    unknowns = {last: [ode[-1].field(1)]}
    for column, row in reversed(pivots.items()):
        if len(row[column]) > 1:
            raise OutOfReach("the law of one state does not determine those of the others")
        known = reduce(added, (composed(row[i], unknown, z) for i, unknown in unknowns.items()))
        unknowns[column] = remainder(added([], known, -(row[column][0] ** -1)), ode, z)
    for i in others if kept is None else ():
        unknowns[last] = added(unknowns[last], unknowns[i], -1)
    return Reduction(z, ode, [unknowns[i] for i in range(size)])
