"""Rational functions of many variables, on FLINT's polynomials, whose gcd and factors are far faster than SymPy's."""

from collections.abc import Iterable
from functools import reduce
from operator import add, mul
from typing import Any

import sympy as sp

from ...models import OutOfReach

# Beyond this many terms, each further step takes seconds.
_MOST_TERMS = 6000
# The terms of all the results in one field. This many take a few seconds.
_MOST_WORK = 3_000_000


class TooLong(OutOfReach):
    """A formula has outgrown what is worth deriving."""


def _leaves(expression: sp.Expr) -> set[sp.Expr]:
    """The parts that arithmetic does not reach into, such as symbols, log(2) or K^n."""
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(_leaves, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _leaves(expression.base)
    return set() if expression.is_Rational else {expression}


class Field:
    """The rational functions of everything that some expressions are built from."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        import flint

        self.generators = list(sp.ordered(set().union(*map(_leaves, expressions))))
        self.context = flint.fmpq_mpoly_ctx.get(("x", len(self.generators)), "degrevlex")
        self.work = 0
        self.index = {generator: i for i, generator in enumerate(self.generators)}

    def __call__(self, expression: Any) -> "Ratio":
        if isinstance(expression, Ratio):
            return expression
        expression, constant = sp.S(expression), self.context.constant
        if expression.is_Rational:
            return Ratio(self, constant(expression.p) / expression.q, constant(1))
        if expression in self.index:
            return Ratio(self, self.context.gen(self.index[expression]), constant(1))
        if expression.is_Pow:
            return self(expression.base) ** int(expression.exp)
        return reduce(add if expression.is_Add else mul, map(self, expression.args))

    def polynomial(self, terms: Any) -> sp.Expr:
        powers = (zip(self.generators, map(int, exponents), strict=True) for exponents in terms.monoms())
        numbers = (sp.Rational(int(c.p), int(c.q)) for c in terms.coeffs())
        return sp.Add(*(sp.Mul(c, *(x**n for x, n in p if n)) for c, p in zip(numbers, powers, strict=True)))


class Ratio:
    """top/bottom in lowest terms."""

    def __init__(self, field: Field, top: Any, bottom: Any) -> None:
        if max(len(top), len(bottom)) > _MOST_TERMS:
            raise TooLong(f"the formulas grow beyond {_MOST_TERMS} terms")
        field.work += len(top) + len(bottom)
        if field.work > _MOST_WORK:
            raise TooLong(f"the algebra passes {_MOST_WORK:,} terms in all")
        common = top.gcd(bottom)
        bottom = bottom / common
        lead = bottom.leading_coefficient()
        self.field, self.top, self.bottom = field, top / common / lead, bottom / lead

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> "Ratio":
        return self * -1

    def __add__(self, other: Any) -> "Ratio":
        other = self.field(other)
        common = self.bottom.gcd(other.bottom)
        own, others = self.bottom / common, other.bottom / common
        return Ratio(self.field, self.top * others + other.top * own, own * other.bottom)

    def __sub__(self, other: Any) -> "Ratio":
        return self + -self.field(other)

    def __mul__(self, other: Any) -> "Ratio":
        other = self.field(other)
        # Cancelling first keeps the products short.
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        return Ratio(self.field, self.top / first * (other.top / second), self.bottom / second * (other.bottom / first))

    def __truediv__(self, other: Any) -> "Ratio":
        return self * self.field(other) ** -1

    def __pow__(self, power: int) -> "Ratio":
        top, bottom = (self.top, self.bottom) if power >= 0 else (self.bottom, self.top)
        return Ratio(self.field, top ** abs(power), bottom ** abs(power))

    __radd__, __rmul__ = __add__, __mul__

    def _with(self, top: Any) -> "Ratio":
        return Ratio(self.field, top, self.field.context.constant(1))

    @property
    def numerator(self) -> "Ratio":
        return self._with(self.top)

    @property
    def denominator(self) -> "Ratio":
        return self._with(self.bottom)

    def gcd(self, other: "Ratio") -> "Ratio":
        """The greatest common factor of the tops, over the least common multiple of the bottoms."""
        return Ratio(self.field, self.top.gcd(other.top), self.bottom * other.bottom / self.bottom.gcd(other.bottom))

    def diff(self, x: sp.Symbol) -> "Ratio":
        i = self.field.index[x]
        slope = self.bottom.derivative(i)
        common = self.bottom.gcd(slope)
        top = self.top.derivative(i) * (self.bottom / common) - self.top * (slope / common)
        return Ratio(self.field, top, self.bottom * (self.bottom / common))

    def degree(self, x: sp.Symbol) -> int:
        """Of the top."""
        return int(self.top.degrees()[self.field.index[x]])

    def coefficients(self, x: sp.Symbol) -> list["Ratio"]:
        """Of a polynomial in x, from the constant term up."""
        i, rest, found = self.field.index[x], self.top, []
        for _ in range(self.degree(x) + 1):
            constant = rest.subs({i: 0})
            found.append(Ratio(self.field, constant, self.bottom))
            rest = (rest - constant) / self.field.context.gen(i)
        return found

    def at(self, x: sp.Symbol, value: Any) -> "Ratio":
        def horner(polynomial: Ratio) -> Ratio:
            return reduce(lambda total, c: total * value + c, reversed(polynomial.coefficients(x)), self.field(0))

        return horner(self.numerator) / horner(self.denominator)

    def factors(self, x: sp.Symbol) -> list["Ratio"]:
        """The irreducible factors of the top that hold x, each monic in x and repeated as often as it divides."""
        found = [self._with(factor) for factor, times in self.top.factor()[1] for _ in range(times)]
        return [factor / factor.coefficients(x)[-1] for factor in found if factor.degree(x) > 0]

    def roots(self, x: sp.Symbol) -> list["Ratio"]:
        """The distinct zeros in x that are rational functions of the other variables."""
        zeros = (-factor.at(x, 0) for factor in self.factors(x) if factor.degree(x) == 1)
        return list({(str(zero.top), str(zero.bottom)): zero for zero in zeros}.values())

    @property
    def whole_number(self) -> int | None:
        if self.top.is_constant() and self.bottom.is_constant() and (value := self.expression).is_Integer:
            return int(value)
        return None

    @property
    def expression(self) -> sp.Expr:
        """In SymPy, factored."""
        number, parts = sp.S.One, []
        for sign, polynomial in ((1, self.top), (-1, self.bottom)):
            constant, factors = polynomial.factor()
            number *= sp.Rational(int(constant.p), int(constant.q)) ** sign
            parts += [self.field.polynomial(factor) ** (sign * int(times)) for factor, times in factors]
        # SymPy would multiply a number into a lone bracket.
        return sp.factor_terms(number * parts[0]) if len(parts) == 1 else sp.Mul(*parts) * number
