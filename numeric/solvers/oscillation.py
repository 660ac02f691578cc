"""Look for weakly damped oscillations in the spectrum of a generator.

They stand apart from the other modes, so Arnoldi's method sees them long before it has resolved the many
that lie nearer to zero. ARPACK would give only the resolved ones.
"""

from collections.abc import Callable

import numpy as np

from ..base.precision import EPSILON, Array

# Enough for an isolated mode to stand out, at one solve a step.
_STEPS = 56


def highest_frequency(decay: float, exits: Array) -> float:
    """Of any mode that decays no faster than this: Gershgorin's bound, or that of Dmitriev and Dynkin."""
    return float(min(np.sqrt(2 * decay * exits.max()), decay * len(exits) / np.pi))


def rough_modes(inverse: Callable[[Array], Array], x: Array) -> Array:
    """Rough eigenvalues above the real axis, of the matrix with this inverse, among those that x excites.

    Arnoldi's method, with Gram-Schmidt done twice: the eigenvalues of H = Q^T inverse Q, for a Krylov basis Q.
    """
    basis, projected = np.zeros((_STEPS, len(x))), np.zeros((_STEPS, _STEPS))
    for step in range(_STEPS):
        basis[step] = x / np.linalg.norm(x)
        x = inverse(basis[step])
        for _ in range(2):
            overlap = basis[: step + 1] @ x
            projected[: step + 1, step] += overlap
            x = x - overlap @ basis[: step + 1]
        if np.linalg.norm(x) <= EPSILON * abs(projected).max():
            break
        projected[step + 1 : step + 2, step] = np.linalg.norm(x)
    values = np.linalg.eigvals(projected)
    return 1 / values[values.imag < -EPSILON * abs(values).max()]
