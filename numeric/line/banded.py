"""Block Gaussian elimination along a line, at the working precision.

The moments cancel in ways that no choice of basis avoids in general, so digits are spent instead of care.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import flint
import mpmath
import sympy as sp

from ...models import InputError, OutOfReach
from ...symbolic.moments.given import MomentsGiven, burst_size, n
from ..base.precision import mpmath_function, to_arf
from ..base.progress import report
from ..propensities.program import with_exact_ties

# Progress is reported once in this many points.
_REPORT_EVERY = 2000
# Bursts link every pair of counts, so the cost grows as the square of the length.
_LONGEST_WITH_BURSTS = 1500


def _separated(coefficient: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Terms as a factor without n and one in n alone. Expanding all at once would mix their denominators."""
    for term in sp.Add.make_args(coefficient):
        outer, shape = term.as_independent(n, as_Add=False)
        for piece in sp.Add.make_args(sp.expand_mul(shape)):
            inner, rest = piece.as_independent(n, as_Add=False)
            yield outer * inner, rest


def _by_size(shift: Any, number: sp.Expr, length: int) -> list[tuple[int, Any]]:
    """A term with a burst in it, once for each size that fits on the line."""
    if isinstance(shift, int):
        return [(shift, number)]
    if length > _LONGEST_WITH_BURSTS:
        raise OutOfReach(f"a given count that bursts may spread over {_LONGEST_WITH_BURSTS} values at most")
    value, least = mpmath_function([burst_size], number), int(shift - burst_size)
    return [(least + size, value(size)) for size in range(length)]


class Couplings:
    """The matrices A[shift](n) in dF(n)/dt = sum over shifts of A[shift](n - shift) F(n - shift)."""

    def __init__(self, system: MomentsGiven, counts: range) -> None:
        self.size, parts = len(system.rows), dict[tuple[int, sp.Expr], Any]()
        for i, row in enumerate(system.rows):
            for (j, shift), coefficient in row.items():
                for number, shape in _separated(system.model.evaluate(coefficient)):
                    for step, value in _by_size(shift, number, len(counts)):
                        matrix = parts.setdefault((step, shape), flint.arb_mat(self.size, self.size))
                        matrix[i, j] += flint.arb(to_arf(value))
        self.shifts = sorted({shift for shift, _ in parts})
        self._parts: dict[int, list[Any]] = {shift: [] for shift in self.shifts}
        for (shift, shape), matrix in parts.items():
            base, power = shape.as_base_exp()
            if shape == 1 or (base == n and power.is_Integer and power > 0):
                self._parts[shift].append((int(power) * (shape != 1), matrix))
            else:
                self._parts[shift].append((mpmath_function([n], with_exact_ties(shape, mpmath.eps)), matrix))

    def at(self, shift: int, count: int) -> Any:
        total = None
        for shape, term in self._parts[shift]:
            if shape:
                term = term * (count**shape if isinstance(shape, int) else _value(shape, count))
            total = term if total is None else total + term
        return total


def _value(function: Any, count: int) -> Any:
    try:
        return flint.arb(to_arf(function(count)))
    except (ZeroDivisionError, TypeError, ValueError):
        raise InputError(f"a law is not finite where the given count is {count}") from None


class Factors:
    """Of A + decay, on the counts from low to high; F is zero outside them.

    For each (count, j) in `pins`, the equation of F_j at that count is replaced by one that gives its value.
    """

    def __init__(
        self, couplings: Couplings, counts: range, decay: Any = 0, pins: Sequence[tuple[int, int]] = ()
    ) -> None:
        size = couplings.size
        identity = flint.arb_mat([[int(i == j) for j in range(size)] for i in range(size)])
        self.size, self.lower, self.inverses, self.upper = size, list[Any](), list[Any](), list[Any]()
        for i, count in enumerate(counts):
            if i % _REPORT_EVERY == 0:
                report("solving along the line", i, len(counts))
            row = {i - s: couplings.at(s, count - s) for s in couplings.shifts if 0 <= i - s < len(counts)}
            if decay:
                row[i] = row[i] + identity * decay
            for pinned in (j for where, j in pins if where == count):
                row = {k: flint.arb_mat(block) for k, block in row.items()}
                for k, block in row.items():
                    for j in range(size):
                        block[pinned, j] = int(k == i and j == pinned)
            self.lower.append([])
            while (k := min(row)) < i:
                factor = row.pop(k) * self.inverses[k]
                self.lower[i].append((k, factor))
                for later, block in self.upper[k]:
                    row[later] = row[later] - factor * block if later in row else -(factor * block)
            try:
                self.inverses.append(row.pop(i).solve(identity, algorithm="approx"))
            except (ZeroDivisionError, KeyError):
                raise OutOfReach(
                    f"where the given count is {count}, the other counts keep a memory of the past"
                ) from None
            self.upper.append(list(row.items()))

    def solve(self, right: list[Any]) -> list[Any]:
        """Columns, one for each count."""
        x = list(right)
        for i, terms in enumerate(self.lower):
            for k, factor in terms:
                x[i] = x[i] - factor * x[k]
        for i in reversed(range(len(x))):
            for k, block in self.upper[i]:
                x[i] = x[i] - block * x[k]
            # Only the midpoints count; the radii of FLINT's balls would grow without meaning.
            x[i] = (self.inverses[i] * x[i]).mid()
        return x
