"""Appendix A: the PDEs as a hyperbolic system."""

import operator
from functools import reduce
from itertools import chain
from typing import Any

import sympy as sp

from .catalogue import Catalogue
from .derived import Derived
from .section4_series import k0, k1, k2
from .statements import Sides, entrywise, gap, same
from .symbols import D, Eq, b, d, g, u, z1, z2

EQUATIONS = Catalogue()
add = EQUATIONS.add

# Matrices and vectors are symbols that do not commute, until a check gives them their entries.
A, B, C, R, Ap, Cp, Chat, K, V, dvec = sp.symbols("A B C R Aprime Cprime Chat Kvec vvec dvec", commutative=False)
K_1, K_2, R_1, R_2, V_along = (sp.Symbol(name, commutative=False) for name in (
    r"\partial{}_{z_1}\vec{K}", r"\partial{}_{z_2}\vec{K}", r"\partial{}_{z_1}R", r"\partial{}_{z_2}R",
    r"\mathrm{d}\vec{v}/\mathrm{d}z_2"
))  # fmt: skip
UNKNOWNS = sp.Matrix([sp.Function(f"v_{i}")(z1, z2) for i in range(3)])

# fmt: off

def entries(expression: sp.Expr, derived: Derived, functions: sp.Matrix | None = None) -> sp.Matrix:
    """Evaluate with the derived matrices. K is `functions`, by default the three generating functions."""
    form, vector = derived.matrices, sp.Matrix([k0, k1, k2]) if functions is None else functions
    along = UNKNOWNS.diff(z2) + sp.diag(*form.speeds)*UNKNOWNS.diff(z1)
    known = {A: form.A, B: form.B, C: form.C, R: form.R, Ap: form.A_prime, Cp: form.C_prime, Chat: derived.coupling,
             K: vector, K_1: vector.diff(z1), K_2: vector.diff(z2), R_1: form.R.diff(z1), R_2: form.R.diff(z2),
             V: UNKNOWNS, V_along: along, dvec: sp.zeros(3, 1)}

    def value(node: Any) -> Any:
        if node.is_Matrix or not node.has(*known):
            return node
        if node.is_Pow:
            return value(node.base).inv(method="ADJ").applyfunc(sp.factor)**-node.exp
        return known[node] if node.is_Symbol else reduce(operator.add if node.is_Add else operator.mul,
            map(value, node.args))

    return sp.Matrix(value(expression))


def both_sides(eq: sp.Eq, derived: Derived, functions: sp.Matrix | None = None) -> sp.Matrix:
    return entries(eq.lhs, derived, functions) - entries(eq.rhs, derived, functions)


def holds(eq: sp.Eq, derived: Derived, functions: sp.Matrix | None = None) -> list[Sides]:
    return entrywise(entries(eq.lhs, derived, functions), entries(eq.rhs, derived, functions))


