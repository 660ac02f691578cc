"""GMRES for large lattices, preconditioned by exact solves along lines.

In each state the counts wander along one axis and mostly drift along the others. Solving the lines in the
order of that drift inverts a state that does not make the other species exactly, and a short-lived one nearly.
"""

from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.sparse.linalg import LinearOperator, gcrotmk
from threadpoolctl import threadpool_limits

from ..base.precision import EPSILON, Array
from ..base.progress import report
from ..space.flows import net_flow
from ..space.lattice import Lattice

_SMALLEST_GROUP = 64
_BASIS_SIZE = 45


def _colours(lattice: Lattice) -> list[int]:
    """States with no transition between them share a colour, and are swept together."""
    model, colours = lattice.model, list[int]()
    linked = {frozenset((t.before, t.after)) for t in model.transitions}
    for state in model.states:
        taken = {c for other, c in zip(model.states, colours, strict=False) if frozenset((state, other)) in linked}
        colours.append(min(set(range(len(model.states))) - taken))
    return colours


def _sweep_order(lattice: Lattice) -> tuple[Array, Array]:
    """The points in sweep order, and the group that each one is solved with."""
    counts, size = lattice.counts[:, lattice.free], len(lattice.free)
    up, down = np.zeros((2, len(lattice.model.states), size))
    for channel in lattice.channels:
        if not channel.transition.switches:
            transition, state = channel.transition, lattice.state[channel.source[0]]
            step = np.array(transition.jump_law.of_size(channel.burst_size))[list(lattice.free)]
            up[state] += channel.rate.sum() * (step > 0)
            down[state] += channel.rate.sum() * (step < 0)
    along = np.eye(size, dtype=bool)[np.argmax(np.minimum(up, down), axis=1)]
    direction = np.where(along, 0, np.where(up > down, 1, -1))
    radix = np.array(lattice.region.limits[:-1]) + 1
    strides = np.array(
        [np.where(axis, 1, np.cumprod(np.where(axis, 1, radix)) // radix * radix[axis]) for axis in along]
    )
    states = lattice.state
    level = np.einsum("ij,ij->i", counts, direction[states])
    group = np.array(_colours(lattice))[states] * (np.ptp(level) + 1) + level - level.min()
    order = np.lexsort((np.einsum("ij,ij->i", counts, strides[states]) + states * np.prod(radix), group))
    return order, group[order]


class _LineSweep:
    """generator = rest - M, where M holds the lines and every jump to a later group."""

    def __init__(self, lattice: Lattice) -> None:
        self.order, groups = _sweep_order(lattice)
        size, cuts = len(self.order), [0]
        for cut in np.flatnonzero(np.diff(groups)) + 1:
            if min(cut - cuts[-1], size - cut) >= _SMALLEST_GROUP:
                cuts.append(int(cut))
        cuts.append(size)
        group = np.repeat(np.arange(len(cuts) - 1, dtype=np.int32), np.diff(cuts))
        position = np.empty(len(lattice), dtype=np.int32)
        position[self.order] = np.arange(size)
        self.position, edges = position, lattice.flows.tocoo()
        target, source, rate = position[edges.row], position[edges.col], edges.data
        ahead, offset = group[target] - group[source], target - source
        lower, upper = (ahead == 0) & (offset == 1), (ahead == 0) & (offset == -1)

        def matrix(chosen: Array) -> Any:
            return sparse.csr_array((rate[chosen], (target[chosen], source[chosen])), shape=(size, size))

        exits = np.bincount(source, rate, size)
        # The shift keeps a line that nothing leaves from being singular.
        shift = 1e-10 * exits + 1e-10 * exits.max() * (exits == 0)
        self.rest = matrix((ahead <= 0) & ~lower & ~upper) + sparse.diags_array(shift)
        below, above = -np.bincount(source[lower], rate[lower], size), -np.bincount(target[upper], rate[upper], size)
        onward, self.groups = matrix(ahead > 0), []
        for low, high in zip(cuts, cuts[1:], strict=False):
            factors = dgttrf(below[low : high - 1], exits[low:high] + shift[low:high], above[low : high - 1])[:5]
            first, last = onward.indptr[low], onward.indptr[high]
            rows = onward.data[first:last], onward.indices[first:last], onward.indptr[low : high + 1] - first
            self.groups.append((slice(low, high), sparse.csr_array(rows, shape=(high - low, size)), factors))

    def solve(self, source: Array) -> Array:
        """M^-1 source, in place."""
        for span, inflow, factors in self.groups:
            source[span] = dgttrs(*factors, source[span] + inflow @ source, overwrite_b=True)[0]
        return source

    def step(self, x: Array) -> Array:
        return self.solve(self.rest @ x)


def _tilt(lattice: Lattice, sweep: _LineSweep, x: Array) -> Array:
    """A source that moves probability from one side of the distribution to the other."""
    features = np.column_stack([lattice.counts[sweep.order], lattice.state[sweep.order]]).astype(float)
    features -= x @ features
    features /= abs(x) @ abs(features) + 1e-3
    # Alternating, unequal weights, so that no symmetry of the distribution hides a slow mode.
    tilted = x * np.tanh(features @ (-0.6) ** np.arange(features.shape[1]))
    conserved = sweep.rest.sum(axis=0)
    return tilted - x * (conserved @ tilted) / (conserved @ x)


@threadpool_limits.wrap(limits=1)
def iterate(lattice: Lattice, seeds: list[int], tolerance: float, patience: int) -> tuple[Array, float, float] | None:
    """The stationary vector, its error from conditioning, and the time by which a leak is multiplied.

    `seeds` are points in every basin. None means that GMRES did not converge in `patience` restarts.
    """
    sweep, steps = _LineSweep(lattice), count(1)
    size = len(sweep.order)

    def apply(x: Array) -> Array:
        report(f"solving on {len(lattice)} points, step {next(steps)}")
        return x - sweep.step(x)

    def correction(source: Array, relative: float) -> Array | None:
        operator = LinearOperator((size, size), apply, dtype=float)
        x, failed = gcrotmk(operator, source, rtol=relative, atol=0, m=_BASIS_SIZE - 4, k=4, maxiter=patience)
        return None if failed else x

    x = np.bincount(sweep.position[seeds], minlength=size).astype(float)
    for _ in range(2):
        x = sweep.step(x)
        x /= x.sum()
    residual, relative, amplification = -apply(x), 1e-12, 0.0
    for _ in range(4):
        if (step := correction(residual, relative)) is None:
            return None
        x = (x + step) / (x + step).sum()
        if not amplification:
            source = _tilt(lattice, sweep, x)
            if (response := correction(source, 1e-3)) is None:
                return None
            amplification = 10 * max(1.0, abs(response - response.sum() * x).sum() / max(abs(source).sum(), 1e-300))
        residual = sweep.solve(net_flow(lattice.channels, x[sweep.position])[sweep.order])
        error = amplification * (abs(residual).sum() + EPSILON)
        if error <= tolerance or abs(residual).sum() < 2 * EPSILON:
            break
        relative = max(0.2 * tolerance / error, 1e-9)
    leaked = lattice.leak_rates[sweep.order] * abs(x)
    flux = max(leaked.sum(), 1e-300)
    return x[sweep.position], error, amplification * sweep.solve(leaked).sum() / flux
