"""A linear block whose coefficients follow one exponential, q = exp(-d t).

With theta = q d/dq, one unknown y obeys a scalar equation. If that is P(theta) y = q Q(theta) y, each root rho of P
gives a Frobenius solution q^rho pFq(rho - roots of Q; 1 + rho - other roots of P; c q), c being the lead of Q.
The constants follow from the start by Cramer's rule, with the Wronskian from Abel's identity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import sympy as sp

from ...models import OutOfReach
from ..notation.symbols import time
from .fractions import Ratio
from .limits import epsilon, guarded
from .molecules import Network, depends, q, x

Matrix = Sequence[Sequence[Ratio]]
# A sum of functions, each with its weight.
Combination = list[tuple[Ratio, sp.Expr]]
# Cramer's rule has a term for each permutation of the solutions.
_HIGHEST_ORDER = 3
# Exponents whose difference is this near to a whole number are treated as if it were one; the limit is right anyway.
_RESONANT = 1e-3
# The terms grow as exp(2 |c|) in the unit disc, and cancel. Beyond this c, that would cost half of a double's digits.
_LARGE_ARGUMENT = 10


def _dot(first: Sequence[Ratio], second: Sequence[Ratio]) -> Ratio:
    return sum((a * b for a, b in zip(first, second, strict=True)), first[0] * 0)


def inverse_of(matrix: Matrix) -> Matrix | None:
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
    """P(theta) y = q Q(theta) y. `derivatives` gives each theta^k y from the unknowns; `unknowns` undoes it."""

    P: Ratio
    Q: Ratio
    derivatives: Matrix
    unknowns: Matrix


def _scalar(network: Network, matrix: Matrix, kept: int, wanted: int) -> _Scalar | None:
    field, columns = network.field, list(zip(*matrix, strict=True))
    rows = [[field(int(j == kept)) for j in range(len(matrix))]]
    for _ in matrix:
        rows.append([a.diff(q) * q + _dot(rows[-1], column) for a, column in zip(rows[-1], columns, strict=True)])
    inverse = inverse_of(rows[:-1])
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


def _exponents(network: Network, P: Ratio) -> list[Ratio]:
    """The roots of P. A whole difference between two is a pole, so they are then moved apart by epsilon."""
    roots = network.roots(P)
    gaps = [complex(network.value(a - b).evalf(30)) for a, b in combinations(roots, 2)]
    near = _RESONANT if network.at_rates else 0
    if all(abs(gap - round(gap.real)) > near for gap in gaps):
        return roots
    unmoved = next((i for i, root in enumerate(roots) if not root), 0)
    return [root + (i - unmoved) * epsilon for i, root in enumerate(roots)]


def _summed(network: Network, combination: Combination) -> sp.Expr:
    weights: dict[sp.Expr, Ratio] = {}
    for weight, function in combination:
        weights[function] = weight + weights.get(function, 0)
    return sp.Add(*(network.written(weight) * function for function, weight in weights.items()))


def _determinant(rows: Sequence[Sequence[Combination]]) -> Combination:
    """By minors."""
    if len(rows) == 1:
        return rows[0][0]
    minors = (_determinant([[*row[:j], *row[j + 1 :]] for row in rows[1:]]) for j in range(len(rows)))
    return [(a * b * (-1) ** j, f * g) for j, minor in enumerate(minors) for a, f in rows[0][j] for b, g in minor]


class _Frobenius:
    """The solutions of one scalar equation."""

    def __init__(self, network: Network, scalar: _Scalar) -> None:
        self.network, self.scalar = network, scalar
        self.roots, self.zeros = _exponents(network, scalar.P), network.roots(scalar.Q)
        self.size, self.scale = len(self.roots), scalar.Q.coefficients(x)[-1]
        # Kummer: exp(-c) 1F1(a; b; c) = 1F1(b - a; b; -c). That exponential is the one of the Wronskian.
        self.is_kummer = (self.size, len(self.zeros)) == (2, 1)

    def _function(self, top: list[Ratio], bottom: list[Ratio], point: sp.Expr) -> sp.Expr:
        scale = self.scale
        if self.is_kummer and point == 1:
            top, scale = [bottom[0] - top[0]], -scale
        if point == 0 or not all(top):
            return sp.S.One
        function = sp.hyper([a.expression for a in top], [b.expression for b in bottom], scale.expression * point)
        return function if function.ap or function.bq else sp.exp(function.argument)

    def derivatives(self, i: int, point: sp.Expr) -> list[Combination]:
        """Each theta^k of solution i at q = point, without its factor q^rho."""
        rho, others = self.roots[i], self.roots[:i] + self.roots[i + 1 :]
        top, bottom = [rho - zero for zero in self.zeros], [rho - other + 1 for other in others]
        one = self.network.field(1)
        if self.size == 2 and not others[0]:
            # Theta multiplies term n by rho + n, which lowers the parameter 1 + rho to rho.
            return [[(one, self._function(top, bottom, point))], [(rho, self._function(top, [rho], point))]]
        # The derivative of a pFq raises every parameter by one.
        raised = [([a + k for a in top], [b + k for b in bottom]) for k in range(self.size)]
        functions = [point**k * self._function(*parameters, point) for k, parameters in enumerate(raised)]
        slopes = [prod(above, start=self.scale) / prod(below, start=one) for above, below in raised]
        rows = [[one]]
        while len(rows) < self.size:
            own = [weight * (rho + k) for k, weight in enumerate(rows[-1])]
            passed = [weight * slope for weight, slope in zip(rows[-1], slopes, strict=False)]
            rows.append([a + b for a, b in zip([*own, one * 0], [one * 0, *passed], strict=True)])
        return [list(zip(row, functions, strict=False)) for row in rows]

    def _wronskian_growth(self) -> sp.Expr:
        """Abel: theta log W = (q Q1 - P1)/(1 - q Q0), where P = theta^n + P1 theta^(n-1) + ..., and likewise Q."""
        if len(self.zeros) == self.size:
            exponent = sum((zero - root for zero, root in zip(self.zeros, self.roots, strict=True)), self.scale * 0)
            return (1 - self.scale.expression) ** exponent.expression
        return sp.exp(self.scale.expression) if len(self.zeros) == self.size - 1 and not self.is_kummer else sp.S.One

    def solved(self, start: Sequence[Ratio], decay: Ratio, in_time: bool) -> list[sp.Expr]:
        """Each unknown as a function of t, or its limit of long times."""
        network, roots = self.network, self.roots
        vandermonde = prod((b - a for a, b in combinations(roots, 2)), start=network.field(1))
        given = [[(_dot(row, start).at(q, 1) / vandermonde, sp.S.One)] for row in self.scalar.derivatives]
        at_start = [self.derivatives(i, sp.S.One) for i in range(self.size)]
        now = sp.exp(-decay.expression * time) if in_time else sp.S.Zero
        found = [sp.S.Zero for _ in self.scalar.unknowns]
        for i in (i for i in range(self.size) if in_time or not roots[i]):
            constant = (
                _summed(network, _determinant([*at_start[:i], given, *at_start[i + 1 :]])) / self._wronskian_growth()
            )
            power, solution = sp.exp(-(roots[i] * decay).expression * time), self.derivatives(i, now)
            for k, row in enumerate(self.scalar.unknowns):
                shape = _summed(network, [(a * b, f) for a, entry in zip(row, solution, strict=True) for b, f in entry])
                found[k] += constant * power * shape.xreplace({q: now})
        return [guarded(each.xreplace(network.meanings)) if self._cancels(in_time) else each for each in found]

    def _cancels(self, in_time: bool) -> bool:
        network = self.network
        sizes = [self.scale] + self.zeros * (len(self.zeros) == self.size)
        opposite = dict.fromkeys(network.w.values(), -sp.S.One)
        large = (abs(size.expression.xreplace(network.meanings).xreplace(opposite)) > _LARGE_ARGUMENT for size in sizes)
        return any(depends(root, [epsilon]) for root in self.roots) or (network.at_rates and in_time and any(large))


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
                solved = _Frobenius(network, scalar).solved(start, decay, in_time)
                return [factor / at_start * each for each in solved]
    raise OutOfReach("its equation has no hypergeometric solution")
