"""The one search for basins, which serves the solver, the simulator and the moments.

Many seeds, from zero to far out, descend the rate equations together. Each stable point that they find is a
basin, and so is wherever the initial state leads. More seeds are then tried between the basins.
"""

import shlex
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, islice

import numpy as np

from ...models import InputError, Model
from ..base.precision import Array
from ..propensities.arrays import polynomial_degree, propensities
from .rate_equations import Drift, RateEquations, rate_equations

_FAR, _UNBOUNDED = 1e7, 1e12
# A state is followed for this many of its mean lifetimes.
_LIFETIMES = 25.0
# The seeds are as many as this number of rates at each step allows, within these bounds.
_RATES_PER_STEP, _SEEDS = 100_000, (6, 192)
# Steps in log(1 + count). The first crosses the whole range in 40 steps; the second does not skip a narrow basin.
_STRIDE, _FINE_STRIDE = 0.4, 0.03
_MOST_STEPS, _SETTLED = 100, 1e-6
# A count that is held this closely at a step in its law has settled. Its reach regrows more slowly than it is halved.
_PINNED, _REGROWTH = 1e-3, 1.1
# A slope that changes the velocity by less than this share of the steepest one is rounding.
_FLAT = 1e-12
# Following one path with the stiff solver costs as much as a whole descent, so few are followed.
_MOST_FOLLOWED = 3
# Beyond this many states, they are not searched one by one for basins of their own.
_MOST_SEARCHED_STATES = 16


@dataclass(frozen=True)
class Landmarks:
    """Points (state, counts) near which probability should gather, and the species that run away.

    `basins` are the counts at which the process is trapped by its drift, and not merely by a slow switch.
    """

    points: tuple[tuple[int, Array], ...]
    runaway: tuple[str, ...]
    basins: tuple[Array, ...]


def near(counts: Array, others: Array) -> bool:
    """Within about one Poisson deviation, or within the error of following the equations."""
    return bool(np.all(abs(counts - others) <= 0.5 + np.maximum(0.01 * others, np.sqrt(others))))


