"""Single runs of Gillespie's direct method, in chunks short enough to be interrupted."""

import math
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ...models import Model
from ..base.precision import Array
from ..propensities import kernels
from ..propensities.arrays import bad_rate, propensities

# In instructions of the kernel, of about a nanosecond each: a chunk, and what any event costs besides its laws.
_CHUNK, _OVERHEAD = 2e7, 30
# How much dearer an instruction is in the arithmetic that cannot overflow.
_WIDE_COST = 25


def _packed(lists: list[list[Any]], dtype: type) -> tuple[Array, Array]:
    """Lists as one array, with the bounds of each."""
    bounds = np.array([0, *accumulate(map(len, lists))], dtype=np.uint32)
    return bounds, np.array([item for items in lists for item in items], dtype=dtype)


class Simulator:
    """A point is the number of a state, followed by the counts. `cost` is that of an event, in instructions."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model, self.random = model, np.random.default_rng(seed)
        self.transitions = sorted(model.transitions, key=lambda t: model.states.index(t.before))
        program = propensities(model, self.transitions).program
        before = [model.states.index(t.before) for t in self.transitions]
        of_state = np.searchsorted(before, np.arange(len(model.states) + 1)).astype(np.int64)
        members = [list(range(low, high)) for low, high in pairwise(of_state)]
        laws = [model.jump_law(t) if t.jump_law.is_random else t.jump_law for t in self.transitions]
        changes = [[(axis, step) for axis, step in enumerate(t.jump) if step] for t in self.transitions]
        burst_axis = [law.direction.index(1) if law.is_random and law.tail_ratio() else -1 for law in laws]
        # The floor of an exponential variable with this mean is the geometric size of the burst.
        bursts = zip(laws, burst_axis, strict=True)
        scale = [1 / math.log1p(1 / law.mean_size) if axis >= 0 else 0 for law, axis in bursts]
        readers: dict[tuple[int, str], set[int]] = {}
        for number, t in enumerate(self.transitions):
            for symbol in t.propensity.free_symbols:
                readers.setdefault((before[number], symbol.name), set()).add(number)
        stale = []
        for state, steps, burst in zip(before, changes, burst_axis, strict=True):
            moved = [axis for axis, _ in steps] + [burst] * (burst >= 0)
            stale.append(sorted(set().union(*(readers.get((state, model.species[axis]), ()) for axis in moved))))
        change_bounds, steps_packed = _packed(changes, np.int64)
        self._program = program.arrays()
        self._network = (
            of_state,
            np.array([model.states.index(t.after) for t in self.transitions], dtype=np.int64),
            change_bounds,
            steps_packed.reshape(-1, 2),
            *_packed(stale + members, np.uint32),
            np.array(burst_axis, dtype=np.int64),
            np.array(scale, dtype=float),
        )
        lengths = 3 * (1 + np.diff(program.bounds).astype(float))
        renewal = np.mean([lengths[laws_read].sum() for laws_read in stale] or [0])
        self.cost = self._plain_cost = float(_OVERHEAD + max(map(len, members)) + renewal)

    def _advance(
        self, point: Array, time: float, interval: float, rows: Array, filled: int, events: int
    ) -> tuple[int, float, int, int]:
        outcome, time, filled, widely, last = kernels.advance(
            self._program, self._network, self.random, point, time, interval, rows, filled, events
        )
        if outcome == kernels.BAD_RATE:
            raise bad_rate(self.model, self.transitions[last], point[1:])
        return outcome, time, filled, widely

    def run(self, start: Array, duration: float, samples: int) -> tuple[Array, bool]:
        """The points at even times up to the duration, and whether the run ended where nothing can happen."""
        point, rows = np.array(start, dtype=np.int64), np.empty((samples, len(start)), dtype=np.int64)
        outcome, time, filled, chunk = kernels.PAUSED, 0.0, 0, math.ceil(_CHUNK / self.cost)
        while outcome == kernels.PAUSED:
            outcome, time, filled, _ = self._advance(point, time, duration / samples, rows, filled, chunk)
        return rows, outcome == kernels.FROZEN

    def time_for(self, start: Array, events: int) -> float:
        """How long a run takes to fire so many reactions; infinite if it freezes first. It also measures `cost`."""
        point, rows = np.array(start, dtype=np.int64), np.empty((1, len(start)), dtype=np.int64)
        _, time, _, widely = self._advance(point, 0.0, float(np.finfo(float).max), rows, 0, events)
        self.cost = max(self.cost, self._plain_cost + _WIDE_COST * widely / events)
        return time
