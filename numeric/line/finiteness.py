"""The closed equations have a solution even where the moments are infinite, or depend on the start."""

from collections.abc import Sequence
from typing import Any

import flint
import numpy as np
import sympy as sp

from ...models import Model, OutOfReach
from ...symbolic.moments.given import MomentsGiven, n
from .banded import Couplings
from .window import Window

# Rounding and the cut at the window's ends stay far below this share of the other sums at the same count.
_NEGATIVE = 1e-9
# Multiples of the window's top at which to look for growth that the window does not reach.
_FAR = 10, 10**3, 10**6


def require_forgetful(model: Model, weights: Sequence[int]) -> None:
    """No sum of the counts may be conserved, other than the given one: its value would be lost."""
    rows = [[0] * (len(model.states) + len(model.species))]
    for t in (t for t in model.transitions if model.evaluate(t.propensity) != 0):
        rows.append([*((s == t.after) - (s == t.before) for s in model.states), *t.jump])
        rows.append(
            [
                *[0] * len(model.states),
                *(t.jump_law.direction if model.jump_law(t).mean_size else rows[0][: len(weights)]),
            ]
        )
    moves = np.array(rows, dtype=float)
    switching, jumps = np.hsplit(moves, [len(model.states)])
    conserved = len(weights) - np.linalg.matrix_rank(moves) + np.linalg.matrix_rank(switching)
    if conserved > (not np.any(jumps @ weights)):
        raise OutOfReach("a sum of the counts other than the given one is conserved")


def _grows_in_place(couplings: Couplings, count: int) -> bool:
    """Whether some moment grows faster at this count than the process leaves it."""
    block = np.array(couplings.at(0, count).tolist(), dtype=float)
    if not np.all(np.isfinite(block)):
        return False
    rates = np.linalg.eigvals(block)
    return bool(rates.real.max() > _NEGATIVE**0.5 * abs(rates).max())


def _turns_negative(system: MomentsGiven, counts: range, columns: list[Any]) -> bool:
    """Sums of positive terms obey a system of M-matrix type, whose solution is positive just when it is stable."""
    wanted = list(system.moments.values())
    degree = max(sp.degree(part, n) for parts in wanted for part in parts.values())
    readers = [flint.arb_mat(len(wanted), len(system.rows)) for _ in range(degree + 1)]
    for i, parts in enumerate(wanted):
        for j, part in parts.items():
            for (power,), c in sp.Poly(part, n).terms():
                readers[power][i, j] = flint.arb(int(c.p)) / int(c.q)
    for count, column in zip(counts, columns, strict=True):
        values = sum((reader * column * count**power for power, reader in enumerate(readers)), readers[0] * column * 0)
        if (least := min(x.mid() for x in values.entries())) < 0:
            scale = max(abs(x.mid()) for x in column.entries())
            if least < -_NEGATIVE * scale:
                return True
    return False


def require_finite(system: MomentsGiven, couplings: Couplings, window: Window, columns: list[Any]) -> None:
    far = (count for factor in _FAR if (count := factor * window.counts.stop) <= window.ceiling)
    if any(_grows_in_place(couplings, count) for count in far) or _turns_negative(system, window.counts, columns):
        raise OutOfReach(f"at these rates some moments up to order {system.order} are infinite")
