"""Section 4.7: the first order."""

from typing import Any

import sympy as sp

from .catalogue import Catalogue
from .derived import Derived, function_of
from .section4_green import ALL, KAPPA, ZETA, X
from .section4_series import transformed
from .statements import Sides, gap, meaning, same, sides, solved_for
from .symbols import (
    M1,
    M2,
    N1,
    N2,
    Q0,
    Q1,
    Eq,
    I,
    b,
    binom,
    d,
    delta,
    everywhere,
    exp,
    fact,
    g,
    half,
    m,
    over_v,
    p,
    r,
    term,
    v,
)

EQUATIONS = Catalogue()
add = EQUATIONS.add
P01, P11, P21, P10, f01, f11 = (
    term("P", 0, 1),
    term("P", 1, 1),
    term("P", 2, 1),
    term("P", 1, 0),
    term("f", 0, 1),
    term("f", 1, 1),
)

# fmt: off

@add("95", "P01", Eq(P01(N1, N2), everywhere(f01(M1, M2)*Q0(*ALL), M1, M2)))
@add("99", None, Eq(P11(N1, N2), everywhere(f11(M1, M2)*Q1(*ALL), M1, M2)))
def against_lattice(eq: Any, derived: Derived) -> Any:
    """The derived sources and Green functions, summed as printed, against a solve of the master equation."""
    spelt = meaning(eq, {f01: function_of(derived.source(0, 1, 0)), f11: function_of(derived.source(1, 1, 0))})
    for numbers in derived.numbers:
        known = {term("P", int(state[1]), order): law for (state, order), law in numbers.first_order().items()}
        yield numbers.compare(spelt, (N1, N2), [(2, 1)], known | {Q0: numbers.green("S0"), Q1: numbers.green("S1")})


@add("96", None, Eq(f01(M1, M2), half*exp(-g/d)*(
     (g/d)**(M1 - 1)*delta(M2, 0)/fact(M1 - 1) + (g/d)**(M2 - 1)*delta(M1, 0)/fact(M2 - 1))))
def first_source(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, f01(M1, M2)), function_of(derived.in_zeroth_order(derived.source(0, 1, 0)))(M1, M2))


def with_symm(written: sp.Expr) -> sp.Expr:
    """The paper's "+ symm": the same with the two species exchanged. inline.py checks its wording."""
    return written + written.xreplace({N1: N2, N2: N1, M1: M2, M2: M1})


SUMMED_ONCE = half*exp(-g/d - X)/(d + b)*sp.Sum(
    (g/d)**(M1 - 1)/fact(M1 - 1)*sp.Sum(
        1/fact(p)*(g/(d + b))**p*binom(M1, N1 - p)*ZETA**(M1 - N1 + p)/fact(N2)*(g/(d + b))**N2
        * over_v(v**(KAPPA + N1 - p - 1)*(1 - v)**(M1 - N1 + N2 + 2*p)*exp(X*v)), (p, 0, N1)), (M1, 0, sp.oo))


def first_green_sum(derived: Derived) -> sp.Expr:
    """The derived source times the derived Green function, summed over all sources."""
    source = function_of(derived.in_zeroth_order(derived.source(0, 1, 0)))(M1, M2)
    return everywhere(source*derived.greens[0].formula.rhs, M1, M2)


@add("97", "P01int", Eq(P01(N1, N2), with_symm(SUMMED_ONCE)))
def summed_once(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, P01(N1, N2)), first_green_sum(derived))


Y = g*(d - b)/(d + b)**2


def braces(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """What equations 98 and 101 share."""
    return 1/(d + b)/fact(second)*(g/(d + b))**second*sp.Sum(
        (g/(d + b))**(first - m)*(g/d)**m/(fact(first - m)*fact(m))
        * (g/(d + b)*I(KAPPA + m, second + first - m + 2, Y) + m*I(KAPPA + m, second + first - m + 1, Y)), (m, 0,
            first))


FINITE = half*exp(g*(b - d)/(d + b)**2 - g/d)/(g/d)*braces(N1, N2)


@add("98", "P01res", Eq(P01(N1, N2), with_symm(FINITE)))
def finite_form(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.first_order.formula("S0"))


@add("100", None, Eq(-P10(M1, M2), -half*exp(-g/d)/fact(M1)*(g/d)**M1*delta(M2, 0)))
def source_on_axis(eq: Any, derived: Derived) -> Any:
    return derived.in_zeroth_order(sides(eq))


@add("101", "P11res", Eq(P11(N1, N2), b/(2*g)*exp(g*(b - d)/(d + b)**2 - 2*g/d)*everywhere(
     (M1 + 1)*(braces(M1 + 1, M2) + braces(M2, M1 + 1))*binom(M2, N2)
     * sp.Sum((g/d)**r/fact(r)*binom(M1, N1 - r)*I(N1 + N2 - r, M1 + M2 - N1 - N2 + 2*r + 1, g/d), (r, 0, N1)), M1,
     M2)), domain=N2 > 0)
def off_axis(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.first_order.formula("S1", written_out=True))


@add("102", None, Eq(everywhere(P01(N1, N2) + P11(N1, N2) + P21(N1, N2)), sp.S.Zero))
def normalisation(eq: Any, derived: Derived) -> Any:
    """The derived condition on the weight of the null vector, which is the total of each bound state."""
    (condition,) = derived.series.orders[1].conditions
    weights = meaning(gap(condition), {term("K", 0, 1): transformed(P01)})
    mirror = derived.series.scheme.image({"S1": P11(N1, N2)}, "S2", (N1, N2))
    printed = meaning(gap(eq), {P21: function_of(mirror)})
    return Sides(printed, 2*weights.xreplace({condition.lhs: transformed(P11)(1, 1)}))
