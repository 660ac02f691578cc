"""Invert the operator of one switch state by the method of characteristics.

The operator is a(z).grad + c(z) with affine a. Its curves dz/ds = a(z) run into a fixed point z*,
which they reach at v = exp(-rate s) = 0.
"""

from functools import lru_cache

import sympy as sp

from ...models import AccuracyError, Model, OutOfReach
from ...models.reaction import Transition
from ..equations.generator import Generator, generator, split
from ..notation.symbols import at, v
from .inverse import Characteristics


def _require_affine(part: Generator, state: str) -> None:
    z = part.names.z
    for transition in part.transitions:
        own = Generator(part.names, (transition,)).block(state, state)
        drifts = [own.coefficient(i) for i in range(len(z))]
        if own.order > 1 or not all(a.is_polynomial(*z) and sp.Poly(a, *z).total_degree() <= 1 for a in drifts):
            fault = "makes the PDE second order or higher" if own.order > 1 else "bends the characteristics"
            raise OutOfReach(f"reaction '{transition.reaction}' {fault} in state {state}")


def _polynomial_potential(excess: sp.Expr, slopes: sp.Matrix, y: sp.Matrix) -> sp.Expr:
    """Solve (slopes y).grad(potential) = -excess by undetermined coefficients."""
    degree = sp.Poly(excess, *y).total_degree()
    if slopes.is_diagonal():
        return sp.Add(
            *(
                sp.factor(-c / slopes.diagonal().dot(powers)) * sp.prod(a**n for a, n in zip(y, powers, strict=True))
                for powers, c in sp.Poly(excess, *y).terms()
                if any(powers)
            )
        )
    basis = sorted(sp.itermonomials(list(y), degree, 1), key=sp.default_sort_key)
    unknowns = [sp.Dummy() for _ in basis]
    trial = sp.Matrix(unknowns).dot(basis)
    mismatch = sp.Poly(sp.Matrix([trial]).jacobian(y).dot(slopes * y) + excess, *y)
    (values,) = sp.linsolve([c for powers, c in mismatch.terms() if any(powers)], unknowns)
    return sp.Add(*(sp.factor(value) * term for value, term in zip(values, basis, strict=True)))


def _burst_potential(term: sp.Expr, slope: sp.Expr, a: sp.Symbol) -> sp.Expr:
    """The same for a burst, whose term has one simple pole in one variable and gives a logarithm."""
    top, bottom = sp.fraction(sp.cancel((term.subs(a, 0) - term) / (slope * a)))
    return sp.factor(top / bottom.diff(a)) * sp.log(1 + sp.factor(bottom.diff(a) / bottom.subs(a, 0)) * a)


def _potential(part: Generator, state: str, slopes: sp.Matrix, fixed: tuple[sp.Expr, ...]) -> sp.Expr:
    z, y = part.names.z, sp.Matrix([sp.Dummy(real=True) for _ in fixed])

    def multiplier(chosen: Generator) -> sp.Expr:
        return at(chosen.block(state, state).coefficient(), z, sp.Matrix(fixed) + y)

    def bursts(transition: Transition) -> bool:
        return transition.jump_law.is_random and transition.before == transition.after == state

    excess = multiplier(part.only(lambda transition: not bursts(transition)))
    potential = _polynomial_potential(excess, slopes, y) if excess.has(*y) else sp.S.Zero
    for transition in part.only(bursts).transitions:
        if not slopes.is_diagonal() or any(transition.jump_law.step):
            raise OutOfReach(f"reaction '{transition.reaction}' mixes a burst with other changes")
        term = multiplier(Generator(part.names, (transition,)))
        potential += sum(_burst_potential(term, slopes[i, i], a) for i, a in enumerate(y) if term.has(a))
    return at(potential, y, [point - centre for point, centre in zip(z, fixed, strict=True)])


def _propagator(slopes: sp.Matrix, rate: sp.Expr) -> sp.Matrix:
    """exp(slopes s) at s = -log(v)/rate."""
    if slopes.is_diagonal():
        return sp.diag(*(v ** sp.factor(-slope / rate) for slope in slopes.diagonal()))
    basis, jordan = slopes.jordan_form()
    diagonal = sp.diag(*jordan.diagonal())
    nilpotent = -(jordan - diagonal) * sp.log(v) / rate
    shear = sum((nilpotent**n / sp.factorial(n) for n in range(1, slopes.rows)), sp.eye(slopes.rows))
    return basis.applyfunc(sp.factor) * _propagator(diagonal, rate) * shear * basis.inv().applyfunc(sp.factor)


@lru_cache(maxsize=256)
def solve_state(part: Generator, state: str) -> Characteristics:
    """The characteristics of one diagonal block of a generator."""
    _require_affine(part, state)
    operator, z = part.block(state, state), part.names.z
    drift = sp.Matrix([operator.coefficient(i) for i in range(len(z))])
    slopes = drift.jacobian(z).applyfunc(sp.factor)
    if sp.cancel(slopes.det()) == 0:
        raise OutOfReach(f"in state {state} some species is never removed, so the characteristics reach no fixed point")
    fixed = tuple(slopes.LUsolve(-at(drift, z, [0] * len(z))).applyfunc(sp.factor))
    rate = -slopes[0, 0]
    curves = tuple(sp.Matrix(fixed) + _propagator(slopes, rate) * (sp.Matrix(z) - sp.Matrix(fixed)))
    leak = sp.factor(-at(operator.coefficient(), z, fixed) / rate)
    potential = _potential(part, state, slopes, fixed)
    found = Characteristics(part.names, state, operator, fixed, rate, curves, leak, potential)
    if found.residual() != 0:
        raise AccuracyError(f"the solution for state {state} fails when substituted back into its PDE")
    return found


def characteristics(model: Model, state: str, parameter: str | None = "u") -> Characteristics:
    """Invert the operator of one state by the method of characteristics.

        L K = -H   has the solution   K(z) = integral over v in (0, 1) of kernel(z, v) H(curve(z, v))

    The result has `.equations`, `.curves`, `.exact_form`, `.solution`, `.solvability` and `.residual()`.

    Parameters
    ==========
    model : Model
        The reactions.
    state : str
        One of `model.states`.
    parameter : str or None
        The rate that is set to zero; None keeps them all.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> free = characteristics(load("exclusive"), "S0")
    >>> free.leak, free.fixed_point[0], free.residual()
    (2*b*g/(b + d)**2, d/(b + d), 0)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, sections 4.5 and 4.6.
    """
    model.state_index(state)
    return solve_state(generator(model) if parameter is None else split(model, parameter)[0], state)
