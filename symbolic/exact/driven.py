"""A linear block whose coefficients follow one exponential, q = exp(-d t).

With theta = q d/dq, one unknown y obeys a scalar equation. If that is P(theta) y = q Q(theta) y, each root rho of P
gives a Frobenius solution q^rho pFq(rho - roots of Q; 1 + rho - other roots of P; c q), c being the lead of Q.
The constants follow from the start by Cramer's rule, with the Wronskian from Abel's identity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from ...models import OutOfReach
from ..notation.symbols import time
from .first_order import Network, depends, q, x
from .fractions import Ratio
from .limits import epsilon, limiting

Matrix = Sequence[Sequence[Ratio]]
# Cramer's rule has a term for each permutation of the solutions.
_HIGHEST_ORDER = 3
# Exponents whose difference is this near to a whole number are treated as if it were one; the limit is right anyway.
_RESONANT = 1e-9


def _dot(first: Sequence[Ratio], second: Sequence[Ratio]) -> Ratio:
    return sum((a * b for a, b in zip(first, second, strict=True)), first[0] * 0)


def _inverse(matrix: Matrix) -> Matrix | None:
    size, field = len(matrix), matrix[0][0].field
    rows = [[*row, *(field(int(i == j)) for j in range(size))] for i, row in enumerate(matrix)]
    for i in range(size):
        if (pivot := next((k for k in range(i, size) if rows[k][i]), None)) is None:
            return None
        rows[i], rows[pivot] = rows[pivot], rows[i]
        unit = [entry / rows[i][i] for entry in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, unit, strict=True)] for row in rows]
        rows[i] = unit
    return [row[size:] for row in rows]


def _is_regular(network: Network, ratio: Ratio) -> bool:
    """Whether it has no pole in z or q."""
    return not depends(ratio.denominator, [q, *network.w.values()])


def _growth(network: Network, slope: Ratio, upto: sp.Expr) -> sp.Expr | None:
    """exp of the integral of slope dq from 0, for a slope a/(1 - b q); None for any other."""
    if not slope:
        return sp.S.One
    a = slope.at(q, 0)
    if not a or depends(b := (-a / slope + 1) / q, [q]):
        return None
    if not b:
        return sp.exp(a.expression * upto)
    return (1 - b.expression * upto) ** (-a / b).expression if _is_regular(network, a / b) else None


@dataclass(frozen=True)
class _Scalar:
    """P(theta) y = q Q(theta) y. `derivatives` gives each theta^k y from the unknowns, and `unknowns` is its inverse."""

    P: Ratio
    Q: Ratio
    derivatives: Matrix
    unknowns: Matrix


def _scalar(network: Network, matrix: Matrix, kept: int, wanted: int) -> _Scalar | None:
    field, columns = network.field, list(zip(*matrix, strict=True))
    rows = [[field(int(j == kept)) for j in range(len(matrix))]]
    for _ in matrix:
        rows.append([a.diff(q) * q + _dot(rows[-1], column) for a, column in zip(rows[-1], columns, strict=True)])
    inverse = _inverse(rows[:-1])
    if inverse is None or not all(_is_regular(network, entry) for row in inverse[:wanted] for entry in row):
        return None
    lower = (_dot(rows[-1], column) * field(x) ** k for k, column in enumerate(zip(*inverse, strict=True)))
    operator = (field(x) ** len(matrix) - sum(lower, field(0))).numerator
    if operator.degree(q) != 1:
        return None
    constant, linear = operator.coefficients(q)
    if constant.degree(x) != len(matrix):
        return None
    lead = constant.coefficients(x)[-1]
    P, Q = constant / lead, -linear / lead
    scale = Q.coefficients(x)[-1]
    if depends(P, list(network.w.values())) or depends(Q / scale, list(network.w.values())):
        return None
    return _Scalar(P, Q, rows[:-1], inverse[:wanted]) if _is_regular(network, scale) else None


def _exponents(network: Network, P: Ratio) -> tuple[list[Ratio], list[sp.Expr]]:
    """The roots of P, and what to add to each. A whole difference is a pole, so they are then moved apart."""
    roots = network.roots(P)
    gaps = [complex(network.value(a - b).evalf(30)) for a, b in combinations(roots, 2)]
    resonant = any(abs(gap - round(gap.real)) < _RESONANT for gap in gaps)
    return roots, [(i + 1) * epsilon * int(resonant and bool(root)) for i, root in enumerate(roots)]


def _solved(network: Network, scalar: _Scalar, start: Sequence[Ratio], decay: Ratio, in_time: bool) -> list[sp.Expr]:
    """Each unknown as a function of t, or its limit."""
    roots, shifts = _exponents(network, scalar.P)
    size, scale = len(roots), scalar.Q.coefficients(x)[-1]
    if not in_time and size == 2:
        # The one constant that survives has no pole.
        shifts = [sp.S.Zero] * size
    zeros = network.roots(scalar.Q)

    def gap(i: int, j: int) -> sp.Expr:
        return (roots[i] - roots[j]).expression + shifts[i] - shifts[j]

    def derivatives(i: int) -> list[sp.Expr]:
        """theta^k of solution i, without its factor q^rho."""
        top = [(roots[i] - zero).expression + shifts[i] for zero in zeros]
        found = [sp.hyper(top, [1 + gap(i, j) for j in range(size) if j != i], scale.expression * q)]
        while len(found) < size:
            found.append((roots[i].expression + shifts[i]) * found[-1] + q * found[-1].diff(q))
        return found

    solutions = [derivatives(i) for i in range(size)]
    # Abel: theta log W = (q Q1 - P1)/(1 - q Q0), where P = theta^n + P1 theta^(n-1) + ..., and likewise Q.
    Q1, Q0 = (
        [*scalar.Q.coefficients(x), scale * 0, scale * 0][size - 1 : size + 1] if len(zeros) + 1 >= size else (0, 0)
    )
    P1 = scalar.P.coefficients(x)[-2].expression - sp.Add(*shifts)
    if Q0:
        growth = (1 - scale.expression) ** (P1 - (Q1 / Q0).expression)
    else:
        growth = sp.exp(network.field(Q1).expression)
    wronskian = sp.Mul(*(gap(j, i) for i, j in combinations(range(size), 2))) * growth
    given = [_dot(row, start).at(q, 1).expression for row in scalar.derivatives]
    at_start = [[entry.xreplace({q: sp.S.One}) for entry in solution] for solution in solutions]
    now = sp.exp(-decay.expression * time) if in_time else sp.S.Zero
    found = [sp.S.Zero for _ in scalar.unknowns]
    for i in (i for i in range(size) if in_time or not roots[i]):
        constant = _determinant([*at_start[:i], given, *at_start[i + 1 :]]) / wronskian
        power = sp.exp(-((roots[i] * decay).expression + shifts[i] * decay.expression) * time)
        for k, row in enumerate(scalar.unknowns):
            shape = sp.Add(*(weight.expression * term for weight, term in zip(row, solutions[i], strict=True)))
            shape = shape.xreplace({q: now}).replace(lambda f: isinstance(f, sp.hyper) and f.argument == 0, lambda _: 1)
            found[k] += constant * power * shape
    return [limiting(each.xreplace(network.meanings)) if any(shifts) else each for each in found]


def _determinant(rows: Sequence[Sequence[sp.Expr]]) -> sp.Expr:
    """By minors, with nothing simplified."""
    if not rows:
        return sp.S.One
    minors = ([[*row[:j], *row[j + 1 :]] for row in rows[1:]] for j in range(len(rows)))
    return sp.Add(*((-1) ** j * rows[0][j] * _determinant(minor) for j, minor in enumerate(minors)))


def driven_block(
    network: Network, matrix: Matrix, forcing: Sequence[Ratio], start: Sequence[Ratio], decay: Ratio, in_time: bool
) -> list[sp.Expr]:
    """The solution of dy/dt = matrix(q) y + forcing(q) from y(0) = start, or its limit of long times."""
    field, wanted = network.field, len(matrix)
    if any(forcing):
        # The constant 1 is one more unknown.
        matrix = [*([*row, source] for row, source in zip(matrix, forcing, strict=True)), [field(0)] * (wanted + 1)]
        start = [*start, field(1)]
    if len(matrix) > _HIGHEST_ORDER:
        raise OutOfReach(f"its equation in time has an order above {_HIGHEST_ORDER}")
    matrix = [[-entry / decay for entry in row] for row in matrix]
    now = sp.exp(-decay.expression * time) if in_time else sp.S.Zero
    # What one state makes may be taken out as a factor, which is how a leak drops out.
    for made in (field(0), *filter(None, (row[i] - row[i].at(q, 0) for i, row in enumerate(matrix)))):
        factor, at_start = _growth(network, made / q, now), _growth(network, made / q, sp.S.One)
        rest = [[entry - made * int(i == j) for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
        for kept in range(wanted):
            if factor is not None and (scalar := _scalar(network, rest, kept, wanted)):
                return [factor / at_start * each for each in _solved(network, scalar, start, decay, in_time)]
    raise OutOfReach("its equation has no hypergeometric solution")
