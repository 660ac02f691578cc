"""Sections 4.5 and 4.6: the two Green functions."""

from itertools import product
from typing import Any

import mpmath
import sympy as sp

from .catalogue import Catalogue, Check
from .derived import Derived, function_of
from .finite_support import FAR, arbitrary, on_finite, total
from .section4_series import generating, k0, k1, transform, transformed
from .statements import Confirmation, Instance, Sides, gap, meaning, same, sides, solved_for
from .symbols import (
    K0,
    K1,
    M1,
    M2,
    N1,
    N2,
    P1,
    Q0,
    Q1,
    A,
    B,
    D,
    Eq,
    H,
    I,
    applied,
    b,
    binom,
    d,
    delta,
    everywhere,
    exp,
    fact,
    g,
    h,
    over_v,
    p,
    q,
    r,
    s,
    term,
    v,
    z1,
    z2,
)  # fmt: skip

EQUATIONS = Catalogue()
add = EQUATIONS.add
ALL = (N1, N2, M1, M2)
OFF_AXIS = [(2, 1, 2, 1), (3, 2, 1, 4), (0, 1, 0, 1), (1, 2, 2, 2), (2, 1, 2, 3), (1, 1, 1, 2), (1, 2, 2, 1)]

# fmt: off

def point_source(state: int, Q: Any) -> Check:
    """The derived lattice operator, applied to the values of the derived Green function."""

    def check(eq: Any, derived: Derived) -> Any:
        spelt = meaning(eq, {applied(state, Q.__name__): function_of(derived.operator(state, Q, M1, M2), *ALL)})
        for numbers in derived.numbers:
            points = OFF_AXIS + [(0, 0, 0, 0), (2, 0, 1, 1)]*(state == 0)
            yield numbers.compare(spelt, ALL, points, {Q: numbers.green(f"S{state}")}, scale=1e-3)

    return check


def green_sum(state: int, Q: Any, unknown: sp.Expr, source: Any) -> Check:
    """For a source of finite support, the operator must turn the printed sum into minus that source."""

    def check(eq: Any, derived: Derived) -> Any:
        distant = [(FAR, 1), (1, FAR)]
        table = {point: sp.prime(place) for place, point in enumerate([*product(range(3), repeat=2), *distant], 1)}
        strength = {source: lambda *point: table.get(point, 0)}
        solution = function_of(on_finite(solved_for(eq, unknown), strength))
        moved = function_of(meaning(derived.operator(state, unknown.func), {unknown.func: solution}))
        for numbers in derived.numbers:
            for point in ((1, 2), (0, 1), (2, 1), *distant):
                relation = Eq(moved(*point), -sp.S(strength[source](*point)))
                yield numbers.compare(relation, (), [()], {Q: numbers.green(f"S{state}")})

    return check


def along_curves(state: int, index: int, source: sp.Expr) -> Check:
    def check(eq: Any, derived: Derived) -> Any:
        return same(eq, derived.state(state).equations[index].xreplace({H(z1, z2): source}))

    return check


def constants(derived: Derived, state: int) -> dict[sp.Symbol, sp.Expr]:
    return {name: curve.diff(v) for name, curve in zip((A, B), derived.state(state).curves, strict=True)}


def curves(state: int) -> Check:
    def check(eqs: Any, derived: Derived) -> Any:
        triples = zip(eqs, (z1, z2), derived.state(state).curves, strict=True)
        return [Sides(solved_for(eq, z).xreplace(constants(derived, state)), curve) for eq, z, curve in triples]

    return check


def parameter(state: int) -> Check:
    return lambda eq, derived: same(eq, derived.state(state).curve_equations[0])


def a(z: sp.Symbol) -> sp.Expr:
    return d - (d + b)*z


POINT, MONOMIAL, f0n, P0n = -delta(N1, M1)*delta(N2, M2), z1**M1*z2**M2, term("f", 0, "n"), term("P", 0, "n")(N1, N2)
KAPPA, ZETA, X = 2*g*b/(d + b)**2, d/(d + b), 2*g*d/(d + b)**2
AS_MONOMIAL = {H: lambda x, y: x**M1*y**M2}

add("63", "Q", Eq(applied(0, "Q_0")(*ALL), POINT), used_by="64")(point_source(0, Q0))
add("64", "greensol", Eq(P0n, everywhere(f0n(M1, M2)*Q0(*ALL), M1, M2)))(green_sum(0, Q0, P0n, f0n))
add("65", "K0def", generating(k0, Q0(*ALL)), used_by="66")(transform(k0, Q0(*ALL), 0))


@add("66", "K0eq", Eq(a(z1)*D(k0, z1) + a(z2)*D(k0, z2) + g*(z1 + z2 - 2)*k0, -MONOMIAL))
def pde0(eq: Any, derived: Derived) -> Any:
    return meaning(same(eq, derived.state(0).pde), AS_MONOMIAL)


