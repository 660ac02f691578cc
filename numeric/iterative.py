"""GMRES for large lattices, preconditioned by exact solves along lines.

In each state the counts wander along one axis and mostly drift along the others. Solving the lines in the
order of that drift inverts a state that does not make the other species exactly, and a short-lived one nearly.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.sparse.linalg import LinearOperator, gcrotmk

from .lattice import Lattice, net_flow
from .precision import EPSILON, Array
from .progress import report

_SMALLEST_GROUP = 64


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
            step, state = counts[channel.target[0]] - counts[channel.source[0]], lattice.state[channel.source[0]]
            up[state] += channel.rate.sum() * (step > 0)
            down[state] += channel.rate.sum() * (step < 0)
    along = np.eye(size, dtype=bool)[np.argmax(np.minimum(up, down), axis=1)]
    direction = np.where(along, 0, np.where(up > down, 1, -1))
    radix = np.array(lattice.region.limits[:-1]) + 1
    strides = np.array([np.where(axis, 1, np.cumprod(np.where(axis, 1, radix)) // radix * radix[axis]) for axis in along])
    level = np.einsum("ij,ij->i", counts, direction[lattice.state])
    group = np.array(_colours(lattice))[lattice.state] * (np.ptp(level) + 1) + level - level.min()
    place = np.einsum("ij,ij->i", counts, strides[lattice.state]) + lattice.state * np.prod(radix)
    order = np.lexsort((place, group))
    return order, group[order]


class _LineSweep:
    """generator = rest - M, where M holds the lines and every jump to a later group."""

    def __init__(self, lattice: Lattice) -> None:
        self.order, groups = _sweep_order(lattice)
        size, cuts = len(lattice), [0]
        for cut in np.flatnonzero(np.diff(groups)) + 1:
            if min(cut - cuts[-1], size - cut) >= _SMALLEST_GROUP:
                cuts.append(int(cut))
        cuts.append(size)
        group = np.repeat(np.arange(len(cuts) - 1, dtype=np.int32), np.diff(cuts))
        position = np.empty(size, dtype=np.int32)
        position[self.order] = np.arange(size)
        edges = lattice.flows.tocoo()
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


def iterate(lattice: Lattice, tolerance: float, patience: int) -> tuple[Array, float, float] | None:
    """The stationary vector, its error from conditioning, and the time by which a leak is multiplied.

    None means that GMRES did not converge in `patience` restarts.
    """
    sweep, size = _LineSweep(lattice), len(lattice)
    back, recycled, steps = np.argsort(sweep.order), list[Any](), [0]

    def apply(x: Array) -> Array:
        steps[0] += 1
        report(f"solving on {size} points, step {steps[0]}")
        return x - sweep.step(x)

    def correction(source: Array, relative: float) -> Array | None:
        operator = LinearOperator((size, size), apply, dtype=float)
        x, failed = gcrotmk(operator, source, rtol=relative, atol=0, m=14, k=8, maxiter=patience, CU=recycled)
        return None if failed else x

    # The start gives weight to every basin, so that the probe below can find a slow mode between them.
    x = np.full(size, 1 / size)
    for _ in range(3):
        x = sweep.step(x)
        x /= x.sum()
    amplification = 0.0
    for attempt in range(5):
        residual = sweep.solve(net_flow(lattice.channels, x[back])[sweep.order])
        error = amplification * max(abs(residual).sum(), EPSILON)
        if attempt and (error <= tolerance or abs(residual).sum() < 2 * EPSILON):
            break
        step = correction(residual, max(0.2 * tolerance / error, 1e-9) if attempt else 1e-8)
        if step is None:
            return None
        x = (x + step) / (x + step).sum()
        if attempt == 0:
            # A smooth tilt of the solution, as a source, shows how much the slowest mode amplifies.
            mix = np.random.default_rng(0).permutation(np.linspace(-1, 1.3, len(lattice.free) + 1))
            tilt = lattice.counts[:, lattice.free] @ mix[1:] / max(lattice.region.limits)
            weighted = abs(x) * np.sign(tilt + 0.3 * mix[0] * lattice.state / len(lattice.model.states) - tilt @ x[back])[sweep.order]
            pull = (sweep.rest @ abs(x), sweep.rest @ weighted)
            source = sweep.solve(pull[1] - pull[0] * (pull[1].sum() / pull[0].sum()))
            if (response := correction(source, 1e-3)) is None:
                return None
            amplification = 10 * max(1.0, abs(response - response.sum() * x).sum() / max(abs(source).sum(), 1e-300))
    leaked = np.zeros(size)
    for leak in lattice.leaks:
        leaked[leak.source] += leak.rate * abs(x[back[leak.source]])
    dwell = sweep.solve(leaked[sweep.order]).sum() / max(leaked.sum(), 1e-300)
    return x[back], error, amplification * dwell
