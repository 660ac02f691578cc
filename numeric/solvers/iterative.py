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
from ..space.flows import TINY, net_flow
from ..space.lattice import Lattice

# A smaller group costs more in calls than it gains. Memory bounds the basis, of which a few vectors outlive a restart.
_SMALLEST_GROUP, _FRESH, _RECYCLED = 64, 41, 4
# This share of the exit rates keeps a line that nothing leaves from being singular.
_SHIFT = 1e-10
# Relative residuals: the first solve goes near rounding, a correction stops sooner, and a probe needs only its size.
_FIRST_RESIDUAL, _LATER_RESIDUAL, _PROBE_RESIDUAL = 1e-12, 1e-9, 1e-3
# A correction aims at this share of the tolerance, so that one is mostly enough.
_AIM = 0.2
# The weights of successive features alternate and differ, so that no symmetry of the law hides a slow mode.
_FEATURE_RATIO = -0.6
# Keeps a feature that hardly varies from being magnified.
_LEAST_SPREAD = 1e-3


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
    states = lattice.state
    level = (counts * direction[states]).sum(axis=1)
    group = np.array(_colours(lattice))[states] * (np.ptp(level) + 1) + level - level.min()
    along_line, across = counts[along[states]], np.where(along[states], 0, counts).T
    order = np.lexsort((along_line, *across, states, group))
    return order, group[order]


class _LineSweep:
    """Line Gauss-Seidel: generator = rest - M, where M holds the lines and every jump to a later group."""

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
        shift = _SHIFT * exits + _SHIFT * exits.max() * (exits == 0)
        self.rest = matrix((ahead <= 0) & ~lower & ~upper) + sparse.diags_array(shift)
        below, above = -np.bincount(source[lower], rate[lower], size), -np.bincount(target[upper], rate[upper], size)
        onward, self.groups = matrix(ahead > 0), []
        for low, high in zip(cuts, cuts[1:], strict=False):
            factors = dgttrf(below[low : high - 1], exits[low:high] + shift[low:high], above[low : high - 1])[:5]
            self.groups.append((slice(low, high), onward[low:high], factors))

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
    features /= abs(x) @ abs(features) + _LEAST_SPREAD
    tilted = x * np.tanh(features @ _FEATURE_RATIO ** np.arange(features.shape[1]))
    conserved = sweep.rest.sum(axis=0)
    return tilted - x * (conserved @ tilted) / (conserved @ x)


@threadpool_limits.wrap(limits=1)
def iterate(lattice: Lattice, seeds: list[int], tolerance: float, patience: int) -> tuple[Array, float, float] | None:
    """The stationary vector, its error from conditioning, and the time by which a leak is multiplied.

    Restarted GMRES with recycling (GCROT) solves (1 - M^-1 rest) x = 0, and iterative refinement corrects it.
    `seeds` are points in every basin. None means that GMRES did not converge in `patience` restarts.
    """
    sweep, steps = _LineSweep(lattice), count(1)
    size = len(sweep.order)

    def apply(x: Array) -> Array:
        report(f"solving on {len(lattice)} points, step {next(steps)}")
        return x - sweep.step(x)

    def correction(source: Array, relative: float) -> Array | None:
        operator = LinearOperator((size, size), apply, dtype=float)
        x, failed = gcrotmk(operator, source, rtol=relative, atol=0, m=_FRESH, k=_RECYCLED, maxiter=patience)
        return None if failed else x

    x = np.bincount(sweep.position[seeds], minlength=size).astype(float)
    for _ in range(2):
        x = sweep.step(x)
        x /= x.sum()
    residual, relative, amplification = -apply(x), _FIRST_RESIDUAL, 0.0
    for _ in range(4):
        if (step := correction(residual, relative)) is None:
            return None
        x = (x + step) / (x + step).sum()
        if not amplification:
            source = _tilt(lattice, sweep, x)
            if (response := correction(source, _PROBE_RESIDUAL)) is None:
                return None
            amplification = 10 * max(1.0, abs(response - response.sum() * x).sum() / max(abs(source).sum(), TINY))
        residual = sweep.solve(net_flow(lattice.channels, x[sweep.position])[sweep.order])
        error = amplification * (abs(residual).sum() + EPSILON)
        if error <= tolerance or abs(residual).sum() < 2 * EPSILON:
            break
        relative = max(_AIM * tolerance / error, _LATER_RESIDUAL)
    leaked = lattice.leak_rates[sweep.order] * abs(x)
    flux = max(leaked.sum(), TINY)
    return x[sweep.position], error, amplification * sweep.solve(leaked).sum() / flux
