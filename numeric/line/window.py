"""The range of the given count that holds the probability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import breadth_first_order

from ...models import InputError, Model, OutOfReach
from ..propensities.arrays import bad_rate, propensities
from ..space.basins import landmarks, require_bounded
from ..space.flows import closed_classes

# Each point costs about 0.1 ms and 2 kB for a few functions.
_MOST_POINTS = 1_000_000
_LARGEST_COUNT = 10_000_000


@dataclass(frozen=True)
class Window:
    """The counts that are kept, within the `floor` and `ceiling` of the process, and a point that it returns to."""

    counts: range
    floor: int
    ceiling: float
    state: str
    count: int

    def widened(self, fraction: float) -> "Window":
        step = 4 + int(fraction * len(self.counts))
        low, high = max(self.floor, self.counts.start - step), min(self.ceiling + 1, self.counts.stop + step)
        if high - low > _MOST_POINTS:
            raise OutOfReach(f"the given count spreads over more than {_MOST_POINTS} values")
        return Window(range(low, int(high)), self.floor, self.ceiling, self.state, self.count)


def _lasting_points(model: Model, weights: Sequence[int], top: int) -> np.ndarray:
    """Of the pairs (n, state) up to n = top, those of the one class that nothing leaves, as n * states + state."""
    counts, size, edges = np.arange(top + 1), len(model.states), []
    laws = propensities(model, model.transitions)
    # A move is possible if it is so when all of n is in some one species, or when the other species are present too.
    for axis, others in ((i, k) for i, weight in enumerate(weights) if weight for k in (0, 3)):
        points = np.tile([others * (weight == 0) for weight in weights], (top + 1, 1)).astype(float)
        points[:, axis] = counts // weights[axis]
        with np.errstate(all="ignore"):
            rates = laws(points)
        for t, rate in zip(model.transitions, rates, strict=True):
            shift, first = t.jump_law.combined(weights).step[0], model.states.index(t.before)
            # A law may turn negative beyond a zero that the count cannot pass.
            for count in np.flatnonzero((rate < 0) & (np.roll(rate, 1) > 0) & (counts > 0))[:1]:
                raise bad_rate(model, t, points[count])
            for step in range(shift, shift + 1 + t.jump_law.combined(weights).is_random):
                source = counts[(rate > 0) & (counts + step >= 0) & (counts + step <= top)]
                edges.append([(source + step) * size + model.states.index(t.after), source * size + first])
    (target, source), total = np.hstack(edges), (top + 1) * size
    flows = sparse.csr_array((np.ones(len(source)), (target, source)), shape=(total, total))
    start = int(np.dot(weights, model.initial_counts)) * size + model.states.index(model.initial_state)
    reached = np.zeros(total, dtype=bool)
    reached[breadth_first_order(flows.T.tocsr(), start, return_predecessors=False)] = True
    # A class that lies only against the top may have been closed by the cut.
    classes = [members for members in closed_classes(flows) if members.min() < 0.9 * total and reached[members[0]]]
    if len(classes) != 1:
        raise InputError("the model has several stationary states, or none: the given count does not mix")
    return classes[0]


def first_window(model: Model, weights: Sequence[int], digits: int) -> Window:
    """Room for Poisson tails of 10^-digits about every basin."""
    require_bounded(model)
    places = [(state, float(np.dot(weights, counts))) for state, counts in landmarks(model).points]
    depth, means = digits * math.log(10), [mean for _, mean in places]
    low, high = min(means) - math.sqrt(2 * min(means) * depth), max(means) + math.sqrt(2 * max(means) * depth) + depth
    if (highest := max(high, int(np.dot(weights, model.initial_counts)))) > _LARGEST_COUNT:
        raise OutOfReach(f"the given count reaches {highest:.2g}, and the limit is {_LARGEST_COUNT:.0e}")
    top = int(1.2 * highest) + 10
    totals, states = np.divmod(_lasting_points(model, weights, top), len(model.states))
    nearest = np.argmin(abs(totals - means[0]) + (states != places[0][0]) / 2)
    floor, ceiling = int(totals.min()), math.inf if totals.max() >= top - max(weights) - 4 else int(totals.max())
    count = int(totals[nearest])
    counts = range(max(floor, min(int(low), count)), int(min(ceiling, max(high, count))) + 1)
    return Window(counts, floor, ceiling, model.states[states[nearest]], count).widened(0)
