"""The paper's symbols, spelt so that they equal those in a derivation of the exclusive switch."""

import sympy as sp

from ..models.names import Name
from ..symbolic.notation.integral import IntegralI as I
from ..symbolic.notation.symbols import Notation, k, moment_symbol, v
from ..symbolic.notation.symbols import equation as Eq
from ..symbolic.notation.symbols import time as t

__all__ = ["Eq", "I", "k", "t", "v"]

names = Notation.sized(("S0", "S1", "S2"), 2)
g, d, b, u = (Name(letter, positive=True) for letter in "gdbu")
N1, N2 = names.counts
M1, M2 = names.sources
z1, z2 = names.z
s = sp.Symbol("s", real=True)
m, n, p, q, r = sp.symbols("m n p q r", integer=True, nonnegative=True)
A, B = sp.symbols("A B", real=True)
half = sp.S.Half

P, P0, P1, P2, K0, K1, K2, Q0, Q1, H, h = sp.symbols("P P_0 P_1 P_2 K_0 K_1 K_2 Q_0 Q_1 H h", cls=sp.Function)
r0, r1, r2 = (moment_symbol(state, (0, 0)) for state in range(3))
delta, fact, binom, exp, D = sp.KroneckerDelta, sp.factorial, sp.binomial, sp.exp, sp.Derivative


def term(letter: str, state: int, order: object) -> sp.FunctionClass:
    """A coefficient of the series, such as P_0^(1)."""
    return names.function(letter, f"S{state}", order)


def applied(state: int, operand: str) -> sp.FunctionClass:
    """The paper's operator L_state, applied to the named function."""
    return sp.Function(rf"\mathcal{{L}}{{}}_{state}{operand}")


def bar(state: int, *species: int) -> sp.Symbol:
    """The barred moment of a product of counts: bar(0, 1, 2) is the sum of N1 N2 P_0."""
    return moment_symbol(state, (species.count(1), species.count(2)))


def everywhere(summand: sp.Expr, first: sp.Symbol = N1, second: sp.Symbol = N2) -> sp.Expr:
    return sp.Sum(summand, (second, 0, sp.oo), (first, 0, sp.oo))


def over_v(integrand: sp.Expr) -> sp.Expr:
    return sp.Integral(integrand, (v, 0, 1))
