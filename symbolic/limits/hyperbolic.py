"""The stationary PDEs of two species as a hyperbolic system, A dK/dz1 + B dK/dz2 = C K."""

from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ...models import Model, OutOfReach
from ..equations.generator import generator
from ..notation.display import Displayed
from ..notation.symbols import equation

# Beyond this, the rational eigenvectors no longer fit on a page.
_MOST_STATES = 4


def _named(name: str, matrix: sp.Matrix) -> sp.Eq:
    return equation(sp.MatrixSymbol(name, *matrix.shape), sp.ImmutableMatrix(matrix))


@dataclass(frozen=True, repr=False)
class MatrixForm(Displayed):
    """With K = R v, each v_i obeys dv_i/dz2 = sum of coupling[i, j] v_j along dz1/dz2 = speeds[i]."""

    z: tuple[sp.Symbol, ...]
    A: sp.Matrix
    B: sp.Matrix
    C: sp.Matrix
    R: sp.Matrix
    speeds: tuple[sp.Expr, ...]

    @property
    def A_prime(self) -> sp.Matrix:
        return self.B.LUsolve(self.A).applyfunc(sp.factor)

    @property
    def C_prime(self) -> sp.Matrix:
        return self.B.LUsolve(self.C).applyfunc(sp.factor)

    @property
    def coupling(self) -> sp.Matrix:
        """R depends on z, so its derivatives enter beside the similarity transform of C'."""
        driven = self.C_prime * self.R - self.R.diff(self.z[1]) - self.A_prime * self.R.diff(self.z[0])
        return (self.R.inv(method="ADJ").applyfunc(sp.factor) * driven.applyfunc(sp.factor)).applyfunc(sp.factor)

    @property
    def matrices(self) -> list[sp.Eq]:
        return [_named("A", self.A), _named("B", self.B), _named("C", self.C)]

    @property
    def eigensystem(self) -> list[sp.Eq]:
        speeds = [equation(sp.Symbol(f"sigma_{i}"), speed) for i, speed in enumerate(self.speeds)]
        return [_named("Aprime", self.A_prime), _named("R", self.R), *speeds]

    @property
    def equations(self) -> list[sp.Eq]:
        unknowns = [sp.Function(f"v_{i}")(self.z[1]) for i in range(len(self.speeds))]
        changes = self.coupling * sp.Matrix(unknowns)
        return [equation(sp.Derivative(v, self.z[1]), change) for v, change in zip(unknowns, changes, strict=True)]

    def displayed(self) -> Any:
        return [self.matrices, self.eigensystem]


def matrix_form(model: Model) -> MatrixForm:
    """The stationary PDEs of two species as one hyperbolic system, diagonalised along its characteristics.

        A dK/dz1 + B dK/dz2 = C K,   K = R v

    The result has `.A`, `.B`, `.C`, `.R`, `.speeds` and `.coupling`.

    Parameters
    ==========
    model : Model
        The reactions.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> matrix_form(load("exclusive")).speeds[0]
    (z1 - 1)/(z2 - 1)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, appendix A.
    """
    whole, size = generator(model), len(model.states)
    blocks = [[whole.block(after, before) for before in model.states] for after in model.states]
    if len(model.species) != 2 or size > _MOST_STATES or any(block.order > 1 for row in blocks for block in row):
        raise OutOfReach("the matrix form is derived for first-order PDEs in two species and up to four states")
    A, B, C = (sp.Matrix([[block.coefficient(axis) for block in row] for row in blocks]) for axis in (0, 1, None))
    if sp.cancel(B.det()) == 0:
        raise OutOfReach("the matrix form needs an invertible B")
    slopes, columns, speeds = B.LUsolve(A).applyfunc(sp.factor), [], []
    for speed in dict.fromkeys(reversed(list(slopes.diagonal()))):
        shifted = DomainMatrix.from_Matrix(slopes - speed * sp.eye(size)).to_field()
        for vector in reversed(shifted.nullspace(divide_last=True).to_Matrix().tolist()):
            columns.append([sp.factor(entry) for entry in vector])
            speeds.append(speed)
    if len(columns) != size:
        raise OutOfReach("the system lacks a full set of rational eigenvectors, so it cannot be diagonalised here")
    return MatrixForm(whole.names.z, A, B, -C, sp.Matrix(columns).T, tuple(speeds))
