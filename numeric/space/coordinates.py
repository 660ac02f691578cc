"""The counts that are independent, once the conservation laws have fixed the others."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...models import Model
from ...symbolic.moments.conserved import conserved_sums
from ..base.precision import Array

Start = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Coordinates:
    """The independent species, and the others through the conservation laws: offsets[state] + free @ slopes."""

    free: tuple[int, ...]
    slopes: Array
    offsets: Array


@lru_cache(maxsize=32)
def coordinates(model: Model, start: Start) -> Coordinates:
    size = len(model.species)
    # One species always stays free, so that a region has a shape.
    fixed = dict(list(conserved_sums(model, *start).items())[: size - 1])
    free = tuple(i for i in range(size) if i not in fixed)
    slopes, offsets = np.eye(size)[list(free)], np.zeros((len(model.states), size))
    for species, (weights, totals) in fixed.items():
        slopes[:, species] = [-float(weights[i]) for i in free]
        offsets[:, species] = [float(total) for total in totals]
    return Coordinates(free, slopes, offsets)