add("67", "z1s", Eq(D(z1, s), a(z1)))(along_curves(0, 0, MONOMIAL))
add("68", "z2s", Eq(D(z2, s), a(z2)))(along_curves(0, 1, MONOMIAL))
add("69", "K0s", Eq(D(K0(s), s), -g*(z1 + z2 - 2)*K0(s) - MONOMIAL))(along_curves(0, 2, MONOMIAL))
add("70", None, [Eq(z1, ZETA + A*v), Eq(z2, ZETA + B*v)])(curves(0))
add("71", None, Eq(v, exp(-(d + b)*s)), used_by="72")(parameter(0))


@add("72", "K0de", Eq(D(K0(v)*v**KAPPA*exp(-g*(A + B)/(d + b)*v), v),
     1/(d + b)*v**(KAPPA - 1)*exp(-g*(A + B)/(d + b)*v)*(ZETA + A*v)**M1*(ZETA + B*v)**M2))
def exact_form0(eq: Any, derived: Derived) -> Any:
    return meaning(same(eq, derived.state(0).exact_form), AS_MONOMIAL).xreplace(constants(derived, 0))


@add("73", None, [Eq(A, z1 - ZETA), Eq(B, z2 - ZETA)])
def end_point(eqs: Any, derived: Derived) -> Any:
    return [sides(eq).xreplace(constants(derived, 0)) for eq in eqs]


@add("74", None, Eq(k0, 1/(d + b)*over_v(
     v**(KAPPA - 1)*exp(-g/(d + b)*(2*ZETA - z1 - z2)*(1 - v))*(ZETA*(1 - v) + v*z1)**M1*(ZETA*(1 - v) + v*z2)**M2)))
def solution0(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, k0), derived.greens[0].generating_function)


@add("75", "Q0", Eq(Q0(*ALL), exp(-X)/(d + b)*sp.Sum(
     1/fact(p)*(g/(d + b))**p*binom(M1, N1 - p)*ZETA**(M1 - N1 + p)
     * 1/fact(r)*(g/(d + b))**r*binom(M2, N2 - r)*ZETA**(M2 - N2 + r)
     * I(KAPPA + N1 - p + N2 - r, M1 + M2 - N1 - N2 + 2*p + 2*r + 1, X), (r, 0, N2), (p, 0, N1))))
def green0(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.greens[0].formula)


alpha, beta, x = sp.symbols("alpha beta x", positive=True)


@add("76", "Idef", [Eq(I(alpha, beta, x), over_v(v**(alpha - 1)*(1 - v)**(beta - 1)*exp(x*v))),
                    Eq(I(alpha, beta, x), sp.gamma(alpha)*sp.gamma(beta)/sp.gamma(alpha + beta)*sp.hyper([alpha],
                        [alpha + beta], x))])
def integral(eqs: Any, derived: Derived) -> Any:
    """Quadrature and the printed Kummer form, each against the program's I."""
    points = [(mpmath.mpf(5)/4, 3, -7), (2, mpmath.mpf(9)/2, 10), (7, 2, mpmath.mpf(1)/2)]
    return (derived.numbers[0].compare(eq, (alpha, beta, x), points, {}) for eq in eqs)


LP1 = applied(1, "P_1")(N1, N2)

add("77", "Q1", Eq(applied(1, "Q_1")(*ALL), POINT), used_by="91")(point_source(1, Q1))


@add("78", "LPh", Eq(LP1, -h(N1, N2)), used_by="82")
def general_source(eq: Any, derived: Derived) -> Any:
    law, source = arbitrary("P"), function_of(solved_for(eq, h(N1, N2)).xreplace({LP1: derived.operator(1, P1)}))
    return Instance(total(lambda i, j: meaning(source(i, j), {P1: law})), -derived.state(1).operator(total(law)))


@add("79", "hcon", Eq(everywhere(h(N1, N2)), sp.S.Zero))
def solvability(eq: Any, derived: Derived) -> Any:
    """The derived condition on H, with H as equation 81 defines it."""
    condition = gap(derived.state(1).solvability)
    # The literal h has no total, and would make both sides vanish.
    source = sp.Function("source")
    return Sides(meaning(gap(eq), {h: source}), meaning(condition, {H: transformed(source)}))


add("80", None, generating(k1, P1(N1, N2)), used_by="82")(transform(k1, P1(N1, N2), 1))
add("81", None, generating(H(z1, z2), h(N1, N2)), used_by="82")(transform(H(z1, z2), h(N1, N2), 1))


def pde_in(K: sp.Expr) -> sp.Eq:
    return Eq(d*(1 - z1)*D(K, z1) + d*(1 - z2)*D(K, z2) + g*(z1 - 1)*K, -H(z1, z2))


@add("82", "K1eq", pde_in(k0), corrected=pde_in(k1),
     remark="All three terms name $K_0$ where $K_1$ is meant. The equations that follow use $K_1$.")
