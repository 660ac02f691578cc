"""Section 2: the model and its two exact limits."""

from typing import Any

import numpy as np
import sympy as sp

from ..numeric import Distribution
from ..numeric.results.summary import Summary
from .catalogue import Catalogue
from .derived import Derived, function_of
from .finite_support import FAR, SUPPORT, on_finite
from .statements import Instance, Sides, gap, meaning, same, sides, solved_for
from .symbols import N1, N2, P0, P1, P2, D, Eq, P, b, bar, d, delta, exp, fact, g, half, k, n, names, r0, r1, r2, t, u

EQUATIONS = Catalogue()
add = EQUATIONS.add
R0, R1, R2 = (names.function("r", state) for state in names.states)

# fmt: off

def decay(f: Any) -> sp.Expr:
    return d*((N1 + 1)*f(N1 + 1, N2) + (N2 + 1)*f(N1, N2 + 1) - (N1 + N2)*f(N1, N2))


@add("1", "master0", Eq(D(P0(N1, N2), t),
     g*(P0(N1 - 1, N2) + P0(N1, N2 - 1) - 2*P0(N1, N2)) + decay(P0) - b*(N1 + N2)*P0(N1, N2)
     + u*(P1(N1 - 1, N2) + P2(N1, N2 - 1))))
def master0(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.master[0])


@add("2", "master1", Eq(D(P1(N1, N2), t),
     g*(P1(N1 - 1, N2) - P1(N1, N2)) + decay(P1) + b*(N1 + 1)*P0(N1 + 1, N2) - u*P1(N1, N2)))
def master1(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.master[1])


@add("3", "master2", Eq(D(P2(N1, N2), t),
     g*(P2(N1, N2 - 1) - P2(N1, N2)) + decay(P2) + b*(N2 + 1)*P0(N1, N2 + 1) - u*P2(N1, N2)))
def master2(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.master[2])


E_COLI = [Eq(x, sp.Rational(y)) for x, y in ((g, "0.05"), (d, "0.005"), (b, "0.1"), (u, "0.005"))]


@add("4", "ecv", E_COLI, used_by="Table 1")
def reference_rates(eqs: Any, derived: Derived) -> Any:
    rates = zip((g, d, b, u), eqs, strict=True)
    return [Sides(solved_for(eq, rate), derived.model.evaluate(rate)) for rate, eq in rates]


rA, rB = sp.symbols("r_A r_B")
TIES = half*sp.Sum(P1(N1, N1), (N1, 0, sp.oo))


@add("5", "rArB", [Eq(rA, sp.Sum(P1(N1, N2), (N1, N2 + 1, sp.oo), (N2, 0, sp.oo)) + TIES),
                   Eq(rB, sp.Sum(P1(N1, N2), (N2, N1 + 1, sp.oo), (N1, 0, sp.oo)) + TIES)],
     used_by="the claim that r_A exceeds r_B")
def diagonal_weights(eqs: Any, derived: Derived) -> Any:
    # Distinct powers of ten keep every entry visible in a sum.
    points = [*SUPPORT, (FAR, 1), (1, FAR), (FAR, FAR - 1), (FAR - 1, FAR)]
    table = {point: 2*10**place for place, point in enumerate(points)}
    values = np.array(list(table.values()), float)
    law = Distribution(derived.model, "exact", np.ones(len(points), int), np.array(points), values, 0.0, Summary({}))
    weights = dict(zip((rA, rB), map(sp.Integer, law.diagonal_weights("S1")), strict=True))
    return [on_finite(Instance(*eq.args), {P1: lambda *at: table.get(at, 0)}).xreplace(weights) for eq in eqs]


@add("6", "bc", Eq(k, b/u), used_by="12")
def binding_constant(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.fast.definitions[0])


@add("7", None, Eq(P1(N1, N2), r1/fact(N1)*(g/d)**N1*exp(-g/d)*delta(N2, 0)))
def slow_state1(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.slow.law("S1"))


@add("8", None, Eq(P2(N1, N2), r2/fact(N2)*(g/d)**N2*exp(-g/d)*delta(N1, 0)))
def slow_state2(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.slow.law("S2"))


@add("9", None, Eq(P0(N1, N2), r0/(fact(N1)*fact(N2))*(g/d)**(N1 + N2)*exp(-2*g/d)))
def slow_state0(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.slow.law("S0"))


@add("10", "r1dot", Eq(D(r1, t), -u*r1 + b*bar(0, 1)))
def weight_change(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.moment_equation(1, (0, 0)))


@add("11", None, Eq(sp.S.Zero, -u*r1 + b*g/d*r0))
def slow_balance(eq: Any, derived: Derived) -> Any:
    return same(eq.reversed, derived.slow.balances[1])


@add("12", None, [Eq(r0, 1/(1 + 2*k*g/d)), *(Eq(weight, k*g/d/(1 + 2*k*g/d)) for weight in (r1, r2))])
def slow_weights(eqs: Any, derived: Derived) -> Any:
    pairs = zip(eqs, derived.slow.weight_equations, strict=True)
    return [same(eq, own).xreplace(derived.fast.ratios) for eq, own in pairs]


