"""The operators of the series as recurrences for Taylor coefficients.

About a centre, let K(z) be the sum of k(m) y^m with y = z - centre. Then y^a d^b/dy^b turns k(m) into a falling
factorial times k(m - a + b). About its own fixed point, a state's operator needs no coefficient of higher degree, so
its inverse is a short recurrence that starts at m = 0.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ..equations.generator import Operator
from ..notation.powers import Powers
from ..notation.symbols import at, equation, indexed
from .scheme import Scheme

# The coefficient m of the result is the sum over offsets of stencil[offset](m) k(m + offset).
Stencil = Mapping[Powers, sp.Expr]


def indices(size: int) -> tuple[sp.Symbol, ...]:
    return indexed("m{}", size, integer=True, nonnegative=True)


def _stencil(terms: Sequence[tuple[Powers, sp.Expr]], z: Sequence[sp.Symbol], centre: Sequence[sp.Expr]) -> Stencil:
    m, found = indices(len(z)), dict[Powers, sp.Expr]()
    for orders, polynomial in terms:
        moved = at(polynomial, z, [y + c for y, c in zip(z, centre, strict=True)])
        for powers, coefficient in sp.Poly(moved, *z).terms():
            offset = tuple(b - a for a, b in zip(powers, orders, strict=True))
            falling = sp.Mul(*(sp.ff(i + step, b) for i, step, b in zip(m, offset, orders, strict=True)))
            found[offset] = found.get(offset, 0) + sp.factor(coefficient) * falling
    return {offset: weight for offset, weight in sorted(found.items(), reverse=True) if weight != 0}


@dataclass(frozen=True)
class Recurrence:
    """An operator as `top` over `bottom`. Only a burst gives a bottom other than 1."""

    top: Stencil
    bottom: Stencil


def recurrence(operator: Operator, centre: Sequence[sp.Expr]) -> Recurrence:
    z, poles = (
        operator.z,
        [sp.denom(sp.together(c)).as_independent(*operator.z, as_Add=False)[1] for _, c in operator.terms],
    )
    bottom = sp.lcm_list([sp.S.One, *poles])
    top = [(orders, sp.cancel(coefficient * bottom)) for orders, coefficient in operator.terms]
    return Recurrence(_stencil(top, z, centre), _stencil([((0,) * len(z), bottom)], z, centre))


def taylor_equations(plan: Scheme) -> list[sp.Eq]:
    """For each state that is solved, L K = -H in the coefficients k and h about its fixed point."""
    m, found = indices(len(plan.names.z)), []
    for state, solved in plan.solved.items():
        rule = recurrence(solved.operator, solved.fixed_point)
        k, h = (plan.names.function(letter, state, "n") for letter in "kh")
        left, right = (
            sp.Add(*(weight * name(*map(sp.Add, m, offset)) for offset, weight in stencil.items()))
            for name, stencil in ((k, rule.top), (h, rule.bottom))
        )
        found.append(equation(left, -right))
    return found
