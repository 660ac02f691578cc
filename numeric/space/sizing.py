"""Choose the region of counts: a first guess from the rate equations, then growth where probability leaks."""

import math

import numpy as np

from ...models import Model
from ..base.precision import Array
from .basins import landmarks
from .builder import require_room
from .coordinates import Start, coordinates
from .lattice import Lattice
from .region import Region

# Poisson tails for a first region: far below rounding, which saves a round, and just at it, for a dear lattice.
DEEP_TAIL, SHALLOW_TAIL = 1e-19, 1e-15
# Even an absent species gets the tail of this mean.
_LEAST_MEAN = 0.5
# A face moves a tenth further than its tail suggests, to save a round, but by at most this multiple of its limit.
_OVERSHOOT, _LONGEST_MOVE = 1.1, 1.5
# The limit on the total shields a face whose own limit is this near to it.
_SHIELDED = 0.9


def region_around(model: Model, points: list[Array], tail: float, start: Start | None = None) -> Region:
    """Room for a Poisson tail of probability `tail` beyond each point, and for the start."""
    start = start or (model.initial_state, model.initial_counts)
    free, depth = list(coordinates(model, start).free), -math.log(tail)

    def heights(counts: Array) -> Array:
        return np.r_[counts[free], counts[free].sum()]

    def beyond(mean: float) -> int:
        """Newton's method on the Chernoff bound: top log(top / mean) - top + mean = depth."""
        top = mean + math.sqrt(2 * mean * depth) + depth / 3
        for _ in range(4):
            top -= (top * math.log(top / mean) - top + mean - depth) / math.log(top / mean)
        return int(top) + 2

    means = np.maximum(np.max([heights(point) for point in points], axis=0), _LEAST_MEAN)
    stride = np.max([heights(np.array(t.jump)) for t in model.transitions], axis=0, initial=1)
    least = np.maximum(heights(np.array(start[1])), means) + 2 * stride
    return Region(tuple(max(beyond(float(mean)), int(low)) for mean, low in zip(means, least, strict=True)))


def likely_region(model: Model, tail: float, horizon: float | None = None) -> Region:
    return region_around(model, [counts for _, counts in landmarks(model, horizon).points], tail)


def first_region(model: Model, tail: float, horizon: float | None = None) -> Region:
    """The likely region, refused at once if its lattice cannot fit."""
    region = likely_region(model, tail, horizon)
    require_room(model, region, model.transitions)
    return region


def grown(lattice: Lattice, occupation: Array, excess: Array) -> Region:
    """Push out each face whose leak is `excess` times too large, by extrapolating the tail behind it."""
    limits = list(lattice.region.limits)
    for face in np.flatnonzero(~(excess <= 1)):
        limit, width = limits[face], max(3, limits[face] // 16)
        layer = (limit - lattice.height(int(face))) // width
        outer, inner = (abs(occupation[layer == k]).sum() for k in (1, 2))
        steps = float(limit)
        if 0 < outer < inner and np.isfinite(excess[face]):
            steps = _OVERSHOOT * width * math.log(10 * excess[face]) / (math.log(inner) - math.log(outer))
        limits[face] += int(np.clip(steps, max(4, limit / 20), max(8, _LONGEST_MOVE * limit)))
    added = [new - old for new, old in zip(limits, lattice.region.limits, strict=True)]
    # A face hidden behind the one that leaked would leak next.
    hidden = [i for i, limit in enumerate(lattice.region.limits[:-1]) if limit >= _SHIELDED * lattice.region.limits[-1]]
    for i in hidden:
        limits[i] += max(0, added[-1] - added[i])
    limits[-1] += max(0, max(added[:-1]) - added[-1])
    return Region(tuple(limits))
