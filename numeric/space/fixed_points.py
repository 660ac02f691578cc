"""The fixed points of the rate equations, found by many seeds that descend together."""

from itertools import combinations, islice

import numpy as np

from ..base.precision import Array
from .flows import TINY
from .rate_equations import HALF_MOLECULE, Drift, RateEquations

# Seeds start as far out as any lattice could reach. A count past the second has run away.
FAR, UNBOUNDED = 1e7, 1e12
# The seeds are as many as this number of rates at each step allows, within these bounds.
_RATES_PER_STEP, _SEEDS = 100_000, (6, 192)
# Steps in log(1 + count). The first crosses the whole range in 40 steps; the second does not skip a narrow basin.
_STRIDE, _FINE_STRIDE = 0.4, 0.03
# A seed has settled once its step is this short while dt spans so many of the slowest lifetimes that it is Newton's.
_MOST_STEPS, _SETTLED, _NEWTON_HORIZON = 100, 1e-6, 1e6
# The next dt aims a little past the stride, and changes by a bounded factor so that one odd step cannot derail it.
_AIM, _DT_CHANGE = 1.5, (0.25, 10)
# A count that is held this closely at a step in its law has settled. Its reach regrows more slowly than it is halved.
_PINNED, _REGROWTH = 1e-3, 1.1
# A slope that changes the velocity by less than this share of the steepest one is rounding.
_FLAT = 1e-12
# The error of following the equations, relative to the count.
_PATH_ERROR = 0.01
# Keeps the share of a move defined where a species starts at zero.
_SLACK = 1e-9


def near(counts: Array, others: Array) -> bool:
    """Within about one Poisson deviation, or within the error of following the equations."""
    return bool(np.all(abs(counts - others) <= HALF_MOLECULE + np.maximum(_PATH_ERROR * others, np.sqrt(others))))


def joined(known: list[Array], found: list[Array]) -> list[Array]:
    known = list(known)
    for point in found:
        if not any(near(point, other) for other in known):
            known.append(point)
    return known


def _seed_count(equations: RateEquations) -> int:
    cost = (len(equations.free) + 1) * (len(equations.before) + len(equations.model.states) ** 3 / 10)
    return int(np.clip(_RATES_PER_STEP / cost, *_SEEDS))