def pde1(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.state(1).pde)


add("83", None, Eq(D(z1, s), d*(1 - z1)))(along_curves(1, 0, H(z1, z2)))
add("84", None, Eq(D(z2, s), d*(1 - z2)))(along_curves(1, 1, H(z1, z2)))
add("85", "K1s", Eq(D(K1(s), s), -g*(z1 - 1)*K1(s) - H(z1, z2)))(along_curves(1, 2, H(z1, z2)))
add("86", None, [Eq(z1, 1 + A*v), Eq(z2, 1 + B*v)])(curves(1))
add("87", None, Eq(v, exp(-d*s)), used_by="88")(parameter(1))


@add("88", "K1s2", Eq(D(K1(v)*exp(-A*g/d*v), v), H(z1, z2)/(d*v)*exp(-A*g/d*v)))
def exact_form1(eq: Any, derived: Derived) -> Any:
    """Here z1 and z2 are the moving point of the curve."""
    solved = derived.state(1)
    return Sides(solved.along(gap(eq)).xreplace(constants(derived, 1)), gap(solved.exact_form))


@add("89", None, Eq(k1, K1(1, 1)*exp((z1 - 1)*g/d)
     + 1/d*over_v(exp((z1 - 1)*g/d*(1 - v))/v*H(1 + (z1 - 1)*v, 1 + (z2 - 1)*v))))
def solution1(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.state(1).solution)


def summed_with_h(kernel: sp.Expr) -> sp.Expr:
    return everywhere(h(p, q)*kernel.xreplace({M1: p, M2: q}), p, q)


def general_solution(derived: Derived) -> sp.Expr:
    """The derived null vector's law, with weight K_1(1, 1), plus the derived Green sum."""
    null_law = derived.slow.law("S1").rhs/derived.slow.r("S1")
    return K1(1, 1)*null_law + summed_with_h(derived.greens[1].formula.rhs)


@add("90", "P1h", Eq(P1(N1, N2), K1(1, 1)*exp(-g/d)*(g/d)**N1/fact(N1)*delta(N2, 0) + exp(-g/d)*everywhere(
     h(p, q)/d*binom(q, N2)*sp.Sum((g/d)**r/fact(r)*binom(p, N1 - r)*I(N1 + N2 - r, p + q - N1 - N2 + 2*r + 1, g/d),
     (r, 0, N1)), p, q)))
def coefficients1(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, P1(N1, N2)), general_solution(derived))


add("91", None, Eq(P1(N1, N2), everywhere(Q1(*ALL)*h(M1, M2), M1, M2)))(green_sum(1, Q1, P1(N1, N2), h))


@add("92", None, Eq(Q1(*ALL), exp(-g/d)/d*binom(M2, N2)*sp.Sum(
     (g/d)**r/fact(r)*binom(M1, N1 - r)*I(N1 + N2 - r, M1 + M2 - N1 - N2 + 2*r + 1, g/d), (r, 0, N1))),
     domain=N2 > 0)
def green1(eq: Any, derived: Derived) -> Any:
    return same(eq, derived.greens[1].formula)


@add("93", "P1hN20", Eq(P1(N1, 0), K1(1, 1)*exp(-g/d)*(g/d)**N1/fact(N1) + exp(-g/d)*everywhere(
     h(p, q)/d*sp.Sum((g/d)**r/fact(r)*binom(p, N1 - r)*I(N1 - r, p + q - N1 + 2*r + 1, g/d), (r, 0, N1)), p, q)))
def on_axis(eq: Any, derived: Derived) -> Any:
    return Sides(solved_for(eq, P1(N1, 0)), general_solution(derived).xreplace({N2: sp.S.Zero}))


S, FRONT = sp.Symbol("s", integer=True, positive=True), h(p, q)/d*(g/d)**N1/fact(N1)
MIDDLE = everywhere(FRONT*over_v(exp(-g/d*(1 - v))/v*(1 - v)**(p + q + N1)), p, q)


@add("94", "rN1term", [
     Eq(exp(-g/d)*everywhere(FRONT*I(0, p + q + N1 + 1, g/d), p, q), MIDDLE),
     Eq(MIDDLE, everywhere(FRONT*sp.Sum((-1)**S*exp(-g/d)*binom(p + q, S)*I(S, N1 + 1, g/d), (S, 1, p + q)), p, q))])
def convergent_form(eqs: Any, derived: Derived) -> Any:
    """The first three members are the derived singular term, and the last is its derived convergent form."""
    green = derived.greens[1]
    singular = summed_with_h(green.row_parts()[1])
    yield [Sides(member, singular) for member in (*eqs[0].args, eqs[1].lhs)]
    yield Sides(eqs[1].rhs, summed_with_h(green.convergent_term()))
    yield Confirmation(*eqs[1].args)
