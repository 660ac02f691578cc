"""Definitions and formulas that the paper gives in its text, without a number."""

from typing import Any

import sympy as sp

from .appendix_b import inner_sum, omega, rows
from .catalogue import Catalogue
from .derived import Derived, function_of
from .section3 import defined, moments
from .section4_first_order import P01, P10, SUMMED_ONCE, f11, summed_once, with_symm
from .section4_green import constants
from .statements import Sides, meaning, same, sides, solved_for
from .symbols import K0, K1, K2, M1, M2, N1, N2, P1, A, B, Eq, b, bar, d, everywhere, g, m, n, r0, r1, term, v, z1, z2

INLINE = Catalogue()
add = INLINE.add

# fmt: off

@add("after 7", None, Eq(r1, everywhere(P1(N1, N2))))
def bound_weight(eq: Any, derived: Derived) -> Any:
    free, _, other = defined(())
    return moments([free, eq, other], derived)


@add("after 10", None, Eq(bar(0, 1), everywhere(N1*P1(N1, N2))), corrected=defined((1,))[0],
     remark="The sum should run over $P_0$, as it does in equation 22. Nothing later is affected.")
def free_mean(eq: Any, derived: Derived) -> Any:
    return moments([eq, *defined((1,), (2,))[1:]], derived)


@add("before 11", None, Eq(bar(0, 1), r0*g/d))
def slow_mean(eq: Any, derived: Derived) -> Any:
    return same(eq, Eq(bar(0, 1), r0*derived.slow.conditional["S0"].diff(z1).xreplace({z1: 1, z2: 1})))


@add("after 47", None, [Eq(K2(z1, z2), K1(z2, z1)), Eq(K0(z1, z2), K0(z2, z1))])
def mirror(eqs: Any, derived: Derived) -> Any:
    symmetry = derived.series.scheme.images["S2"][1]
    for eq, state in zip(eqs, (2, 0), strict=True):
        original = (K0, K1, K2)[symmetry.states.index(state)]
        yield same(eq, Eq((K0, K1, K2)[state](z1, z2), original(*symmetry.arguments((z1, z2)))))


a = sp.Function("a")


@add("after 66", None, [Eq(a(z), d - (d + b)*z) for z in (z1, z2)])
def drift(eqs: Any, derived: Derived) -> Any:
    return [Sides(solved_for(eqs[i], a(z)), derived.state(0).operator.coefficient(i)) for i, z in enumerate((z1, z2))]


@add("before 89", None, [Eq(A, z1 - 1), Eq(B, z2 - 1)])
def end_point(eqs: Any, derived: Derived) -> Any:
    return [sides(eq).xreplace(constants(derived, 1)) for eq in eqs]


add("after 97", None, Eq(P01(N1, N2), SUMMED_ONCE + SUMMED_ONCE.xreplace({M1: M2})),
    corrected=Eq(P01(N1, N2), with_symm(SUMMED_ONCE)),
    remark="Here and after B.1, symm is explained as an exchange of $N_1^0$ and $N_2^0$, which only renames an index. "
           "It must exchange $N_1$ and $N_2$ as well; read so, equations 97 and 98 hold.")(summed_once)


@add("after 99", None, Eq(f11(N1, N2), -P10(N1, N2) + b*(N1 + 1)*term("P", 0, 1)(N1 + 1, N2)))
def second_source(eq: Any, derived: Derived) -> Any:
    return meaning(sides(eq), {f11: function_of(derived.source(1, 1, 0))})


@add("after B.4", None, Eq(omega, v*g/d))
def frequency(eq: Any, derived: Derived) -> Any:
    return inner_sum(rows(n + m)[-1:], derived, solved_for(eq, omega))
