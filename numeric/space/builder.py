"""Build the lattice of a region from the model's transitions."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ...models import Model
from ...models.reaction import Transition
from ..base.memory import TooLarge, require_memory
from ..base.precision import Array
from ..propensities.arrays import bad_rate, propensities
from .coordinates import Start, coordinates
from .flows import TINY, Channel, Leak, flow_matrix
from .lattice import Lattice
from .region import Region

# A dependent count this near to a whole number is one: conservation laws have small denominators.
_WHOLE = 1e-6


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
            self.live = [np.all((abs(c - np.rint(c)) < _WHOLE) & (c > -_WHOLE), axis=1) for c in self.counts]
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
        while len(active) and (tail := onward**size) > TINY:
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