def matrix(*rows: list[Any]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(rows)


@add("A.1", None, Eq(A*K_1 + B*K_2, C*K + dvec), used_by="A.2")
def system(eq: Any, derived: Derived) -> Any:
    """Any forcing vector must come out on the right side; for the switch itself it is zero."""
    return [entrywise(both_sides(eq, derived), sp.Matrix([gap(pde) for pde in derived.pdes])),
        Sides(gap(eq).xreplace({dvec: 0}) - gap(eq).xreplace({dvec: 1}), 1)]


@add("A.2", None, [
     Eq(A, matrix([d - (d + b)*z1, 0, 0], [b, d*(1 - z1), 0], [0, 0, d*(1 - z1)])),
     Eq(B, matrix([d - (d + b)*z2, 0, 0], [0, d*(1 - z2), 0], [b, 0, d*(1 - z2)])),
     Eq(C, matrix([-g*(z1 + z2 - 2), -u*z1, -u*z2], [0, -(g*(z1 - 1) - u), 0], [0, 0, -(g*(z2 - 1) - u)])),
     Eq(dvec, matrix([0], [0], [0]))])
@add("A.3", None, [Eq(Ap, B**-1*A), Eq(Ap, matrix(
     [(d - (d + b)*z1)/(d - (d + b)*z2), 0, 0],
     [b/(d*(1 - z2)), (1 - z1)/(1 - z2), 0],
     [-b*(d - (d + b)*z1)/(d*(1 - z2)*(d - (d + b)*z2)), 0, (1 - z1)/(1 - z2)]))])
def matrices(eqs: Any, derived: Derived) -> Any:
    # The forcing is zero, which would hide a wrong factor in front of it.
    factors = [Sides(eq.lhs.xreplace({dvec: 1}), 1) for eq in eqs if eq.lhs.has(dvec)]
    return chain(factors, (holds(eq, derived) for eq in eqs))


def eigenvectors(sign: int) -> sp.Eq:
    return Eq(R, matrix([0, 0, -d*(z1 - z2)/(d*(z1 - 1) + b*z1)], [0, 1, sign*(d - (d + b)*z2)/(d - (d + b)*z1)],
        [1, 0, 1]))


@add("A.4", None, eigenvectors(+1), corrected=eigenvectors(-1),
     remark="The middle entry of the last column has the wrong sign, so that column is no eigenvector. "
            "Equation A.7 fits the corrected matrix.")
def eigensystem(eq: Any, derived: Derived) -> Any:
    form = derived.matrices
    return [entrywise(form.A_prime*eq.rhs, eq.rhs*sp.diag(*form.speeds)), holds(eq, derived)]


@add("A.5", None, [Eq(Cp, B**-1*C), Eq(K, R*V)], used_by="A.6")
def change_of_unknowns(eqs: Any, derived: Derived) -> Any:
    return (holds(eq, derived, derived.matrices.R*UNKNOWNS) for eq in eqs)


@add("A.6", None, [Eq(V_along, Chat*V), Eq(Chat, R**-1*Cp*R)],
     corrected=[Eq(V_along, Chat*V), Eq(Chat, R**-1*(Cp*R - R_2 - Ap*R_1))],
     remark="The matrix $R$ depends on $z$, so its derivatives belong in the coupling that is defined after "
            "this equation. "
            "The coefficients of A.7 already include them.")
def along_characteristics(eqs: Any, derived: Derived) -> Any:
    """With K = R v, the derived PDEs must be B R times the printed system."""
    yield holds(eqs[1], derived)
    form = derived.matrices
    yield entrywise(entries(A*K_1 + B*K_2 - C*K, derived, form.R*UNKNOWNS), form.B*form.R*both_sides(eqs[0], derived))


v0, v1, v2 = (sp.Function(f"v_{i}")(z2) for i in range(3))
SLOPE = sp.Symbol(r"\mathrm{d}z_1/\mathrm{d}z_2")


def written_out(last: sp.Expr) -> list[sp.Eq]:
    return [
        Eq(D(v0, z2), ((g + u)*z1 - g*z2)/(d*(z1 - z2))*v0 + u*z1*(z1 - 1)/(d*(z1 - z2)*(z2 - 1))*v1
           + (-d*g*(z1 - 1)**2 + b*(d - (g + u)*z1 + g*z1*z2))/(d*(z2 - 1)*(d*(z1 - 1) + b*z1))*v2),
        Eq(SLOPE, (1 - z1)/(1 - z2)),
        Eq(D(v1, z2), u*z2/(d*(z2 - z1))*v0 + (z1 - 1)*(-g*z1 + (g + u)*z2)/(d*(z2 - z1)*(z2 - 1))*v1
           + (d*g*(z2 - 1)**2 + b*(-d + (g + u)*z2 - g*z1*z2))/(d*(z2 - 1)*(d*(z1 - 1) + b*z1))*v2),
        Eq(SLOPE, (1 - z1)/(1 - z2)),
        Eq(D(v2, z2), (u*z1/(d*(z2 - z1)) + u/(d - (d + b)*z2))*v0
           + u*z1*(d*(z1 - 1) + b*z1)/(d*(z1 - z2)*(d - (b + d)*z2))*v1 + last*v2),
        Eq(SLOPE, (d - (d + b)*z1)/(d - (d + b)*z2)),
    ]


LAST = (-u + g*(z1 + z2 - 2))/(d*(z2 - 1) + b*z2)


@add("A.7", "exactsol", written_out(LAST/(d*(z2 - 1))), corrected=written_out(LAST),
     remark="The last coefficient has a spare factor $d(z_2-1)$ in its denominator. Nothing later uses it.")
def explicit_system(eqs: Any, derived: Derived) -> Any:
    changes = derived.coupling*sp.Matrix([v0, v1, v2])
    for i, unknown in enumerate((v0, v1, v2)):
        yield same(eqs[2*i], Eq(D(unknown, z2), changes[i]))
        yield same(eqs[2*i + 1], Eq(SLOPE, derived.matrices.speeds[i]))
