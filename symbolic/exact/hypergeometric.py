"""Find the hypergeometric solution of an ODE that a generating function must be.

A generating function is analytic in the unit disc. If the ODE has just one analytic solution at some singular point
there, that is the law. It is a pFq when its Taylor coefficients obey a recurrence of two terms, perhaps after an
exponential and powers have been taken out; the ODE's own exponents say which to try.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, product

import sympy as sp

from .fractions import Ratio
from .operators import Operator, conjugated, primitive, recurrence

n = sp.Symbol("n", integer=True, nonnegative=True)
# The size of a rational function at the model's rates.
Value = Callable[[Ratio], sp.Expr]
# Each trial costs a few products of operators.
_MOST_TRIALS = 48


@dataclass(frozen=True)
class Hypergeometric:
    """y = exp(growth z) * product of (z - point)^exponent * x^start * pFq(a; b; scale x^gap), with x = z - centre.

    The parameters are given by monic polynomials: top(n) is the product of n + a, and bottom(n) that of n + b.
    """

    z: sp.Symbol
    growth: Ratio
    powers: tuple[tuple[Ratio, Ratio], ...]
    centre: Ratio
    start: int
    gap: int
    scale: Ratio
    top: Ratio
    bottom: Ratio

    @property
    def slope(self) -> Ratio:
        return _slope(self.growth, self.powers, self.z)

    @property
    def x(self) -> Ratio:
        return -self.centre + self.z

    @property
    def argument(self) -> Ratio:
        return self.scale * self.x**self.gap

    def derivative(self, weights: list[Ratio]) -> list[Ratio]:
        """d/dz of prefactor * sum of weights[k] F_k, in the same form. F_k has every parameter raised by k."""
        own = [weight.diff(self.z) + weight * self.slope for weight in weights]
        inner = self.argument.diff(self.z)
        raised = [weight * inner * self.top.at(n, k) / self.bottom.at(n, k) for k, weight in enumerate(weights)]
        return [a + b for a, b in zip([*own, inner * 0], [inner * 0, *raised], strict=True)]

    def weights(self, operator: Operator) -> list[Ratio]:
        """The operator applied to y, as weights of the F_k."""
        term, total = [self.x**self.start], [self.x * 0 for _ in operator]
        for order, coefficient in enumerate(operator):
            term = self.derivative(term) if order else term
            total[: len(term)] = [a + coefficient * b for a, b in zip(total, term, strict=False)]
        return total


def _slope(growth: Ratio, powers: tuple[tuple[Ratio, Ratio], ...], z: sp.Symbol) -> Ratio:
    """The logarithmic derivative of the prefactor."""
    return sum((exponent / (-point + z) for point, exponent in powers), growth)


def whole_roots(polynomial: Ratio) -> list[int]:
    roots = (root.whole_number for root in polynomial.roots(n))
    return sorted(root for root in roots if root is not None and root >= 0)


def _only_start(leading: Ratio, trailing: Ratio, gap: int) -> int | None:
    """Where the one power series starts that obeys leading(n) c(n) + trailing(n - gap) c(n - gap) = 0.

    A series from a smaller root needs a logarithm at the next root in its path, unless it has ended by then.
    """
    starts, ends, regular = whole_roots(leading), whole_roots(trailing), []
    for start in starts:
        blocks = [other for other in starts if other > start and (other - start) % gap == 0]
        if not blocks or any(end in range(start, blocks[0], gap) for end in ends):
            regular.append(start)
    return regular[0] if len(regular) == 1 else None


def _growths(ode: Operator, z: sp.Symbol) -> list[Ratio]:
    """The rates of the exponentials that solutions follow far out, from the leading power of z."""
    field, highest = ode[-1].field, max(a.degree(z) for a in ode)
    terms = (a.coefficients(z)[-1] * field(n) ** k for k, a in enumerate(ode) if a.degree(z) == highest)
    return [field(0), *filter(None, sum(terms, field(0)).roots(n))]


def _exponents(ode: Operator, point: Ratio, z: sp.Symbol, inside: bool) -> list[Ratio]:
    """The roots of the indicial polynomial at a singular point. In the disc only a zero can be taken out."""
    indicial = next(iter(recurrence(ode, point, z, n).values()))
    roots = [root for root in indicial.roots(n) if root and not (inside and (root.whole_number or 0) < 1)]
    return [point * 0, *roots]


def _series(ode: Operator, centre: Ratio, z: sp.Symbol) -> tuple[int, int, Ratio, Ratio, Ratio] | None:
    """The start, gap, scale, top and bottom of the only analytic solution, if it is a pFq."""
    terms = recurrence(ode, centre, z, n)
    if len(terms) != 2:
        return None
    (low, leading), (high, trailing) = terms.items()
    gap, index = high - low, centre.field(n)
    if (start := _only_start(leading, trailing, gap)) is None:
        return None
    ratio = -trailing.at(n, index * gap + start) * (index + 1) / leading.at(n, (index + 1) * gap + start)
    top, bottom = ratio.numerator, ratio.denominator
    above, below = top.coefficients(n)[-1], bottom.coefficients(n)[-1]
    return start, gap, above / below, top / above, bottom / below


def _is_analytic(solution: Hypergeometric, value: Value) -> bool:
    """Whether the series ends, or has no singular point in the closed unit disc."""
    excess = solution.top.degree(n) - solution.bottom.degree(n)
    if excess < 1 or whole_roots(solution.top):
        return True
    scale, centre = complex(value(solution.scale)), complex(value(solution.centre))
    turns = (complex(sp.exp(2 * sp.pi * sp.I * k / solution.gap)) for k in range(solution.gap))
    return excess == 1 and (scale == 0 or all(abs(centre + w * scale ** (-1 / solution.gap)) > 1 for w in turns))


def solutions(ode: Operator, z: sp.Symbol, value: Value) -> Iterator[Hypergeometric]:
    """Each way found to write the solution that is analytic in the unit disc."""
    points = ode[-1].roots(z)
    inside = [bool(size.is_finite and abs(size) <= 1) for size in map(value, points)]
    exponents = [_exponents(ode, point, z, within) for point, within in zip(points, inside, strict=True)]
    for i in (i for i, within in enumerate(inside) if within):
        others = [[(point, x) for x in exponents[j]] for j, point in enumerate(points) if j != i]
        for growth, chosen in islice(product(_growths(ode, z), product(*others)), _MOST_TRIALS):
            powers = tuple((point, exponent) for point, exponent in chosen if exponent)
            (rest,) = primitive([conjugated(ode, _slope(growth, powers, z), z)])
            if (series := _series(rest, points[i], z)) is not None:
                solution = Hypergeometric(z, growth, powers, points[i], *series)
                if _is_analytic(solution, value):
                    yield solution
