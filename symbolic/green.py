"""Green functions, L Q(N | N0) = -delta(N, N0), as coefficients of the integral solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import sympy as sp

from ..models import Model, OutOfReach
from .characteristics import Characteristics, characteristics
from .generator import monomial
from .integral import IntegralI, integrate_over_v
from .notation import at, equation, indexed, v

Limits = tuple[tuple[sp.Symbol, sp.Expr, sp.Expr], ...]


@dataclass(frozen=True)
class FiniteSum:
    """A positive product that holds one integral over v, summed over independent limits."""

    term: sp.Expr
    limits: Limits

    @property
    def expression(self) -> sp.Expr:
        if not self.limits:
            return self.term
        shifting = set().union(*(sp.Tuple(*limit).free_symbols for limit in self.limits))
        outside, inside = self.term.as_independent(*shifting, as_Add=False)
        return outside * sp.Sum(inside, *reversed(self.limits))


def _separates(solved: Characteristics) -> bool:
    """Whether the integrand is a product of one exponential and one power in each variable."""
    z = solved.names.z
    uncoupled = not any(curve.has(*set(z) - {own}) for curve, own in zip(solved.curves, z, strict=True))
    return uncoupled and not any(sp.cancel(solved.potential.diff(own)).has(*z) for own in z)


def coefficient_of_inverse(
    solved: Characteristics, powers: Sequence[sp.Expr], means: Sequence[sp.Expr], scale: sp.Expr = sp.S.One
) -> list[FiniteSum]:
    """The coefficient of z^N in the solution for the source scale * z^powers * exp(means.z).

    In each variable the integrand is exp(a z) * exp(mean z(v)) * z(v)^power with z(v) = start + pace z.
    The index p counts the factors of z taken from the first exponential.
    """
    z, counts = solved.names.z, solved.names.counts
    if not _separates(solved):
        raise OutOfReach(
            f"in state {solved.state} species are made in batches or converted into one another, so the "
            "coefficients of its integral solution are not finite sums; use that solution, or geneswitch series"
        )
    common = scale * v ** (solved.leak - 1) / solved.rate
    exponent, limits, choices = at(solved.exponent, z, [0] * len(z)), [], []
    indices = indexed("p{}", len(z), integer=True, nonnegative=True)
    for i, (count, power, mean) in enumerate(zip(counts, powers, means, strict=True)):
        pace = solved.curves[i].diff(z[i])
        slope = sp.factor(solved.potential.diff(z[i])) * (1 - pace)
        start, p = solved.fixed_point[i] * (1 - pace), indices[i]
        exponent += mean * start
        if slope == 0:
            p = sp.S.Zero
        elif mean == 0 and power == 0:
            p = count
        else:
            limits.append((p, sp.Max(0, count - power) if mean == 0 else sp.S.Zero, count))
        rest = count - p
        common *= (slope**p / sp.factorial(p) if p != 0 else 1) * pace**rest
        if mean == 0:
            choices.append([sp.binomial(power, rest) * start ** (power - rest)])
        else:
            # j of the remaining factors of z come from z(v)^power, and the others from its exponential.
            weights = [sp.binomial(power, j) * sp.binomial(rest, j) * sp.factorial(j) for j in range(power + 1)]
            choices.append(
                [w * start ** (power - j) * mean ** (rest - j) / sp.factorial(rest) for j, w in enumerate(weights)]
            )
    terms = (common * sp.exp(exponent) * sp.Mul(*pick) for pick in product(*choices))
    return [FiniteSum(_merged(integrate_over_v(term)), tuple(limits)) for term in terms if term != 0]


def _merged(term: sp.Expr) -> sp.Expr:
    exponent = sp.Add(*(factor.exp for factor in sp.Mul.make_args(term) if isinstance(factor, sp.exp)))
    others = (factor for factor in sp.Mul.make_args(term) if not isinstance(factor, sp.exp))
    return sp.Mul(sp.exp(sp.factor(exponent)), *others)


@dataclass(frozen=True)
class GreenFunction:
    """Q(N | N0) for one state. In a conserving state it exists only off the support of the null vector."""

    solved: Characteristics

    @cached_property
    def finite_sum(self) -> FiniteSum:
        """Out of reach where species are made in batches, or converted into one another."""
        names = self.solved.names
        return coefficient_of_inverse(self.solved, names.sources, [sp.S.Zero] * len(names.z))[0]

    @property
    def is_finite_sum(self) -> bool:
        return _separates(self.solved)

    @property
    def symbol(self) -> sp.Expr:
        names = self.solved.names
        return names.function("Q", self.solved.state)(*names.counts, *names.sources)

    @property
    def formula(self) -> sp.Eq:
        """The finite sum or, failing that, the Taylor coefficient of the function that `formulas` defines."""
        if self.is_finite_sum:
            return equation(self.symbol, self.finite_sum.expression)
        names = self.solved.names
        derivative = sp.Derivative(names.K(self.solved.state), *zip(names.z, names.counts, strict=True))
        at_origin = sp.Subs(derivative, names.z, [0] * len(names.z))
        return equation(self.symbol, at_origin / sp.Mul(*map(sp.factorial, names.counts)))

    @property
    def formulas(self) -> list[sp.Eq]:
        generating = equation(self.solved.names.K(self.solved.state), self.generating_function)
        return [self.formula] if self.is_finite_sum else [generating, self.formula]

    @property
    def generating_function(self) -> sp.Expr:
        return self.solved.invert(monomial(self.solved.names.z, self.solved.names.sources))

    @property
    def absent(self) -> tuple[sp.Symbol, ...]:
        """The counts of the species that this state does not make."""
        names = self.solved.names
        return tuple(n for n, z in zip(names.counts, names.z, strict=True) if not self.solved.potential.has(z))

    def row_parts(self) -> tuple[sp.Expr, sp.Expr]:
        """On the support: the convergent terms, and the one term that holds I(0, beta; x)."""
        if not self.solved.conserves:
            raise OutOfReach(f"state {self.solved.state} leaks, so its Green function exists everywhere")
        term = self.finite_sum.term.xreplace(dict.fromkeys(self.absent, sp.S.Zero))
        singular = term.xreplace({index: top for index, _, top in self.finite_sum.limits})
        # Split the box of indices, less its last corner, by the first index that is below its top.
        regular, pinned = sp.S.Zero, dict[sp.Symbol, sp.Expr]()
        for i, (index, bottom, top) in enumerate(self.finite_sum.limits):
            limits = ((index, bottom, top - 1), *self.finite_sum.limits[i + 1 :])
            regular += FiniteSum(term.xreplace(pinned), limits).expression
            pinned[index] = top
        return regular, singular

    def convergent_term(self) -> sp.Expr:
        """The singular term, less the part that cancels in a sum over a solvable source.

        Expanding (1-v)^(total of N0) by the binomial theorem leaves the divergence in the s = 0 term,
        which depends on N0 only as the solvability condition does.
        """
        _, singular = self.row_parts()
        names, s = self.solved.names, sp.Symbol("s", integer=True, positive=True)
        if not singular.has(IntegralI):
            (integral,) = singular.atoms(sp.Integral)
            weight = monomial(self.solved.fixed_point, names.sources)
            integrand = singular.xreplace({integral: integral.function})
            empty = at(integrand, names.sources, [0] * len(names.sources))
            return sp.Integral(integrand - weight * empty, (v, 0, 1))
        (integral,) = singular.atoms(IntegralI)
        _, beta, x = integral.args
        total = sp.Add(*names.sources)
        series = sp.Sum((-1) ** s * sp.binomial(total, s) * IntegralI(s, beta - total, x), (s, 1, total))
        return singular.xreplace({integral: series})

    @property
    def row(self) -> sp.Eq:
        """R(N | N0): on the support, P = constant * null vector + sum of R(N | N0) h(N0)."""
        names = self.solved.names
        counts = [0 if count in self.absent else count for count in names.counts]
        left = names.function("R", self.solved.state)(*counts, *names.sources)
        return equation(left, self.row_parts()[0] + self.convergent_term())


def green_function(model: Model, state: str, parameter: str | None = "u") -> GreenFunction:
    """The Green function of one state's operator, with the expansion parameter (if any) set to zero."""
    return GreenFunction(characteristics(model, state, parameter))
