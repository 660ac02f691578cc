"""A finite region of counts: a box with its far corner cut off."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.precision import Array

# Sizes are capped here, so that the bytes that they need are still a double.
_UNCOUNTABLE = 10**250


@dataclass(frozen=True)
class Region:
    """Upper limits on each independent count, and last on their total. Each limit is a face."""

    limits: tuple[int, ...]

    def size(self) -> float:
        *tops, total = self.limits
        return float(min(math.prod(top + 1 for top in tops), math.comb(total + len(tops), len(tops)), _UNCOUNTABLE))

    def points(self) -> Array:
        """In lexicographic order."""
        *tops, total = self.limits
        points = np.zeros((1, 0), dtype=np.int64)
        for top in tops:
            sizes = np.minimum(top, total - points.sum(axis=1)) + 1
            last = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            points = np.column_stack([np.repeat(points, sizes, axis=0), last])
        return points

    def union(self, other: "Region") -> "Region":
        return Region(tuple(map(max, self.limits, other.limits)))

    def widened(self, fraction: float) -> "Region":
        return Region(tuple(limit + 3 + int(fraction * limit) for limit in self.limits))
