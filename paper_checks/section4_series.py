"""Sections 4.1 to 4.4: generating functions, and the expansion in u."""

from itertools import product
from typing import Any

import sympy as sp

from ..symbolic.equations.generator import generator
from .catalogue import Catalogue, Check
from .derived import Derived, function_of
from .finite_support import FAR, arbitrary, on_finite, total, written_out
from .section2 import E_COLI, decay, reference_rates
from .statements import Instance, Sides, gap, meaning, same, sides, solved_for
from .symbols import (
    K0,
    K1,
    K2,
    N1,
    N2,
    P0,
    P1,
    P2,
    D,
    Eq,
    applied,
    b,
    d,
    delta,
    everywhere,
    exp,
    fact,
    g,
    half,
    n,
    term,
    u,
    z1,
    z2,
)

EQUATIONS = Catalogue()
add = EQUATIONS.add
LAWS, ZERO = (P0, P1, P2), sp.S.Zero
k0, k1, k2 = (K(z1, z2) for K in (K0, K1, K2))

# fmt: off

def transform(named: sp.Expr, of: sp.Expr, state: int) -> Check:
    """The printed sum must keep the total, and turn a state's lattice operator into its differential one."""

    def check(eq: Any, derived: Derived) -> Any:
        law, summed = arbitrary("f"), solved_for(eq, named)
        moved = function_of(derived.operator(state, sp.Function("f")))
        image = on_finite(summed, {of.func: lambda i, j, *_: meaning(moved(i, j), {sp.Function("f"): law})})
        value = on_finite(summed, {of.func: law})
        return [Instance(image, derived.state(state).operator(value)),
            Instance(value.xreplace({z1: 1, z2: 1}), total(law, lambda i, j: 1))]

    return check


def generating(named: sp.Expr, of: sp.Expr) -> sp.Eq:
    return Eq(named, everywhere(z1**N1*z2**N2*of))


def transformed(law: Any) -> Any:
    """The generating function of a law on all the counts, as a Python function of z."""
    return function_of(everywhere(z1**N1*z2**N2*law(N1, N2)), z1, z2)


@add("44", "Gdef", [generating(K, law(N1, N2)) for K, law in zip((k0, k1, k2), LAWS, strict=True)], used_by="45")
def generating_functions(eqs: Any, derived: Derived) -> Any:
    for state, (eq, K) in enumerate(zip(eqs, (k0, k1, k2), strict=True)):
        yield transform(K, LAWS[state](N1, N2), state)(eq, derived)


@add("45", "K0ss", Eq(g*(z1 + z2 - 2)*k0 + (d - (d + b)*z1)*D(k0, z1) + (d - (d + b)*z2)*D(k0, z2) + u*z1*k1
     + u*z2*k2, ZERO))
def pde0(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.pdes[0])


@add("46", "K1ss", Eq((g*(z1 - 1) - u)*k1 + d*(1 - z1)*D(k1, z1) + d*(1 - z2)*D(k1, z2) + b*D(k0, z1), ZERO))
def pde1(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.pdes[1])


@add("47", "K2ss", Eq((g*(z2 - 1) - u)*k2 + d*(1 - z1)*D(k2, z1) + d*(1 - z2)*D(k2, z2) + b*D(k0, z2), ZERO))
def pde2(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.pdes[2])


def power_of_u(derived: Derived, state: int, expansions: list[sp.Expr], power: int) -> sp.Expr:
    """One power of u in the master equation, when each law is replaced by its expansion."""
    whole = generator(derived.model).on_lattice(f"S{state}", lambda other: expansions[int(other[1])])
    return sp.expand(whole).coeff(u, power)


# The order is the first argument here, so that it can be summed over.
ORDERS = [sp.Function(f"P_{S}^(n)") for S in range(3)]


@add("48", "Ppert", [Eq(LAWS[S](N1, N2), sp.Sum(u**n*ORDERS[S](n, N1, N2), (n, 0, sp.oo))) for S in range(3)],
     used_by="57")
def power_series(eqs: Any, derived: Derived) -> Any:
    named = {ORDERS[S]: lambda order, *counts, S=S: term("P", S, order)(*counts) for S in range(3)}
    sums = [meaning(written_out(solved_for(eq, law(N1, N2))), named) for eq, law in zip(eqs, LAWS, strict=True)]
    for order, S in product((1, FAR), range(3)):
        expected = derived.operator(S, term("P", S, order)) + derived.source(S, order, order - 1)
        yield Instance(power_of_u(derived, S, sums, order), expected)


