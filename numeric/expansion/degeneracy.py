"""The weights of the null vectors in a degenerate expansion.

Solvability at the next orders gives M(u) w(u) = r(u), where M holds the fluxes between the closed classes and,
in its last row, the normalisation. If the classes exchange probability only at a higher order, M(0) is
singular, and w at one order needs r at several.
"""

from collections.abc import Sequence
from fractions import Fraction

import flint

from ..base.precision import Array, to_fraction


def _exact_block(fluxes: Array, masses: Array) -> list[list[Fraction]]:
    """Each diagonal entry is minus the sum of its column, exactly, so that the rank is not lost to rounding."""
    block = [[to_fraction(entry) for entry in row] for row in fluxes]
    for j in range(len(block)):
        block[j][j] -= sum(row[j] for row in block)
    return [*block[:-1], [to_fraction(mass) for mass in masses]]


def weight_map(fluxes: Sequence[Array], masses: Sequence[Array]) -> list[list[Fraction]] | None:
    """The matrix that takes the stacked right sides of these orders to the leading weights, if they fix them."""
    blocks = [_exact_block(*pair) for pair in zip(fluxes, masses, strict=True)]
    classes, size = len(blocks[0]), len(blocks) * len(blocks[0])
    # The transposed block Toeplitz system, beside the unit vectors that pick out the leading weights.
    system = flint.fmpq_mat(size, size + classes)
    for row in range(size):
        for column in range(row // classes * classes + classes):
            entry = blocks[row // classes - column // classes][row % classes][column % classes]
            system[column, row] = flint.fmpq(entry.numerator, entry.denominator)
    for i in range(classes):
        system[i, size + i] = 1
    echelon, rank = system.rref()
    result = [[Fraction(0)] * size for _ in range(classes)]
    for row in range(rank):
        pivot = next(column for column in range(size + classes) if echelon[row, column] != 0)
        if pivot >= size:
            return None
        for i in range(classes):
            result[i][pivot] = Fraction(int(echelon[row, size + i].p), int(echelon[row, size + i].q))
    return result
