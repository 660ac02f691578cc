"""Choose the grid of Cauchy's formula from the law's own tail, or refuse one that would be too large."""

import math

import numpy as np
from scipy.fft import next_fast_len

from ...models import Model
from ..base.memory import TooLarge, memory_bytes
from ..space.basins import landmarks
from ..space.coordinates import coordinates
from .cauchy import Shape, Torus, Transform

# In multiplications of balls, of which a million take under a second. The tail of one species is found by trial,
# which must end soon. The joint grid is known before it is tried, so it may take minutes.
_MOST_TRIAL_WORK, _MOST_WORK = 1.5e7, 3e8
# One transform of a longer line would not be interrupted within a second: in doubles, and in balls.
_LONGEST, _LONGEST_WITH_DIGITS = 500_000, 30_000
# A ball with its Python object and its copies; and what it costs to make one and round it.
_BYTES_PER_VALUE, _WORK_PER_VALUE = 400, 10
# A tail that falls geometrically tells how far to go. A step is kept between these, with a tenth to spare.
_LEAST_GROWTH, _MOST_GROWTH, _SPARE = 1.5, 4.0, 1.1
# An alias of more than this says nothing about the slope of the tail.
_GROSS = 0.1


def _fast(size: float) -> int:
    return next_fast_len(max(2, math.ceil(size)), real=True)


def _first_sizes(model: Model, time: float | None, torus: Torus) -> list[float]:
    """Room for a Poisson tail beyond where the rate equations lead, by Bernstein's inequality."""
    means = np.max([counts for _, counts in landmarks(model, time).points], axis=0).clip(0)
    depth = torus.places * math.log(10)
    return list(means + np.sqrt(2 * means * depth) + depth / 3)


def _require_room(torus: Torus, sizes: list[float], most_work: float) -> Shape:
    """The shape of a grid with at least these sizes."""
    if max(sizes) <= (_LONGEST if torus.digits is None else _LONGEST_WITH_DIGITS):
        shape = tuple(1 if size == 1 else _fast(size) for size in sizes)
        values = math.prod(shape) * torus.function.size
        if values * _BYTES_PER_VALUE <= memory_bytes() and torus.work(shape) + values * _WORK_PER_VALUE <= most_work:
            return shape
    sides = " by ".join(f"{size:.0f}" for size in sizes if size > 1)
    raise TooLarge(f"the law is known, but its probabilities need a grid of {sides} counts or more, which is too large")


def _covering(torus: Torus, sizes: list[float], most_work: float) -> tuple[Transform, float]:
    """Grow each axis of more than one point until its aliased mass is lost in rounding. Gives a bound on that mass."""
    while True:
        shape = _require_room(torus, sizes, most_work)
        transform, bound, enough = torus.transform(shape), 0.0, True
        for axis in (axis for axis, size in enumerate(shape) if size > 1):
            seen, unseen = torus.aliased(transform, axis)
            bound, wanted = bound + seen + unseen, unseen + torus.effort.tolerance
            if seen > wanted:
                growth = _SPARE * math.log(wanted) / math.log(min(seen, _GROSS))
                sizes[axis], enough = shape[axis] * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH), False
        if enough:
            return transform, bound


def _reach(torus: Torus, first: list[float], axis: int) -> float:
    """How far the law of one species stands above its rounding."""
    transform, _ = _covering(torus, [size if i == axis else 1 for i, size in enumerate(first)], _MOST_TRIAL_WORK)
    floor = max(sum(map(transform.floor, range(torus.function.size))), torus.effort.tolerance)
    return _SPARE * np.flatnonzero(transform.marginal(axis).astype(float) > floor).max(initial=0) + 2


def whole_transform(model: Model, time: float | None, torus: Torus) -> tuple[Transform, float]:
    """The transform on a grid that holds the whole law, and a bound on the mass that lies beyond it.

    A species that a conservation law fixes is summed over, on an axis of one point.
    """
    free = coordinates(model, (model.initial_state, model.initial_counts)).free
    first = [size if axis in free else 1 for axis, size in enumerate(_first_sizes(model, time, torus))]
    if len(free) == 1:
        return _covering(torus, first, _MOST_TRIAL_WORK)
    sizes = [_reach(torus, first, axis) if axis in free else 1 for axis in range(len(first))]
    return _covering(torus, sizes, _MOST_WORK)
