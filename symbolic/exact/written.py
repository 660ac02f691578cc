"""Write a hypergeometric solution as a textbook would: normalised, with named parameters, and with P(N)."""

from collections.abc import Sequence
from math import factorial

import sympy as sp

from ...models import OutOfReach
from ..notation.symbols import equation
from .fractions import Ratio
from .hypergeometric import Hypergeometric, n
from .roots import RealHyper, roots_of

N = sp.Symbol("N", integer=True, nonnegative=True)
Z = sp.Symbol("Z")
_x = sp.Symbol("x")
# A part with more operations than this would make its pFq too wide to read.
_LONGEST_UNNAMED = 7


def collected(value: Ratio, x: sp.Symbol) -> sp.Expr:
    """A polynomial by powers of x, each with its coefficient factored."""
    return sp.Add(*(c.expression * x**k for k, c in enumerate(value.coefficients(x))))


def power_of(point: Ratio, exponent: Ratio, z: sp.Symbol) -> sp.Expr:
    """(z - point)^exponent, scaled to be 1 at z = 1 unless it vanishes there."""
    reach = -point + 1
    return (1 + sp.Mul((reach**-1).expression, z - 1) if reach else z - 1) ** exponent.expression


def power_coefficient(point: Ratio, exponent: Ratio, j: sp.Expr) -> sp.Expr:
    """The coefficient of z^j in `power_of`, for a point outside the unit disc: the binomial series."""
    at_zero = (point / (point - 1)).expression ** exponent.expression
    return at_zero * sp.rf((-exponent).expression, j) / sp.factorial(j) * (point**-1).expression ** j


def exponential_coefficient(growth: Ratio, j: sp.Expr) -> sp.Expr:
    """The coefficient of z^j in exp(growth (z - 1))."""
    return sp.exp(-growth.expression) * growth.expression**j / sp.factorial(j)


def convolved(sequences: Sequence[sp.Expr], index: sp.Expr) -> sp.Expr:
    """The coefficient of a product, from those of its factors as formulas in N: Cauchy's rule."""
    first, *rest = sequences
    if not rest:
        return first.xreplace({N: index})
    j = sp.Symbol("j" if len(rest) == 1 else f"j{len(rest)}", integer=True, nonnegative=True)
    return sp.Sum(first.xreplace({N: index - j}) * convolved(rest, j), (j, 0, index))


