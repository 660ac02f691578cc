"""Green functions, L Q(N | N0) = -delta(N, N0), as coefficients of the integral solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, product
from typing import Any

import sympy as sp

from ...models import AccuracyError, Model, OutOfReach
from ..notation.display import Displayed
from ..notation.integral import IntegralI, integrate_over_v
from ..notation.powers import monomial
from ..notation.symbols import at, equation, indexed, v
from .curves import characteristics
from .inverse import Characteristics

Limits = tuple[tuple[sp.Symbol, sp.Expr, sp.Expr], ...]
# Counts and sources at which a printed sum is substituted back: the first count is above its source, then below.
_TRIALS = (((3, 1), (2, 2)), ((1, 2), (3, 3)))
# The two integrands are exact numbers there, so only the rounding of their evaluation may separate them.
_TRIAL_DIGITS, _TRIAL_TOLERANCE = 50, 1e-35


@dataclass(frozen=True, repr=False)
class FiniteSum(Displayed):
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

    def displayed(self) -> Any:
        return self.expression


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
            "coefficients of its integral solution are not finite sums"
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


def _integrand(expression: sp.Expr) -> sp.Expr:
    """Remove the integral over v in (0, 1) from each term."""
    spelt = expression.replace(IntegralI, lambda *arguments: IntegralI(*arguments).rewrite(sp.Integral))
    return spelt.xreplace({x: x.function for x in spelt.atoms(sp.Integral) if x.limits == ((v, 0, 1),)})


def _written_out(expression: sp.Expr) -> sp.Expr:
    def terms(total: sp.Sum) -> sp.Expr:
        value = total.function
        for index, low, high in total.limits:
            value = sp.Add(*(value.xreplace({index: sp.S(i)}) for i in range(low, high + 1)))
        return value

    return expression.replace(lambda node: isinstance(node, sp.Sum), terms)


def _without_constant_term(power: sp.Expr, weight: sp.Expr) -> sp.Expr:
    """The integral of weight * ((a + c v)^n - a^n), term by term in the binomial theorem."""
    base, n = power.as_base_exp()
    slope, constant = sp.Poly(base, v).all_coeffs()
    s = sp.Symbol("s", integer=True, positive=True)
    term = sp.binomial(n, s) * constant ** (n - s) * slope**s * integrate_over_v(v**s * weight)
    return sp.Sum(term, (s, 1, n))


@dataclass(frozen=True, repr=False)
class GreenFunction(Displayed):
    """Q(N | N0) for one state. In a conserving state it exists only off the support of the null vector."""

    solved: Characteristics

    @cached_property
    def finite_sum(self) -> FiniteSum:
        """Out of reach where species are made in batches, or converted into one another."""
        names = self.solved.names
        found = coefficient_of_inverse(self.solved, names.sources, [sp.S.Zero] * len(names.z))[0]
        self._substitute_back(found.expression, self.generating_function)
        return found

    def _substitute_back(self, printed: sp.Expr, generating: sp.Expr, absent: tuple[sp.Symbol, ...] = ()) -> None:
        """Require a printed sum to be a Taylor coefficient of an integral solution, under the integral sign.

        This is a guard at sample counts and rates. The integral solution itself is substituted back in general.
        """
        names = self.solved.names
        rates = sp.ordered(generating.free_symbols - {*names.z, *names.sources})
        numbers = {x: sp.Rational(sp.prime(i + 3), sp.prime(i + 5)) for i, x in enumerate([v, *rates])}
        for ends, starts in _TRIALS:
            counts = {n: sp.S(0 if n in absent else end) for n, end in zip(names.counts, cycle(ends))}
            sources = dict(zip(names.sources, cycle(map(sp.S, starts))))
            expected = _integrand(generating).xreplace(sources | numbers)
            for z, count in zip(names.z, counts.values(), strict=True):
                expected = expected.diff(z, count).xreplace({z: sp.S.Zero}) / sp.factorial(count)
            # A binomial coefficient that is zero removes its term before any 0^(-1) can appear there.
            pruned = printed.xreplace({x: x.xreplace(counts | sources) for x in printed.atoms(sp.binomial)})
            value = _written_out(_integrand(pruned).xreplace(counts | sources | numbers))
            value, expected = (sp.N(x, _TRIAL_DIGITS) for x in (value, expected))
            if not (value.is_finite and abs(value - expected) <= _TRIAL_TOLERANCE * abs(expected)):
                raise AccuracyError(f"the Green function of state {self.solved.state} fails when substituted back")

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

        The source enters the integrand as a power of a linear function of v. Only the constant term of that power
        diverges, and it depends on N0 as the solvability condition does.
        """
        _, singular = self.row_parts()
        sources = self.solved.names.sources
        (integral,) = singular.atoms(IntegralI, sp.Integral)
        if isinstance(integral, IntegralI):
            weight = at(_integrand(integral), sources, [0] * len(sources))
            power = sp.powsimp(_integrand(integral) / weight)
            return singular.xreplace({integral: _without_constant_term(power, weight)})
        integrand = _integrand(singular)
        return sp.Integral(integrand - self._divergent_part(integrand), (v, 0, 1))

    def _divergent_part(self, response: sp.Expr) -> sp.Expr:
        """The response to a source at the origin, times the weight of N0 in the solvability condition."""
        sources = self.solved.names.sources
        return monomial(self.solved.fixed_point, sources) * at(response, sources, [0] * len(sources))

    @property
    def row(self) -> sp.Eq:
        """R(N | N0): on the support, P = constant * null vector + sum of R(N | N0) h(N0)."""
        names = self.solved.names
        counts = [0 if count in self.absent else count for count in names.counts]
        left = names.function("R", self.solved.state)(*counts, *names.sources)
        right, whole = self.row_parts()[0] + self.convergent_term(), self.generating_function
        self._substitute_back(right, whole - self._divergent_part(whole), self.absent)
        return equation(left, right)

    def displayed(self) -> Any:
        return self.formulas

    def described(self) -> str:
        return f"of {self.solved.state}"


def green_function(model: Model, state: str, parameter: str | None = "u") -> GreenFunction:
    """The Green function of one state: the coefficient of z^N in the inverse of its operator, applied to z^N0.

        L Q(N | N0) = -delta(N, N0)

    The result has `.formula`; for a state that conserves probability also `.row`, on the null vector's support.

    Parameters
    ==========
    model : Model
        The reactions.
    state : str
        One of `model.states`.
    parameter : str or None
        The rate that is set to zero; None keeps them all.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> green_function(load("exclusive"), "S0").formula.lhs
    Q_0(N1, N2, N1^0, N2^0)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations 63, 75 and 77.
    """
    return GreenFunction(characteristics(model, state, parameter))
