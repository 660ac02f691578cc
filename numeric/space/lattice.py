"""The master equation on a finite region of counts, built from the model's transitions."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import mpmath
import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...models import Model
from ...models.reaction import Transition
from ...symbolic.moments.conserved import conserved_sums
from ..base.memory import TooLarge, require_memory
from ..base.precision import Array, mapped, mpmath_function, to_arf
from ..propensities.arrays import bad_rate, propensities
from ..propensities.program import with_exact_ties

Start = tuple[str, tuple[int, ...]]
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


@dataclass(frozen=True)
class Channel:
    """One jump of one transition, from each source to its target. No two sources share a target."""

    transition: Transition
    burst_size: int
    source: Array
    target: Array
    rate: Array


@dataclass(frozen=True)
class Leak:
    """Jumps that would leave the region through one face."""

    face: int
    source: Array
    rate: Array


def flow_matrix(channels: Sequence[Channel], size: int) -> Any:
    """The off-diagonal part of the generator, indexed [target, source]."""
    if not channels:
        return sparse.csr_array((size, size))
    rate, target, source = (
        np.concatenate([getattr(c, part) for c in channels]) for part in ("rate", "target", "source")
    )
    return sparse.csr_array((rate, (target, source)), shape=(size, size))


def closed_classes(flows: Any) -> list[Array]:
    """The sets of points that communicate and that nothing leaves."""
    count, labels = connected_components(flows, connection="strong")
    if count == 1:
        return [np.arange(len(labels))]
    edges, is_open = flows.tocoo(), np.zeros(count, dtype=bool)
    is_open[labels[edges.col][labels[edges.col] != labels[edges.row]]] = True
    members = np.flatnonzero(~is_open[labels])
    members = members[np.argsort(labels[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)


@dataclass(frozen=True)
class Lattice:
    """The points that can be reached from `start`. Jumps out of the region are dropped, and listed as leaks.

    `parts` holds the channels of each group of transitions that was asked for.
    """

    model: Model
    region: Region
    free: tuple[int, ...]
    state: Array
    counts: Array
    start: int
    parts: tuple[tuple[Channel, ...], ...]
    leaks: tuple[Leak, ...]

    def __len__(self) -> int:
        return len(self.state)

    @property
    def channels(self) -> tuple[Channel, ...]:
        return sum(self.parts, ())

    @cached_property
    def flows(self) -> Any:
        return flow_matrix(self.channels, len(self))

    @cached_property
    def leak_rates(self) -> Array:
        """At each point, the total rate of the jumps that were dropped."""
        rates = np.zeros(len(self))
        for leak in self.leaks:
            rates[leak.source] += leak.rate
        return rates

    def lost(self, occupation: Array, wait: float) -> Array:
        """The probability in doubt behind each face: its flux, times one more jump's time and `wait`."""
        doubt, exits = np.zeros(len(self.region.limits)), self.flows.sum(axis=0) + self.leak_rates
        for leak in self.leaks:
            doubt[leak.face] += (leak.rate * (wait + 1 / exits[leak.source])) @ abs(occupation[leak.source])
        return doubt

    def height(self, face: int) -> Array:
        """The coordinate that a face limits."""
        return self.counts[:, self.free[face]] if face < len(self.free) else self.counts[:, self.free].sum(axis=1)

    def nearest(self, state: int, counts: Array) -> int:
        low, high = np.searchsorted(self.state, [state, state + 1]) if state in self.state else (0, len(self))
        distance = sum(abs(column - count) for column, count in zip(self.counts[low:high].T, counts, strict=True))
        return int(low + np.argmin(distance))

    def restricted(self, keep: Array, number: Array) -> "Lattice":
        """Only the jumps from the points to keep, with every point renumbered."""

        def kept(item: Any) -> Any:
            chosen = keep[item.source]
            ends = {end: number[getattr(item, end)[chosen]] for end in ("source", "target") if hasattr(item, end)}
            return replace(item, rate=item.rate[chosen], **ends)

        parts = tuple(tuple(channel for channel in map(kept, part) if len(channel.source)) for part in self.parts)
        leaks = tuple(leak for leak in map(kept, self.leaks) if len(leak.source))
        start = int(number[self.start])
        return replace(self, state=self.state[keep], counts=self.counts[keep], start=start, parts=parts, leaks=leaks)

    def precise(self, channels: Sequence[Channel]) -> list[Channel]:
        """The same channels with their rates at the working precision."""
        return [replace(channel, rate=self._precise_rates(channel)) for channel in channels]

    def _precise_rates(self, channel: Channel) -> Array:
        model, transition = self.model, channel.transition
        law = model.evaluate(transition.propensity * transition.jump_law.chance(channel.burst_size))
        axes = [i for i, count in enumerate(model.counts) if law.has(count)] or [0]
        distinct, inverse = np.unique(self.counts[channel.source][:, axes], axis=0, return_inverse=True)
        function = mpmath_function([model.counts[i] for i in axes], with_exact_ties(law, mpmath.eps))
        return mapped(lambda *counts: to_arf(function(*counts)), *distinct.T)[inverse.ravel()]


