"""Kummer's function and its confluent limit, as the total count of two groups of states is printed."""

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class KummerSolution:
    """y = exp(growth z) F(top; bottom; scale (z - centre)), the solution regular at the singular point.

    F is 1F1, or 0F1 when `top` is empty.
    """

    z: sp.Symbol
    growth: sp.Expr
    top: tuple[sp.Expr, ...]
    bottom: sp.Expr
    scale: sp.Expr
    centre: sp.Expr

    def _derivative(self, order: sp.Expr, point: sp.Expr) -> sp.Expr:
        """A derivative of F with respect to z."""
        rising = sp.Mul(*(sp.rf(a, order) for a in self.top)) / sp.rf(self.bottom, order)
        argument = sp.factor(self.scale * (point - self.centre))
        return self.scale**order * rising * sp.hyper([a + order for a in self.top], [self.bottom + order], argument)

    def combination(self, weights: tuple[sp.Expr, sp.Expr], point: sp.Expr | None = None) -> sp.Expr:
        """weights[0] y + weights[1] y', without the factor exp(growth z)."""
        point = self.z if point is None else point
        own, slope = (sp.factor(w.subs(self.z, point)) for w in (weights[0] + self.growth * weights[1], weights[1]))
        return own * self._derivative(sp.S.Zero, point) + slope * self._derivative(sp.S.One, point)

    def taylor(self, n: sp.Expr) -> sp.Expr:
        """The coefficient of z^n in y, by Leibniz's rule."""
        j = sp.Symbol("j", integer=True, nonnegative=True)
        if self.growth == 0:
            return self._derivative(n, sp.S.Zero) / sp.factorial(n)
        term = self.growth ** (n - j) / (sp.factorial(n - j) * sp.factorial(j)) * self._derivative(j, sp.S.Zero)
        return sp.Sum(term, (j, 0, n))