def _joined(known: list[Array], found: list[Array]) -> list[Array]:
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
    size, count, top = len(equations.free), _seed_count(equations), np.log1p(_FAR)
    start, random = equations.start[equations.free], np.random.default_rng(0)
    directions = np.unique(np.vstack([np.ones(size), np.eye(size)]), axis=0)[::-1][: max(1, count // 3)]
    rungs = np.linspace(top, 0, max(2, 2 * count // 3 // len(directions)), endpoint=False)
    ladders = (rungs[:, None, None] * directions).reshape(-1, size)
    heights = top * random.random((count // 3, 1))
    scattered = heights * np.minimum(1, 2 * random.random((count // 3, size)))
    moves = np.expm1(np.vstack([np.zeros(size), ladders, scattered])) - start
    # A seed that overdraws a conserved sum is drawn back towards the start.
    falls = np.maximum(-moves @ equations.space.slopes, 1e-300)
    share = np.min((equations.start + 1e-9) / np.maximum(falls, equations.start + 1e-9), axis=1)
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
        length = np.where(pinned, 0, abs(step)).max(axis=1) + 1e-300
        y[moving] = np.maximum(y[moving] + step * np.minimum(1, stride / length)[:, None], 0)
        unsettled = (length > (_PINNED if equations.has_steps else _SETTLED)) | (dt * equations.slowest < 1 / _SETTLED)
        dt = (dt * np.clip(1.5 * stride / length, 0.25, 10))[unsettled]
        if not len(moving := moving[unsettled]):
            break
    return y, ~np.isin(np.arange(len(y)), moving) & ~equations.overdrawn(y)


def _decay_rate(equations: RateEquations, drift: Drift, counts: Array) -> float:
    """Of the slowest small displacement. It is zero along a line of fixed points, and negative if unstable."""
    y = np.log1p(counts[equations.free])
    jacobian = equations.slopes_across(drift, y) if equations.has_steps else equations.linearised(drift, y[None])[1][0]
    jacobian = np.nan_to_num(jacobian)
    rate = -np.linalg.eigvals(jacobian).real.max()
    return float(rate) if abs(rate) > _FLAT * abs(jacobian).max() else 0.0


def _fixed_points(equations: RateEquations, drift: Drift) -> tuple[list[Array], list[Array], Array]:
    """The stable ones, the unstable ones, and the largest counts at which any seed ended."""

    def found(seeds: Array, stride: float) -> tuple[list[Array], Array]:
        y, settled = _descend(equations, drift, seeds, stride)
        _, first = np.unique(np.round(y[settled], 3), axis=0, return_index=True)
        return list(equations.counts_at(y[settled][np.sort(first)])), equations.counts_at(y).max(axis=0)

    def stable(points: list[Array]) -> list[Array]:
        return _joined([], [p for p in points if p.max() < _UNBOUNDED and _decay_rate(equations, drift, p) > 0])

    with np.errstate(all="ignore"):
        points, highest = found(_seeds(equations), _STRIDE)
        basins = stable(points)
        if pairs := list(islice(combinations(basins, 2), _SEEDS[0])):
            count = max(3, _seed_count(equations) // len(pairs))
            between = np.vstack([np.linspace(*pair, count) for pair in pairs])
            basins = _joined(basins, stable(found(np.log1p(between[:, equations.free]), _FINE_STRIDE)[0]))
        return basins, _joined([], [p for p in points if _decay_rate(equations, drift, p) < 0]), highest


def _blocked(equations: RateEquations, origin: Array, species: int) -> bool:
    """Whether, at some count, nothing can make more of the species."""
    model = equations.model
    making = propensities(model, [model.transitions[i] for i in np.flatnonzero(equations.jumps[:, species] > 0)])
    lowest = max(int(origin[species]), model.initial_counts[species])
    for counts in np.array_split(np.arange(lowest, _FAR / 10), 50):
        ray = np.tile(np.rint(origin) + 1, (len(counts), 1))
        ray[:, species] = counts
        if np.all(making(ray) == 0, axis=0).any():
            return True
    return False


def _forever(equations: RateEquations, start: Array) -> tuple[Array, bool]:
    """Where the averaged equations lead, and whether they come to rest there."""
    times = np.r_[0, np.geomspace(1e-3, 1e21, 25) / equations.slowest]
    path = equations.follow(equations.averaged, start, times)
    return path[-1], len(path) == len(times) or _decay_rate(equations, equations.averaged, path[-1]) == 0


def _far_ends(equations: RateEquations, home: Array, axes: list[int]) -> tuple[list[Array], set[int]]:
    """For axes on which seeds stayed far out: the basins there, and the species that run away."""
    ends, runaway = [], set()
    for axis in axes[:_MOST_FOLLOWED]:
        far = _FAR * equations.space.slopes[equations.free.index(axis)]
        end, _ = _forever(equations, equations.start + far)
        if end.max() < _FAR / 100 or near(end, home) or _blocked(equations, home, axis):
            continue
        if end[axis] > _UNBOUNDED:
            runaway.add(axis)
        # A far end that moves with the start is only where the counts got stuck.
        elif np.allclose(end, _forever(equations, equations.start + 3 * far)[0], rtol=0.05, atol=0.5):
            ends.append(end)
    return ends, runaway


def _averaged_basins(equations: RateEquations) -> tuple[list[Array], set[int]]:
    """The first is the one that the initial state leads to."""
    home, rests = _forever(equations, equations.start)
    if runaway := set(np.flatnonzero(home > _UNBOUNDED).tolist()):
        return [home], runaway
    stable, unstable, highest = _fixed_points(equations, equations.averaged)
    if rests:
        # The descent is the more accurate, so its point stands for the end of the path.
        home = next((p for p in stable if np.allclose(p, home, rtol=0.02, atol=0.5)), home)
        # A cycle surrounds an unstable point. Points on cycles cannot be told apart, so one stands for all.
        ends = (_forever(equations, equations.counts_at(np.log1p(p[equations.free]) + 0.01)) for p in unstable)
        cycles = (end for end, resting in islice(ends, _MOST_FOLLOWED) if not resting)
        stable += islice((end for end in cycles if _is_circling(equations, end)), 1)
    unbound = [axis for axis, row in zip(equations.free, equations.space.slopes, strict=True) if row.min() >= 0]
    distant = [axis for axis in unbound if highest[axis] > max(_FAR / 100, 2 * home[axis])]
    ends_far, runaway = _far_ends(equations, home, distant)
    reachable = [p for p in stable if not any(p[i] > _FAR / 100 and _blocked(equations, home, i) for i in distant)]
    known = [end for end in ends_far if not any(np.allclose(end, p, rtol=0.05, atol=0.5) for p in reachable)]
    return _joined([home], reachable + known), runaway


def _is_circling(equations: RateEquations, counts: Array) -> bool:
    """Whether a path that used up its steps is still away from any stable point, and from the boundary."""
    y = np.log1p(counts[None, equations.free])
    with np.errstate(all="ignore"):
        end = equations.counts_at(_descend(equations, equations.averaged, y, _STRIDE)[0])[0]
        return _decay_rate(equations, equations.averaged, end) < 0 and not near(counts, end)


def _own_basins(equations: RateEquations, state: int, drift: Drift) -> list[Array]:
    """Those of one state, if it has several and lasts long enough to settle in them."""
    model = equations.model
    laws = [t.propensity for t in model.transitions if t.before == model.states[state] and not t.switches]
    if len(model.states) > _MOST_SEARCHED_STATES or all(polynomial_degree(law, model) in (0, 1) for law in laws):
        return []
    stable = [p for p in _fixed_points(equations, drift)[0] if p.max() < _FAR / 100]
    return [p for p in stable if _decay_rate(equations, drift, p) > 1] if len(stable) > 1 else []


def landmarks(model: Model, horizon: float | None = None) -> Landmarks:
    """Follow the rate equations for ever, or up to a time."""
    return _landmarks(model, horizon)


@lru_cache(maxsize=16)
def _landmarks(model: Model, horizon: float | None) -> Landmarks:
    equations, states = rate_equations(model), range(len(model.states))
    if horizon is not None:
        path = equations.follow(equations.averaged, equations.start, np.linspace(0, horizon, 9))
        escaped = tuple(name for name, count in zip(model.species, path[-1], strict=True) if count > _UNBOUNDED)
        return Landmarks((*((s, path[-1]) for s in states), *((0, p) for p in path)), escaped, ())
    centres, runaway = _averaged_basins(equations)
    points, basins = [], centres
    for state in states:
        if len(states) == 1 or runaway:
            points += [(state, centre) for centre in centres]
            continue
        drift = equations.within(state)
        for centre in centres:
            end = equations.follow(drift, centre, np.array([0, _LIFETIMES]))[-1]
            points.append((state, end if end.max() < max(_FAR / 100, 100 * centre.max()) else centre))
        own = _own_basins(equations, state, drift)
        points += [(state, point) for point in own]
        basins = _joined(basins, own)
    points += [(0, centre) for centre in centres]
    return Landmarks(tuple(points), tuple(model.species[i] for i in sorted(runaway)), tuple(basins))


def _sinks_to_hold(model: Model) -> str:
    """Advice for species that only collect what decays. No law feels them, so holding them changes nothing else."""
    felt = {symbol.name for reaction in model.reactions for symbol in reaction.law.free_symbols}
    sinks = landmarks(model).runaway
    if felt & set(sinks) or len(sinks) == len(model.species):
        return ""
    words = shlex.join(word for name in sinks for word in ("--hold", model.labelled(name)))
    return f"; pass {words} to stop counting what only piles up"


def require_bounded(model: Model, context: str = "") -> None:
    for name in landmarks(model).runaway:
        fault = f"the model has no stationary state{context}: {model.labelled(name)} grows without bound, or past 1e12"
        raise InputError(fault + ("" if context else _sinks_to_hold(model)))


def describe_basins(model: Model, basins: list[Array]) -> str:
    """Such as "(P = 42) and (P = 280)", naming only the species that differ most."""
    spread = np.ptp(np.sqrt(basins), axis=0)
    shown = sorted(np.argsort(-spread)[:3])
    places = [
        "(" + ", ".join(f"{model.labelled(model.species[i])} = {basin[i]:.0f}" for i in shown) + ")"
        for basin in basins[:4]
    ]
    return " and ".join(places) + (" and others" if len(basins) > len(places) else "")
