"""Choose the region of counts: a first guess from the rate equations, then growth where probability leaks."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.integrate import odeint

from ..models import InputError, Model
from .lattice import Lattice, Region, Start, coordinates, law_function
from .precision import Array

_FAR, _UNBOUNDED = 1e7, 1e12
# A state is followed for this many of its mean lifetimes.
_LIFETIMES = 25.0


class _RateEquations:
    """The drift of the counts, in one state or averaged over the switch."""

    def __init__(self, model: Model) -> None:
        self.model, transitions = model, model.transitions
        self.space = coordinates(model, (model.initial_state, model.initial_counts))
        self.laws = [law_function(model, t.propensity) for t in transitions]
        self.before = np.array([model.states.index(t.before) for t in transitions], dtype=int)
        self.after = np.array([model.states.index(t.after) for t in transitions], dtype=int)
        self.moves = self.before != self.after
        means = [model.jump_law(t).mean for t in transitions]
        self.jumps = np.array(means, dtype=float).reshape(-1, len(model.species))
        typical = self.rates(np.full(len(model.species), 3.0))
        self.slowest = min(typical[typical > 0], default=1.0)

    def rates(self, counts: Array) -> Array:
        return np.fmin(np.fmax([law(*counts) for law in self.laws], 0.0), 1e250)

    def averaged(self, counts: Array) -> Array:
        rates, size = self.rates(counts), len(self.model.states)
        # A trickle between all states keeps the weights defined where the switch is stuck.
        flow = np.bincount(self.after * size + self.before, rates * self.moves, size * size).reshape(size, size)
        weights = stationary_law(flow + 1e-14 * self.slowest)
        flux = rates * weights[self.before]
        drift, traffic = flux @ self.jumps, flux @ abs(self.jumps)
        return np.where(abs(drift) > 1e-13 * traffic, drift, 0.0)

    def within(self, state: int) -> Callable[[Array], Array]:
        """The drift in one state, per lifetime of that state."""
        staying, leaving = (self.before == state) & ~self.moves, (self.before == state) & self.moves

        def drift(counts: Array) -> Array:
            rates = self.rates(counts)
            return (rates * staying) @ self.jumps / (rates @ leaving + 1e-9 * self.slowest)

        return drift

    def follow(self, drift: Callable[[Array], Array], start: Array, times: Array) -> Array:
        """Only the independent counts are integrated: over long times, step errors would carry a conserved sum off."""
        free, slopes = list(self.space.free), self.space.slopes
        offset = start - start[free] @ slopes

        def counts_at(y: Array) -> Array:
            return np.maximum(offset + np.expm1(np.minimum(np.maximum(y, 0), 40)) @ slopes, 0)

        def change(y: Array, _: float) -> Array:
            counts = counts_at(y)
            return (drift(counts) / (1 + counts))[free] * max(0.0, min(1.0, 38 - y.max()))

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            path, info = odeint(
                change,
                np.log1p(start[free]),
                times,
                rtol=1e-3,
                atol=1e-3,
                mxstep=400,
                full_output=True,
                printmessg=False,
            )
        # An oscillator uses up its steps; the rows after that are not filled in.
        reached = 1 + int(np.cumprod(info["tcur"] >= times[1:]).sum())
        counts = counts_at(np.nan_to_num(path[:reached]))
        # Once a dependent species has run out, nothing holds the others to the sum, and step errors pile up.
        overdrawn = (offset + counts[:, free] @ slopes).min(axis=1) < -0.5 - 0.02 * abs(offset).sum()
        return counts[: np.argmax(overdrawn) or None]


def stationary_law(flow: Array) -> Array:
    """Of a small irreducible chain with rates flow[to, from], by elimination without subtraction."""
    flow, weights = flow.copy(), np.ones(len(flow))
    for k in range(len(flow) - 1, 0, -1):
        flow[k, :k] /= flow[:k, k].sum()
        flow[:k, :k] += flow[:k, k, None] * flow[k, :k]
    for k in range(1, len(flow)):
        weights[k] = flow[k, :k] @ weights[:k]
    return weights / weights.sum()


@dataclass(frozen=True)
class Landmarks:
    """Points (state, counts) near which probability should gather, and the species that run away."""

    points: tuple[tuple[int, Array], ...]
    runaway: tuple[str, ...]


def _blocked(equations: _RateEquations, origin: Array, species: int) -> bool:
    """Whether, at some count, nothing can make more of the species."""
    ray = [np.arange(_FAR / 10) if i == species else np.rint(n) + 1 for i, n in enumerate(origin)]
    making = [law for law, jump in zip(equations.laws, equations.jumps, strict=True) if jump[species] > 0]
    stopped = np.ones(len(ray[species]), dtype=bool)
    with np.errstate(all="ignore"):
        for law in making:
            stopped &= law(*ray) == 0
    return bool(stopped[max(int(origin[species]), equations.model.initial_counts[species]) :].any())


def _near(counts: Array, others: Array) -> bool:
    return np.allclose(counts, others, rtol=0.05, atol=0.5)


def landmarks(model: Model, horizon: float | None = None) -> Landmarks:
    """Follow the rate equations for ever, or up to a time."""
    return _landmarks(model, horizon)


@lru_cache(maxsize=16)
def _landmarks(model: Model, horizon: float | None) -> Landmarks:
    equations, start = _RateEquations(model), np.array(model.initial_counts, dtype=float)
    forever = np.r_[0, np.geomspace(1e-3, 1e21, 25) / equations.slowest]
    path = equations.follow(equations.averaged, start, forever if horizon is None else np.linspace(0, horizon, 9))
    centres = list(path) if horizon is not None else [path[-1]]
    runaway = {i for i, count in enumerate(path[-1]) if count > _UNBOUNDED}
    if horizon is None and not runaway:
        # Another attractor may lie beyond a barrier that the growing region would never cross.
        for axis in (int(np.argmax(row != 0)) for row in equations.space.slopes if np.count_nonzero(row) == 1):
            far = _FAR * np.eye(len(start))[axis]
            end = equations.follow(equations.averaged, start + far, forever)[-1]
            if any(_near(end, centre) for centre in centres):
                continue
            if end.max() < _FAR / 100:
                centres.append(end)
            elif not _blocked(equations, centres[0], axis):
                if end[axis] > _UNBOUNDED:
                    runaway.add(axis)
                # A far end that moves with the start is only where the counts got stuck.
                elif _near(end, equations.follow(equations.averaged, start + 3 * far, forever)[-1]):
                    centres.append(end)
    points = []
    for state in range(len(model.states)):
        for centre in centres[-1:] if horizon is not None else centres:
            stays = len(model.states) > 1 and horizon is None and not runaway
            end = equations.follow(equations.within(state), centre, np.array([0, _LIFETIMES]))[-1] if stays else centre
            points.append((state, end if end.max() < max(_FAR / 100, 100 * centre.max()) else centre))
    points += [(0, centre) for centre in centres]
    return Landmarks(tuple(points), tuple(model.species[i] for i in sorted(runaway)))


def require_bounded(model: Model, context: str = "") -> None:
    for name in landmarks(model).runaway:
        raise InputError(f"the model has no stationary state{context}: {name} grows without bound, or past 1e12")


def region_around(model: Model, points: list[Array], tail: float, start: Start | None = None) -> Region:
    """Room for a Poisson tail of probability `tail` beyond each point, and for the start."""
    start = start or (model.initial_state, model.initial_counts)
    free, depth = list(coordinates(model, start).free), -math.log(tail)

    def heights(counts: Array) -> Array:
        return np.r_[counts[free], counts[free].sum()]

    def beyond(mean: float) -> int:
        top = mean + math.sqrt(2 * mean * depth) + depth / 3
        for _ in range(4):
            top -= (top * math.log(top / mean) - top + mean - depth) / math.log(top / mean)
        return int(top) + 2

    means = np.maximum(np.max([heights(point) for point in points], axis=0), 0.5)
    stride = np.max([heights(np.array(t.jump)) for t in model.transitions], axis=0, initial=1)
    least = np.maximum(heights(np.array(start[1])), means) + 2 * stride
    return Region(tuple(max(beyond(float(mean)), int(low)) for mean, low in zip(means, least, strict=True)))


def first_region(model: Model, tail: float, horizon: float | None = None) -> Region:
    return region_around(model, [counts for _, counts in landmarks(model, horizon).points], tail)


def grown(lattice: Lattice, occupation: Array, excess: Array) -> Region:
    """Push out each face whose leak is `excess` times too large, by extrapolating the tail behind it."""
    limits = list(lattice.region.limits)
    for face in np.flatnonzero(~(excess <= 1)):
        limit, width = limits[face], max(3, limits[face] // 16)
        layer = (limit - lattice.height(int(face))) // width
        outer, inner = (abs(occupation[layer == k]).sum() for k in (1, 2))
        steps = float(limit)
        if 0 < outer < inner and np.isfinite(excess[face]):
            steps = 1.1 * width * math.log(10 * excess[face]) / (math.log(inner) - math.log(outer))
        limits[face] += int(np.clip(steps, max(4, limit / 20), max(8, 1.5 * limit)))
    added = [new - old for new, old in zip(limits, lattice.region.limits, strict=True)]
    # A face hidden behind the one that leaked would leak next.
    hidden = [i for i, limit in enumerate(lattice.region.limits[:-1]) if limit >= 0.9 * lattice.region.limits[-1]]
    for i in hidden:
        limits[i] += max(0, added[-1] - added[i])
    limits[-1] += max(0, max(added[:-1]) - added[-1])
    return Region(tuple(limits))
