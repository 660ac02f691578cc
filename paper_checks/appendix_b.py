"""Appendix B: from equation 97 to equation 98."""

from typing import Any

import sympy as sp

from .catalogue import Catalogue
from .derived import Derived
from .section4_first_order import P01, SUMMED_ONCE, first_green_sum, summed_once, with_symm
from .statements import Sides, solved_for
from .symbols import M1, N1, N2, Eq, b, binom, d, exp, fact, g, half, m, n, over_v, p, v, z1, z2

EQUATIONS = Catalogue()
add = EQUATIONS.add
c, r, s, omega = sp.symbols("c r s omega", positive=True)

# fmt: off

add("B.1", None, Eq(P01(N1, N2), with_symm(SUMMED_ONCE)))(summed_once)

SHORTHAND = [Eq(c, v**(g*b/(d + b)**2)*exp(-g*d/(d + b)**2*(1 - v))), Eq(m, N1 - p),
             Eq(r, d/(d + b)*(1 - v)/v), Eq(s, g/(d + b)*(1 - v))]
REWRITTEN = Eq(P01(N1, N2), with_symm(over_v(1/(v*(d + b))*sp.Sum(
    half*exp(-g/d)*(g/d)**(M1 - 1)*c**2/fact(M1 - 1)
    * sp.Sum(binom(M1, m)*r**(M1 - m)*v**M1/fact(N1 - m)*s**(N1 - m)*s**N2/fact(N2), (m, 0, N1)), (M1, 0, sp.oo)))))


def spelt_out(shorthand: list[sp.Eq]) -> dict[sp.Symbol, sp.Expr]:
    return {name: solved_for(shorthand[i], name) for i, name in ((0, c), (2, r), (3, s))}


def against_green_sum(shorthand: list[sp.Eq], rewritten: sp.Eq, derived: Derived) -> Any:
    """The index m must run the sum over p backwards. Only the square of c is used, so its sign is held too."""
    yield Sides(abs(solved_for(shorthand[0], c)), solved_for(shorthand[0], c))
    _, _, top = derived.greens[0].finite_sum.limits[0]
    yield Sides(solved_for(shorthand[1], m) + p, top)
    yield Sides(solved_for(rewritten, P01(N1, N2)).xreplace(spelt_out(shorthand)), first_green_sum(derived))


@add("B.2", None, SHORTHAND, used_by="B.3")
def shorthand(eqs: Any, derived: Derived) -> Any:
    return against_green_sum(eqs, REWRITTEN, derived)


@add("B.3", None, REWRITTEN)
def rewritten(eq: Any, derived: Derived) -> Any:
    return against_green_sum(SHORTHAND, eq, derived)


def rows(power: sp.Expr) -> list[sp.Expr]:
    def over_m(summand: sp.Expr) -> sp.Expr:
        return d/g*sp.Sum(s**(N1 - m)/fact(N1 - m)*summand, (m, 0, N1))

    return [
        sp.Sum((g/d)**(M1 - 1)/fact(M1 - 1)*v**M1*sp.Sum(binom(M1, m)*r**(M1 - m)*s**(N1 - m)/fact(N1 - m),
            (m, 0, N1)), (M1, 0, sp.oo)),
        over_m(sp.Sum(binom(M1, m)*r**(M1 - m)/fact(M1 - 1)*omega**M1, (M1, m, sp.oo))),
        over_m(1/fact(m)*sp.Sum((n + m)/fact(n)*r**n*omega**power, (n, 0, sp.oo))),
        over_m(1/fact(m)*omega**m*sp.Sum((r*omega)**n/fact(n - 1) + m*(r*omega)**n/fact(n), (n, 0, sp.oo))),
        over_m(1/fact(m)*omega**m*(s + m)*exp(s)),
    ]


def inner_sum(forms: Any, derived: Derived, frequency: sp.Expr = v*g/d) -> Any:
    """Each row is the coefficient of z1^N1 in the derived kernel times the derived source, less constant factors."""
    solved, null = derived.state(0), derived.state(1).null_vector
    function = exp(solved.exponent.diff(z1)*z1)*solved.along(z1*null/null.xreplace({z1: 0, z2: 0}))
    coefficient = function.diff(z1, 3).xreplace({z1: 0})/6
    for numbers in derived.numbers:
        for row in forms:
            spelt = row.xreplace(spelt_out(SHORTHAND) | {omega: frequency})
            yield numbers.compare(Eq(spelt, coefficient), (N1, N2, v), [(3, 1, "0.3")], {})


add("B.4", None, rows(m + m), corrected=rows(n + m),
    remark=r"In the third row the power of $\omega$ should be $n+m$. The other rows, and equation 98, are "
           r"right.")(inner_sum)