class Written:
    """`meanings` gives the value of each named parameter, and `definitions` the polynomials that they solve."""

    def __init__(self, solution: Hypergeometric, total: list[Ratio]) -> None:
        self.solution, self.z = solution, solution.z
        self.meanings: dict[sp.Symbol, sp.Expr] = {}
        self.definitions: list[sp.Eq] = []
        self.top, self.bottom = self._parameters(solution.top, "a"), self._parameters(solution.bottom, "c")
        self.has_roots = any(factor.degree(n) > 1 for factor in (solution.top * solution.bottom).factors(n))
        self.speed = self._named(solution.scale.expression, "s")
        self.prefactor = sp.exp(sp.Mul(solution.growth.expression, self.z - 1))
        self.prefactor *= sp.Mul(*(power_of(point, exponent, self.z) for point, exponent in solution.powers))
        mass = self._at_one(total)
        if not any(mass):
            raise OutOfReach("the regular solution has no weight, so there is no stationary law to normalise")
        # A normaliser that is a rational function of the rates is divided in; any other is named.
        if not solution.argument.at(self.z, 1):
            self.scale, self.normaliser = sum(mass, mass[0] * 0) ** -1, sp.S.One
        else:
            self.scale, self.normaliser = next(filter(None, mass)) ** -1, Z
            value = self._combination([weight * self.scale for weight in mass], sp.S.One)
            self.definitions.insert(0, equation(Z, value))
            self.meanings[Z] = value.xreplace(self.meanings)

    def _parameters(self, polynomial: Ratio, letter: str) -> list[sp.Expr]:
        """The values p in polynomial(n) = product of n + p. The roots of an irreducible factor get names."""
        found = []
        for factor in polynomial.factors(n):
            degree = factor.degree(n)
            if degree == 1:
                found.append(self._named(factor.at(n, 0).expression, letter))
                continue
            names = self._new_names(letter, degree)
            sums = [c.expression for c in reversed(factor.coefficients(n)[:-1])]
            self.meanings |= zip(names, roots_of([(-1) ** k * c for k, c in enumerate(sums, 1)]), strict=True)
            if degree == 2:
                self.definitions += [equation(sp.Add(*names), sums[0]), equation(sp.Mul(*names), sums[1])]
            else:
                stated = collected(factor, n).xreplace({n: _x})
                self.definitions.append(equation(sp.Mul(*(_x + name for name in names)), stated))
            found += names
        return found

    def _new_names(self, letter: str, count: int) -> list[sp.Symbol]:
        taken = sum(symbol.name.startswith(letter) for symbol in self.meanings)
        return [sp.Symbol(f"{letter}_{taken + i + 1}") for i in range(count)]

    def _named(self, value: sp.Expr, letter: str) -> sp.Expr:
        """The value itself if it is short, or else a name for it."""
        if sp.count_ops(value) <= _LONGEST_UNNAMED:
            return value
        if value not in self.meanings.values():
            (name,) = self._new_names(letter, 1)
            self.meanings[name] = value
            self.definitions.append(equation(name, value))
        return next(name for name, meaning in self.meanings.items() if meaning == value)

    def in_rates(self, formula: sp.Expr) -> sp.Expr:
        return formula.xreplace(self.meanings)

    def _function(self, raised: sp.Expr, point: sp.Expr) -> sp.Expr:
        solution = self.solution
        argument = sp.Mul(self.speed, (point - solution.centre.expression) ** solution.gap)
        if point.is_number and self.speed not in self.meanings:
            argument = solution.argument.at(self.z, point).expression
        if not self.bottom and len(self.top) < 2:
            return (1 - argument) ** -(self.top[0] + raised) if self.top else sp.exp(argument)
        function = RealHyper if self.has_roots else sp.hyper
        return function([a + raised for a in self.top], [b + raised for b in self.bottom], argument)

    def _combination(self, weights: list[Ratio], point: sp.Expr, name_weights: bool = True) -> sp.Expr:
        shown = (self._named(w.expression, "w") if name_weights else w.expression for w in weights)
        return sp.Add(*(weight * self._function(sp.S(k), point) for k, weight in enumerate(shown)))

    def _at_one(self, weights: list[Ratio]) -> list[Ratio]:
        """The weights at z = 1. A pole there cancels in the sum, and l'Hopital's rule removes it."""
        if any(not point - 1 for point, _ in self.solution.powers):
            raise OutOfReach("the regular solution vanishes at z = 1")
        step, order = weights[0].field(self.z) - 1, 0
        while not all(weight.denominator.at(self.z, 1) for weight in weights):
            weights, order = [weight * step for weight in weights], order + 1
        for _ in range(order):
            weights = self.solution.derivative(weights)
        return [weight.at(self.z, 1) / factorial(order) for weight in weights]

    def generating(self, weights: list[Ratio], name_weights: bool = True) -> sp.Expr:
        """The normalised function with these weights of the F_k, in the named parameters."""
        scaled = [weight * self.scale for weight in weights]
        whole = self.prefactor * self._combination(scaled, self.z, name_weights) / self.normaliser
        if self.top or self.bottom:
            return whole
        return sp.powsimp(whole, combine="exp").replace(sp.exp, lambda exponent: sp.exp(sp.factor(exponent)))

    def _taylor(self, raised: int, index: sp.Expr) -> sp.Expr:
        """The coefficient of z^index in the prefactor times F_raised."""
        solution = self.solution
        rising = [sp.Mul(*(sp.rf(p + raised, N) for p in group)) for group in (self.top, self.bottom)]
        own = self.speed**N * rising[0] / (rising[1] * sp.factorial(N))
        factors = [power_coefficient(point, exponent, N) for point, exponent in solution.powers]
        factors += [exponential_coefficient(solution.growth, N)] if solution.growth else []
        at_origin = self._function(N + raised, sp.S.Zero) if solution.centre else 1
        return convolved([*factors, own * at_origin], index)

    def probability(self, weights: list[Ratio]) -> list[sp.Eq]:
        """P(N), then the coefficients T that it uses, which vanish at negative N; nothing if it is no finite sum."""
        solution, z, P = self.solution, self.z, sp.Function("P")(N)
        scaled = {k: weight * self.scale for k, weight in enumerate(weights) if weight}
        polynomial = all(weight.denominator.degree(z) == 0 for weight in scaled.values())
        if solution.gap > 1 or not polynomial or not all(point for point, _ in solution.powers):
            return []
        if all(weight.degree(z) == 0 for weight in scaled.values()) and len(scaled) == 1:
            ((k, weight),) = scaled.items()
            return [equation(P, weight.expression * self._taylor(k, N) / self.normaliser)]
        T = {k: sp.Function(f"T_{k}") for k in scaled}
        terms = (c.expression * T[k](N - i) for k, w in scaled.items() for i, c in enumerate(w.coefficients(z)))
        return [equation(P, sp.Add(*terms) / self.normaliser), *(equation(T[k](N), self._taylor(k, N)) for k in T)]
