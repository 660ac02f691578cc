"""Recognise Kummer's equation, and its confluent limit, in y'' + p y' + q y = 0."""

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


def _simple_pole(function: sp.Expr, z: sp.Symbol, centre: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(constant, residue) if the function is constant + residue/(z - centre)."""
    cleared = sp.cancel(function * (z - centre))
    constant = sp.factor(cleared.diff(z))
    return None if constant.has(z) else (constant, sp.factor(cleared.subs(z, centre)))


def recognise_kummer(p: sp.Expr, q: sp.Expr, z: sp.Symbol) -> list[KummerSolution]:
    """The equivalent ways to write the regular solution; none if the equation is not Kummer's."""
    poles = sp.Poly(sp.lcm(sp.denom(sp.cancel(p)), sp.denom(sp.cancel(q))), z)
    if poles.degree() != 1:
        return []
    centre = sp.factor(-poles.TC() / poles.LC())
    friction, force = _simple_pole(p, z, centre), _simple_pole(q, z, centre)
    if friction is None or force is None:
        return []
    (p0, p1), (q0, q1), found = friction, force, []
    # Taking out exp(growth z) must cancel the constant part of q.
    unknown = sp.Dummy()
    for root in sp.roots(sp.numer(sp.together(unknown**2 + p0 * unknown + q0)), unknown):
        growth = sp.factor(root)
        gap, residue = sp.factor(2 * growth + p0), sp.factor(growth * p1 + q1)
        top, scale = ((sp.factor(residue / gap),), -gap) if gap != 0 else ((), -residue)
        found.append(KummerSolution(z, growth, top, p1, sp.factor(scale), centre))
    return sorted(found, key=lambda solution: (sp.count_ops([solution.growth, *solution.top]), str(solution)))