class _Builder:
    """Lays out every state over the same points, before the unreachable ones are removed."""

    def __init__(self, model: Model, region: Region, start: Start, stop: Callable[[int, Array], Array] | None) -> None:
        self.model, self.region, self.space = model, region, coordinates(model, start)
        self.points = region.points()
        self.strides = np.cumprod([1, *(limit + 1 for limit in region.limits[-2:0:-1])])[::-1]
        self.keys = self.points @ self.strides
        self.heights = np.vstack([self.points.T, self.points.sum(axis=1)])
        self.neighbours: dict[tuple[int, ...], tuple[Array, Array]] = {}
        self.leaks: list[Leak] = []
        self.faults: list[tuple[Transition, Array]] = []
        self.counts = [offset + self.points @ self.space.slopes for offset in self.space.offsets]
        self.live = [np.ones(len(self.points), dtype=bool) for _ in self.counts]
        if len(self.space.free) < len(model.species):
            self.live = [np.all((abs(c - np.rint(c)) < 1e-6) & (c > -0.5), axis=1) for c in self.counts]
            self.counts = [np.rint(counts) for counts in self.counts]
        if stop is not None:
            self.live = [live & ~stop(state, self.counts[state]) for state, live in enumerate(self.live)]

    def index(self, state: str, counts: Sequence[int]) -> int:
        key = np.array(counts)[list(self.space.free)] @ self.strides
        return self.model.states.index(state) * len(self.points) + int(np.searchsorted(self.keys, key))

    def neighbour(self, jump: tuple[int, ...]) -> tuple[Array, Array]:
        """For each point, where the jump lands, and the first face that it crosses (or -1)."""
        if jump not in self.neighbours:
            step, face = np.array(jump)[list(self.space.free)], np.full(len(self.points), -1, dtype=np.int8)
            for i, move in reversed(list(enumerate([*step, step.sum()]))):
                if move > 0:
                    face[self.heights[i] + move > self.region.limits[i]] = i
            landing = np.searchsorted(self.keys, self.keys + step @ self.strides).astype(np.int32)
            self.neighbours[jump] = landing, face
        return self.neighbours[jump]

    def channels(self, t: Transition) -> Iterator[Channel]:
        before, after = self.model.states.index(t.before), self.model.states.index(t.after)
        rate = np.where(self.live[before], propensities(self.model, [t])(self.counts[before])[0], 0.0)
        first, valid = before * len(self.points), (rate >= 0) & (rate < np.inf)
        self.faults.append((t, first + np.flatnonzero(~valid)))
        active = np.flatnonzero(valid & (rate > 0)).astype(np.int32)
        law = self.model.jump_law(t)
        onward, stopping, size = law.tail_ratio(), float(law.chance(0)), 0
        # A burst that overshoots a face does so at every larger size too, so its whole tail leaks at once.
        while len(active) and (tail := onward**size) > 1e-300:
            jump = law.of_size(size)
            landing, face = self.neighbour(jump)
            crossed = face[active]
            for i in np.unique(crossed[crossed >= 0]):
                self.leaks.append(Leak(int(i), first + active[crossed == i], tail * rate[active[crossed == i]]))
            active = active[crossed < 0]
            if len(active) and (any(jump) or before != after):
                target = after * len(self.points) + landing[active]
                yield Channel(t, size, first + active, target, tail * stopping * rate[active])
            size += 1


def require_room(model: Model, region: Region, transitions: Sequence[Transition]) -> None:
    jumps = sum(max(region.limits) / 2 if t.burst else 1 for t in transitions)
    points = region.size() * len(model.states)
    require_memory(points, 500 * points + 60 * jumps * region.size())
    if points >= 2**31 or math.prod(limit + 1 for limit in region.limits[:-1]) >= 2**62:
        raise TooLarge(f"the problem is too large: about {points:.2g} lattice points")


def build_lattice(
    model: Model,
    region: Region,
    groups: Sequence[Sequence[Transition]] | None = None,
    start: Start | None = None,
    stop: Callable[[int, Array], Array] | None = None,
) -> Lattice:
    """`stop(state, counts)` marks points that nothing leaves."""
    groups, start = groups or [model.transitions], start or (model.initial_state, model.initial_counts)
    require_room(model, region, [t for group in groups for t in group])
    builder = _Builder(model, region, start, stop)
    parts = [[channel for t in group for channel in builder.channels(t)] for group in groups]
    size, origin = len(model.states) * len(builder.points), builder.index(*start)
    flows = flow_matrix([channel for part in parts for channel in part], size)
    reached = np.zeros(size, dtype=bool)
    reached[breadth_first_order(flows.T.tocsr(), origin, return_predecessors=False)] = True
    state, counts = np.repeat(np.arange(len(model.states)), len(builder.points)), np.concatenate(builder.counts)
    for transition, faulty in builder.faults:
        for point in faulty[reached[faulty]][:1]:
            raise bad_rate(model, transition, counts[point])
    layout = tuple(map(tuple, parts)), tuple(builder.leaks)
    whole = Lattice(model, region, builder.space.free, state, counts.astype(np.int64), origin, *layout)
    return whole.restricted(reached, (np.cumsum(reached) - 1).astype(np.int32))


def net_flow(channels: Sequence[Channel], x: Array, source: Array | None = None) -> Array:
    """source + generator @ x. In double precision the sums are compensated.

    What leaves one point then reaches another exactly, so rounding acts like a tiny change of the rates
    and not like a leak, which a slow mode would amplify.
    """
    total = x * 0 if source is None else source.copy()
    if x.dtype == object:
        for channel in channels:
            flux = channel.rate * x[channel.source]
            total[channel.target] += flux
            total[channel.source] -= flux
        return total
    lost = np.zeros(len(x))
    for channel in channels:
        flux = channel.rate * x[channel.source]
        for ends, change in ((channel.target, flux), (channel.source, -flux)):
            before = total[ends]
            after = before + change
            taken = after - before
            lost[ends] += (before - (after - taken)) + (change - taken)
            total[ends] = after
    return total + lost