def _seeds(equations: RateEquations) -> Array:
    """In y = log(1 + count): the corners, ladders up each axis and the diagonal, and scattered points."""
    size, count, top = len(equations.free), _seed_count(equations), np.log1p(FAR)
    start, random = equations.start[equations.free], np.random.default_rng(0)
    directions = np.unique(np.vstack([np.ones(size), np.eye(size)]), axis=0)[::-1][: max(1, count // 3)]
    rungs = np.linspace(top, 0, max(2, 2 * count // 3 // len(directions)), endpoint=False)
    ladders = (rungs[:, None, None] * directions).reshape(-1, size)
    heights = top * random.random((count // 3, 1))
    scattered = heights * np.minimum(1, 2 * random.random((count // 3, size)))
    moves = np.expm1(np.vstack([np.zeros(size), ladders, scattered])) - start
    # A seed that overdraws a conserved sum is drawn back towards the start.
    falls = np.maximum(-moves @ equations.space.slopes, TINY)
    stock = equations.start + _SLACK
    share = np.min(stock / np.maximum(falls, stock), axis=1)
    return np.log1p(np.maximum(start + np.r_[0, share][:, None] * np.vstack([start, moves]), 0))


def _descend(equations: RateEquations, drift: Drift, y: Array, stride: float) -> tuple[Array, Array]:
    """Pseudo-transient continuation: solve (1/dt - J) step = velocity, with dt as long as the stride allows.

    Gives where each row of y ended, and whether it settled there.
    """
    y, moving, dt = y.copy(), np.arange(len(y)), None
    reach, heading = np.full(y.shape, stride), np.zeros(y.shape)
    for _ in range(_MOST_STEPS):
        velocity, jacobian = equations.linearised(drift, y[moving])
        if dt is None:
            dt = stride / (abs(velocity).max(axis=1) + abs(jacobian).max(axis=(1, 2)) + equations.slowest)
        # A count that feeds its own growth takes an explicit step, or a long one would run against the flow.
        damping = 1 / dt[:, None] + 2 * np.maximum(np.diagonal(jacobian, axis1=1, axis2=2), 0)
        damping += _FLAT * abs(jacobian).max(axis=2)
        matrix = np.nan_to_num(damping[:, :, None] * np.eye(y.shape[1]) - jacobian)
        step = np.nan_to_num(np.linalg.solve(matrix, velocity[:, :, None])[:, :, 0])
        pinned = np.zeros(step.shape, dtype=bool)
        if equations.has_steps:
            # A drift that jumps from positive to negative has no zero. Bisection closes in on the jump.
            turned = velocity * heading[moving] < 0
            reach[moving] = np.minimum(stride, reach[moving] * np.where(turned, 0.5, _REGROWTH))
            heading[moving], pinned = np.sign(velocity), reach[moving] < _PINNED
            # The other counts answer to the shortened step, not to the one that was proposed.
            short = reach[moving] < np.minimum(stride, abs(step))
            matrix = np.where(short[:, :, None], np.eye(y.shape[1]), matrix)
            velocity = np.where(short, heading[moving] * reach[moving], velocity)
            step = np.nan_to_num(np.linalg.solve(matrix, velocity[:, :, None])[:, :, 0])
        length = np.where(pinned, 0, abs(step)).max(axis=1) + TINY
        y[moving] = np.maximum(y[moving] + step * np.minimum(1, stride / length)[:, None], 0)
        still_moving = length > (_PINNED if equations.has_steps else _SETTLED)
        unsettled = still_moving | (dt * equations.slowest < _NEWTON_HORIZON)
        dt = (dt * np.clip(_AIM * stride / length, *_DT_CHANGE))[unsettled]
        if not len(moving := moving[unsettled]):
            break
    return y, ~np.isin(np.arange(len(y)), moving) & ~equations.overdrawn(y)


def decay_rate(equations: RateEquations, drift: Drift, counts: Array) -> float:
    """Of the slowest small displacement. It is zero along a line of fixed points, and negative if unstable."""
    y = np.log1p(counts[equations.free])
    jacobian = equations.slopes_across(drift, y) if equations.has_steps else equations.linearised(drift, y[None])[1][0]
    jacobian = np.nan_to_num(jacobian)
    rate = -np.linalg.eigvals(jacobian).real.max()
    return float(rate) if abs(rate) > _FLAT * abs(jacobian).max() else 0.0


def fixed_points(equations: RateEquations, drift: Drift) -> tuple[list[Array], list[Array], Array]:
    """The stable ones, the unstable ones, and the largest counts at which any seed ended."""

    def found(seeds: Array, stride: float) -> tuple[list[Array], Array]:
        y, settled = _descend(equations, drift, seeds, stride)
        _, first = np.unique(np.round(y[settled], 3), axis=0, return_index=True)
        return list(equations.counts_at(y[settled][np.sort(first)])), equations.counts_at(y).max(axis=0)

    def stable(points: list[Array]) -> list[Array]:
        return joined([], [p for p in points if p.max() < UNBOUNDED and decay_rate(equations, drift, p) > 0])

    with np.errstate(all="ignore"):
        points, highest = found(_seeds(equations), _STRIDE)
        basins = stable(points)
        if pairs := list(islice(combinations(basins, 2), _SEEDS[0])):
            count = max(3, _seed_count(equations) // len(pairs))
            between = np.vstack([np.linspace(*pair, count) for pair in pairs])
            basins = joined(basins, stable(found(np.log1p(between[:, equations.free]), _FINE_STRIDE)[0]))
        return basins, joined([], [p for p in points if decay_rate(equations, drift, p) < 0]), highest


def is_circling(equations: RateEquations, counts: Array) -> bool:
    """Whether a path that used up its steps is still away from any stable point, and from the boundary."""
    y = np.log1p(counts[None, equations.free])
    with np.errstate(all="ignore"):
        end = equations.counts_at(_descend(equations, equations.averaged, y, _STRIDE)[0])[0]
        return decay_rate(equations, equations.averaged, end) < 0 and not near(counts, end)