@add("13", None, [Eq(own(N1, N2), P(N1, N2)*R(N1, N2)) for own, R in ((P0, R0), (P1, R1), (P2, R2))])
def fast_ansatz(eqs: Any, derived: Derived) -> Any:
    """The product must sum to P, and cancel the fast terms once the counts include the bound protein."""
    laws = {s: derived.in_fast_limit(solved_for(eq, names.P(s))) for s, eq in zip(names.states, eqs, strict=True)}
    free = {s: function_of(law)(N1 + derived.fast.held[s][0], N2 + derived.fast.held[s][1]) for s, law in laws.items()}
    fast_terms = [derived.in_fast_limit(derived.switching(state, free.__getitem__)) for state in range(3)]
    return [Sides(sum(laws.values()), P(N1, N2)), *(Sides(flow, 0) for flow in fast_terms)]


@add("14", "req2", [Eq(u*R1(N1, N2), b*N1*R0(N1, N2)), Eq(u*R2(N1, N2), b*N2*R0(N1, N2))])
@add("15", None, [Eq(R0(N1, N2), 1/(1 + k*(N1 + N2))), Eq(R1(N1, N2), k*N1*R0(N1, N2)),
     Eq(R2(N1, N2), k*N2*R0(N1, N2))])
def fast_weights(eqs: Any, derived: Derived) -> Any:
    return [derived.in_fast_limit(sides(eq)) for eq in eqs]


def reduced_master(third_term: sp.Expr) -> sp.Eq:
    return Eq(D(P(N1, N2), t),
              g*(1 - R2(N1 - 1, N2))*P(N1 - 1, N2) - d*(N1 - R1(N1, N2))*P(N1, N2)
              + third_term + d*(N1 + 1 - R1(N1 + 1, N2))*P(N1 + 1, N2)
              + g*(1 - R1(N1, N2 - 1))*P(N1, N2 - 1) - d*(N2 - R2(N1, N2))*P(N1, N2)
              - g*(1 - R1(N1, N2))*P(N1, N2) + d*(N2 + 1 - R2(N1, N2 + 1))*P(N1, N2 + 1))


@add("16", "meubinf", reduced_master(-g*(1 - R2(N1, N2)*P(N1, N2))),
     corrected=reduced_master(-g*(1 - R2(N1, N2))*P(N1, N2)),
     remark="In the loss by production of species 1, the bracket closes after $P$ instead of before it. "
            "Nothing later is affected.")
def fast_master(eq: Any, derived: Derived) -> Any:
    return derived.in_fast_limit(same(eq, derived.fast.master_equation))


@add("17", None, [
     Eq(P(N1, N2), P(N1 - 1, N2)*g/d*(1 - R2(N1 - 1, N2))/(N1 - R1(N1, N2))),
     Eq(P(N1, N2), P(N1 - 1, N2)*g/d*(1 + k*(N1 - 1))/(1 + k*(N1 + N2 - 1))/N1*(1 + k*(N1 + N2))/(1
     + k*(N1 + N2 - 1)))], domain=N1 > 0)
def detailed_balance(eqs: Any, derived: Derived) -> Any:
    return [derived.in_fast_limit(same(eq, derived.fast.detailed_balance[0])) for eq in eqs]


def up_to(top: sp.Expr, factor: sp.Expr) -> sp.Expr:
    return sp.Product(factor, (n, 0, top - 1))


@add("18", "Pubinf2", [
     Eq(P(N1, N2), (g/d)**N1*(1 + k*(N1 + N2))/(1 + k*N2)/fact(N1)*up_to(N1, (1 + k*n)/(1 + k*(N2 + n)))*P(0, N2)),
     Eq(P(N1, N2), (g/d)**(N1 + N2)*(1 + k*(N1 + N2))/(fact(N1)*fact(N2))
        * up_to(N1, 1 + k*n)*up_to(N2, 1 + k*n)/up_to(N1 + N2, 1 + k*n)*P(0, 0))])
def product_law(eqs: Any, derived: Derived) -> Any:
    law = {P: function_of(derived.fast.product_law.rhs.xreplace({P(0, 0): 1}))}
    return [meaning(sides(eq), law) for eq in eqs]


@add("19", None, [Eq(g/d/(own + 1)*(1 + k*own)/(1 + k*(N1 + N2))*(1 + k*(N1 + N2 + 1))/(1 + k*(N1 + N2)), sp.S.One)
                  for own in (N1, N2)])
def flat_points(eqs: Any, derived: Derived) -> Any:
    steps = [derived.fast.step_ratio(axis).subs(own, own + 1) for axis, own in enumerate((N1, N2))]
    return [Sides(gap(eq), step - 1) for eq, step in zip(eqs, steps, strict=True)]


N = sp.Symbol("N", positive=True)


@add("20", "Nubinf", Eq(k*N**2 + (1 - k*g/d)*N - 2*g/d, sp.S.Zero))
def diagonal_point(eq: Any, derived: Derived) -> Any:
    return Sides(d*gap(eq), gap(derived.fast.diagonal_point))
