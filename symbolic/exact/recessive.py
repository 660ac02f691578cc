"""The law that is known only by its ODE, at the model's rates.

The recurrence for P(N) is unstable forwards, and run backwards it ignores the conditions at N = 0. Olver's method
respects both ends: run every solution that starts correctly forwards, here in exact arithmetic, and take the
combination that vanishes far out.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import mpmath
import sympy as sp

from ...models import AccuracyError, OutOfReach
from .fractions import Ratio
from .hypergeometric import n
from .operators import Operator, Reduction, recurrence

_FIRST_LENGTH = 32
# The exact numbers grow with the length, and the cost with its cube.
_LONGEST = 4096
_GUARD_DIGITS = 5


def _polynomial(value: Ratio, x: sp.Symbol, digits: int) -> Any:
    """As FLINT's polynomial in x. A constant such as log(2) is rounded, which is like a tiny change of a rate."""
    import flint

    rounded = {leaf: sp.Rational(leaf.evalf(digits + 20)) for leaf in value.field.generators if leaf.is_number}
    numbers = (c.expression.xreplace(rounded) for c in value.coefficients(x))
    return flint.fmpq_poly([flint.fmpq(int(c.p), int(c.q)) for c in map(sp.S, numbers)])


def _imposed(solutions: list[list[Any]], values: list[Any]) -> list[list[Any]]:
    """The combinations of the solutions for which a linear form, which has these values on them, is zero."""
    pivot = next((i for i, value in enumerate(values) if value), None)
    if pivot is None:
        return solutions
    others = (
        (solution, value / values[pivot])
        for i, (solution, value) in enumerate(zip(solutions, values, strict=True))
        if i != pivot
    )
    return [[a - share * b for a, b in zip(solution, solutions[pivot], strict=True)] for solution, share in others]


def _olver(terms: Mapping[int, Any], length: int) -> list[Any]:
    """The solution of sum over s of terms[s](m - s) c(m - s) = 0 that decays fastest."""
    import flint

    (low, leading), *rest = terms.items()
    solutions: list[list[Any]] = []
    for index in range(length):
        earlier = [(index + low - s, polynomial(index + low - s)) for s, polynomial in rest if index + low >= s]
        sums = [sum((weight * c[i] for i, weight in earlier), flint.fmpq(0)) for c in solutions]
        if divisor := leading(index):
            for solution, total in zip(solutions, sums, strict=True):
                solution.append(-total / divisor)
        else:
            # This coefficient is free, and the equation is a condition on the earlier ones.
            solutions = [[*c, flint.fmpq(0)] for c in _imposed(solutions, sums)]
            solutions.append([flint.fmpq(int(i == index)) for i in range(index + 1)])
    for index in reversed(range(length)):
        if len(solutions) == 1:
            break
        solutions = _imposed(solutions, [solution[index] for solution in solutions])
    return solutions[0]


def _applied(operator: Operator, series: Any, z: sp.Symbol, length: int, digits: int) -> list[Any]:
    """The first Taylor coefficients of the operator applied to a power series."""
    import flint

    if not operator:
        return [flint.fmpq(0)] * length
    common = operator[0].field(1)
    for coefficient in operator:
        common = common.gcd(coefficient)
    top = flint.fmpq_poly()
    for coefficient in operator:
        top, series = top + _polynomial(coefficient / common, z, digits) * series, series.derivative()
    bottom = _polynomial(common**-1, z, digits).coeffs()
    shift, found = next(i for i, c in enumerate(bottom) if c), list[Any]()
    for index in range(length):
        known = sum(c * found[index - i] for i, c in enumerate(bottom[shift + 1 : shift + index + 1], 1))
        found.append((top[index + shift] - known) / bottom[shift])
    return found


def probabilities(reduction: Reduction, digits: int) -> list[list[Any]]:
    """P(N) in each state as exact fractions, right to `digits` decimal places in all."""
    import flint

    z, tolerance = reduction.z, flint.fmpq(1, 10 ** (digits + _GUARD_DIGITS))
    exact = recurrence(reduction.ode, reduction.ode[-1] * 0, z, n)
    terms = {s: _polynomial(polynomial, n, digits) for s, polynomial in exact.items()}
    length, before = _FIRST_LENGTH, None
    while length <= _LONGEST:
        series = flint.fmpq_poly(_olver(terms, 2 * length))
        laws = [_applied(unknown, series, z, length, digits) for unknown in reduction.unknowns]
        # Rounded from here on, since sums of exact fractions are dear.
        mass, unit = sum(map(sum, laws)), tolerance / (100 * length * len(laws))
        after = [[(p / (mass or 1) / unit).round() * unit for p in law] for law in laws]
        if before is not None and mass:
            padded = ([*law, *[0] * length] for law in before)
            change = sum(
                abs(p - q) for law, old in zip(after, padded, strict=True) for p, q in zip(law, old, strict=False)
            )
            if change < tolerance:
                if min(map(min, after)) < -tolerance:
                    raise AccuracyError("the recessive solution of the recurrence is not a probability law")
                return after
        length, before = length * 3 // 2, after
    raise OutOfReach(f"the recurrence for P(N) does not settle within {_LONGEST} terms")


def to_mpf(value: Any) -> Any:
    return mpmath.mpf(int(value.p)) / int(value.q)


def series_function(name: str, coefficients: Callable[[int], Sequence[Any]], order: int = 0) -> Any:
    """A SymPy function of z, in the unit disc, whose Taylor coefficients to some digits are given."""

    def value(z: Any) -> Any:
        if abs(z) > 1 + mpmath.sqrt(mpmath.eps):
            raise OutOfReach(f"{name} is known only in the unit disc")
        terms = [mpmath.ff(k, order) * to_mpf(p) for k, p in enumerate(coefficients(mpmath.mp.dps + 3 * order))]
        return mpmath.polyval(terms[order:][::-1], z)

    def evalf(self: Any, prec: int) -> sp.Expr | None:
        if not self.args[0].is_number:
            return None
        with mpmath.workprec(prec):
            return sp.Expr._from_mpmath(value(self.args[0]._to_mpmath(prec)), prec)

    derivative = cache(lambda: series_function(name, coefficients, order + 1))
    members = {"_imp_": staticmethod(value), "_eval_evalf": evalf, "fdiff": lambda self, _=1: derivative()(*self.args)}
    return type(name + "_z" * order, (sp.Function,), members)
