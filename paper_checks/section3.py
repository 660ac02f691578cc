"""Section 3: exact moment equations, and mean-field theory."""

from itertools import product
from typing import Any

import sympy as sp

from .. import symbolic
from ..symbolic.limits.elimination import x
from .catalogue import Catalogue
from .derived import Derived, function_of
from .finite_support import arbitrary, on_finite, total
from .statements import Instance, Sides, gap, meaning, same, sides, solved_for
from .symbols import M1, N1, N2, P0, P1, P2, D, Eq, b, bar, d, everywhere, g, half, k, r0, r1, r2, t, u

EQUATIONS = Catalogue()
add = EQUATIONS.add
LAWS, COUNTS = (P0, P1, P2), {1: N1, 2: N2}

# fmt: off

def defined(*products: tuple[int, ...]) -> list[sp.Eq]:
    return [Eq(bar(S, *species), everywhere(sp.Mul(*map(COUNTS.get, species))*LAWS[S](N1, N2)))
            for S, species in product(range(3), products)]


@add("21", "ri", defined(()), used_by="24")
@add("22", "Nia", defined((1,), (2,)), used_by="25")
@add("23", "Nija", defined((1, 1), (1, 2), (2, 2)), used_by="25")
def moments(eqs: Any, derived: Derived) -> Any:
    """For an arbitrary law, the printed sum of the master equation must be the derived change of that moment."""
    law = {f: arbitrary(f.__name__) for f in LAWS}
    change = {f: lambda i, j, eq=eq: meaning(function_of(eq.rhs)(i, j), law)
        for f, eq in zip(LAWS, derived.master, strict=True)}
    hierarchy = derived.hierarchy
    degree = {3: 0, 6: 1, 9: 2}[len(eqs)]
    for eq, key in zip(eqs, (key for key in hierarchy.rows if sum(key[1]) == degree), strict=True):
        expected = sum(c*total(law[LAWS[int(S[1])]], lambda i, j, e=e: i**e[0]*j**e[1])
            for (S, e), c in hierarchy.rows[key].items())
        yield Instance(on_finite(solved_for(eq, hierarchy.symbol(*key)), change), expected)


@add("24", "r0t", Eq(D(r0, t), -b*(bar(0, 1) + bar(0, 2)) + u*(r1 + r2)))
def free_weight(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.moment_equation(0, (0, 0)))


@add("25", "N10t", Eq(D(bar(0, 1), t), g*r0 - d*bar(0, 1) - b*(bar(0, 1, 1) + bar(0, 1, 2))
     + u*(bar(1, 1) + bar(2, 1) + r1)))
def free_mean(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.moment_equation(0, (1, 0)))


@add("26", "r1t", Eq(D(r1, t), b*bar(0, 1) - u*r1))
def bound_weight(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.moment_equation(1, (0, 0)))


@add("27", "N11t", Eq(D(bar(1, 1), t), g*r1 - d*bar(1, 1) + b*(bar(0, 1, 1) - bar(0, 1)) - u*bar(1, 1)))
def bound_mean(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.moment_equation(1, (1, 0)))


@add("28", "N21t", Eq(D(bar(1, 2), t), -d*bar(1, 2) + b*bar(0, 1, 2) - u*bar(1, 2)))
def repressed_mean(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.moment_equation(1, (0, 1)))


@add("29", "symm", [Eq(r1, r2), Eq(r2, half*(1 - r0)), Eq(bar(0, 1), bar(0, 2)), Eq(bar(1, 1), bar(2, 2)),
     Eq(bar(2, 1), bar(1, 2))])
def symmetry(eqs: Any, derived: Derived) -> Any:
    return [derived.symmetric(sides(eq)) for eq in eqs]


@add("30", "rss", [Eq(r1, b/u*bar(0, 1)), Eq(r0, 1 - 2*r1)])
@add("31", "N10ss", [Eq(b*(bar(0, 1, 1) + bar(0, 1, 2)), g*r0 - d*bar(0, 1) + u*(bar(1, 1) + bar(2, 1) + r1))])
@add("32", "N11ss", [Eq(b*bar(0, 1, 1), -g*r1 + (d + u)*bar(1, 1) + b*bar(0, 1))])
@add("33", "N12ss", [Eq(b*bar(0, 1, 2), (d + u)*bar(1, 2))])
@add("34", "Nss", [Eq(d*(bar(0, 1) + bar(1, 1) + bar(2, 1)), g*(1 - weight)) for weight in (r1, r2)])
def stationary(eqs: Any, derived: Derived) -> Any:
    return [derived.stationary(sides(eq)) for eq in eqs]


@add("35", "N1N1mf", [Eq(bar(0, 1, 1), bar(0, 1)*bar(0, 1)/r0 + bar(0, 1))])
@add("36", "N1N2mf", [Eq(bar(0, 1, 2), bar(0, 1)*bar(0, 2)/r0), Eq(bar(0, 1, 2), bar(0, 1)**2/r0)])
def closure(eqs: Any, derived: Derived) -> Any:
    rules = symbolic.close(symbolic.moment_hierarchy(derived.model, 1)).substitutions
    return [derived.symmetric(sides(eq).xreplace({rule.lhs: rule.rhs for rule in rules})) for eq in eqs]


X = bar(0, 1)/r0


@add("37", "N11mf", [Eq(bar(1, 1), b/(d + u)*bar(0, 1)**2/r0 + g*r1/(d + u)),
     Eq(bar(1, 1), b*r0/(d + u)*(X**2 + g/u*X))])
@add("38", "N12mf", [Eq(bar(2, 1), b*r0/(d + u)*X**2)])
@add("41", None, [Eq(r0, 1/(1 + 2*b/u*M1/r0))], corrected=[Eq(r0, 1/(1 + 2*b/u*X))],
     remark="The moment in the numerator lacks its bar. Nothing later is affected.")
@add("42", None, [Eq(bar(0, 1), X/(1 + 2*b/u*X))])
def mean_field(eqs: Any, derived: Derived) -> Any:
    return [derived.in_mean_field(sides(eq)) for eq in eqs]


@add("39", "N10mf", Eq(2*b*d/(d + u)*X**2 + (d - b*g/(d + u))*X - g, sp.S.Zero))
def quadratic(eq: Any, derived: Derived) -> Any:
    return Sides((d + u)*derived.in_mean_field(gap(eq)), derived.mean_field.polynomial)


@add("40", None, Eq(X, (b*g - d*(d + u) + sp.sqrt((d*(d + u) - b*g)**2 + 8*b*d*g*(d + u)))/(4*b*d)))
def root(eq: Any, derived: Derived) -> Any:
    return Sides(sp.cancel(derived.in_mean_field(eq.lhs)).subs(x, derived.mean_field.root.rhs), eq.rhs)


@add("43", None, Eq(X**2*2*k*d + X*(d - k*g) - g, sp.S.Zero))
def fast_quadratic(eq: Any, derived: Derived) -> Any:
    return Sides(derived.in_mean_field(gap(eq)), gap(derived.mean_field.limit("fast")))