def P(state: int, order: object) -> sp.Expr:
    return term("P", state, order)(N1, N2)


@add("49", None, [Eq(P1(N1, N2), P(1, 0) + u*P(1, 1)), Eq(P0(N1, N2), u*P(0, 1) + u**2*P(0, 2))])
def leading_terms(eqs: Any, derived: Derived) -> Any:
    for eq, S in zip(eqs, (1, 0), strict=True):
        present = [order for order in range(3) if derived.series.term(f"S{S}", order) != 0]
        yield Sides(solved_for(eq, LAWS[S](N1, N2)), sum(u**order*P(S, order) for order in present[:2]))


add("50", None, E_COLI, used_by="Table 1")(reference_rates)

P10, K10, c1 = term("P", 1, 0), term("K", 1, 0)(z1, z2), sp.Symbol("c_1")


@add("51", None, Eq(ZERO, g*(P10(N1 - 1, N2) - P10(N1, N2)) + decay(P10)))
def zeroth_master(eq: Any, derived: Derived) -> Any:
    return Sides(-gap(eq), derived.operator(1, P10))


add("52", None, generating(K10, P(1, 0)), used_by="53")(transform(K10, P(1, 0), 1))


@add("53", None, Eq(ZERO, g*(z1 - 1)*K10 + d*(1 - z1)*D(K10, z1) + d*(1 - z2)*D(K10, z2)))
def zeroth_pde(eq: Any, derived: Derived) -> Any:
    return Sides(-gap(eq), derived.state(1).operator(K10))


@add("54", None, Eq(K10, c1*exp(g/d*z1)))
def null_vector(eq: Any, derived: Derived) -> Any:
    null = derived.state(1).null_vector
    return Sides(solved_for(eq, K10), c1*null/null.xreplace({z1: 0, z2: 0}))


@add("55", None, Eq(K10, half*exp(-g/d)*exp(g/d*z1)))
@add("56", "P10", Eq(P(1, 0), half*exp(-g/d)/fact(N1)*(g/d)**N1*delta(N2, 0)))
def zeroth_order(eq: Any, derived: Derived) -> Any:
    return derived.in_zeroth_order(sides(eq))


LP = [applied(S, f"P_{S}^{{(n)}}")(N1, N2) for S in (0, 1)]
f = [term("f", S, "n")(N1, N2) for S in (0, 1)]
P0n, P1n = term("P", 0, "n"), term("P", 1, "n")


@add("57", "LPf", [Eq(LP[S], -f[S]) for S in (0, 1)])
def order_by_order(eqs: Any, derived: Derived) -> Any:
    expansions = [P(S, "n-1") + u*P(S, "n") for S in range(3)]
    for S, eq in enumerate(eqs):
        parts = {LP[S]: derived.operator(S, term("P", S, "n")), f[S]: derived.source(S, "n", "n-1")}
        yield Sides(gap(eq).xreplace(parts), power_of_u(derived, S, expansions, 1))


@add("58", "LP0", Eq(LP[0], g*(P0n(N1 - 1, N2) + P0n(N1, N2 - 1) - 2*P0n(N1, N2)) + decay(P0n)
     - b*(N1 + N2)*P0n(N1, N2)), used_by="57")
def operator0(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, LP[0]), derived.operator(0, P0n))


@add("59", "LP1", Eq(LP[1], g*(P1n(N1 - 1, N2) - P1n(N1, N2)) + decay(P1n)), used_by="57")
def operator1(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, LP[1]), derived.operator(1, P1n))


@add("60", "f0", Eq(f[0], term("P", 1, "n-1")(N1 - 1, N2) + term("P", 2, "n-1")(N1, N2 - 1)))
def source0(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, f[0]), derived.source(0, "n", "n-1"))


@add("61", "f1", Eq(f[1], -P(1, "n-1") + b*(N1 + 1)*P0n(N1 + 1, N2)))
def source1(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, f[1]), derived.source(1, "n", "n-1"))


@add("62", None, [P(1, 0), P(0, 1), P(1, 1), P(0, 2), P(1, 2)], used_by="95")
def sequence(printed: Any, derived: Derived) -> Any:
    chain = [own.lhs.func.__name__ for order in derived.series.orders for own in order.definitions]
    solved = [sp.Function("P" + name[1:])(N1, N2) for name in chain if name[0] == "K"]
    return [Sides(len(printed), len(solved)), *map(Sides, printed, solved)]
