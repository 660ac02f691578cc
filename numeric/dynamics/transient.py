"""The distribution at a time, on a region from which whatever leaves is counted as error."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sparse
from scipy.stats import poisson

from ...models import AccuracyError, Model
from ..base.memory import require_memory
from ..base.precision import EPSILON, Array, working_digits
from ..base.progress import report
from ..results.distribution import Distribution
from ..solvers.direct import factor_bytes, factorise
from ..solvers.oscillation import highest_frequency, rough_modes
from ..space.advice import advising
from ..space.builder import build_lattice
from ..space.flows import TINY, Channel, concatenated, net_flow
from ..space.growth import MOST_ROUNDS, on_growing_regions
from ..space.lattice import Lattice
from ..space.region import Region
from ..space.sizing import first_region, grown

# L1 errors: the aim, the most that is ever returned, and a first Poisson tail safely below the aim.
_TOLERANCE, _WORST_ACCEPTED, _TAIL = 1e-11, 1e-6, 1e-14
# Once this much has leaked, the shape of what remains says nothing about the tail.
_DRAINED = 1e-3
# Beyond this many steps, factorising is cheaper. A step of less weight than _NEGLIGIBLE cannot show in the sum.
_MOST_UNIFORM_STEPS, _NEGLIGIBLE = 30_000, 1e-30
# A change below _STALLED that has stopped halving is rounding, and no run is trusted beyond _LEAST_ERROR.
_STALLED, _LEAST_ERROR = 1e-8, 1e-12
# Rounding in the factors acts as a leak, which a step of more jumps than this amplifies. Refinement removes it.
_STIFF = 1e3
# Far above rounding: a pole this near the axis is real, and this share of the fastest rate keeps factors regular.
_REAL, _LEAST_SHIFT = 1e-9, 1e-10
_STEP_COUNTS = tuple(8 << doublings for doublings in range(11))
# A mode is dead after this many of its lifetimes.
_LIFETIMES = 32.0


def _with_sinks(lattice: Lattice) -> sparse.csr_array:
    """The flows, with one more point beyond each face that keeps what leaks there."""
    faces = len(lattice.region.limits)
    sinks = np.zeros((faces, len(lattice)))
    for leak in lattice.leaks:
        sinks[leak.face, leak.source] += leak.rate
    columns = sparse.vstack([lattice.flows, sparse.csr_array(sinks)])
    return sparse.hstack([columns, sparse.csr_array((len(lattice) + faces, faces))]).tocsr()


def _uniformised(flows: sparse.csr_array, x: Array, time: float) -> tuple[Array, float]:
    """Uniformisation: a Poisson mixture of steps of a discrete chain, in which nothing is subtracted.

    exp(A t) x = sum over n of Poisson(n; pace t) (1 + A / pace)^n x
    """
    exits = flows.sum(axis=0)
    pace = max(exits.max(), TINY)
    step = (flows / pace + sparse.diags_array(1 - exits / pace)).tocsr()
    # Nine deviations past the mean, the Poisson tail is below rounding.
    weights = poisson.pmf(np.arange(int(pace * time + 9 * math.sqrt(pace * time) + 20)), pace * time)
    total = np.zeros(len(x))
    for number, weight in enumerate(weights / weights.sum()):
        if number % 200 == 0:
            report(f"evolving {len(x)} points", number, len(weights))
        if weight > _NEGLIGIBLE:
            total += weight * x
        x = step @ x
    return total, EPSILON * (32 + 8 * len(weights))


def _pade_fractions() -> list[tuple[complex, complex]]:
    """Poles and residues of the [4/5] Pade approximant of exp, which damps stiff modes; one of each conjugate pair."""
    top = np.polynomial.Polynomial([math.comb(4, k) / math.perm(9, k) for k in range(5)])
    bottom = np.polynomial.Polynomial([math.comb(5, k) / math.perm(9, k) * (-1) ** k for k in range(6)])
    poles = [pole for pole in np.array(bottom.roots(), dtype=complex).tolist() if pole.imag > -_REAL]
    return [(pole, top(pole) / bottom.deriv()(pole) * (2 if pole.imag > _REAL else 1)) for pole in poles]


def _bundled(lattice: Lattice) -> list[Channel]:
    """Join channels that share no state at either end, since each channel has a fixed cost in `net_flow`."""
    bundles: list[tuple[set[tuple[str, str]], list[Channel]]] = []
    for channel in lattice.channels:
        ends = {("from", channel.transition.before), ("to", channel.transition.after)}
        for taken, group in bundles:
            if taken.isdisjoint(ends):
                taken.update(ends)
                group.append(channel)
                break
        else:
            bundles.append((ends, [channel]))
    return [replace(group[0], **concatenated(group)) for _, group in bundles]


def _rational_steps(lattice: Lattice, flows: sparse.csr_array, x: Array, time: float, steps: int) -> Array:
    """Pade time stepping in partial fractions: exp(A dt) x = sum over poles of residue (A dt - pole)^-1 x."""
    generator, size = (flows - sparse.diags_array(flows.sum(axis=0))) * (time / steps), len(lattice)
    identity = sparse.eye_array(len(x))
    parts = [(factorise(generator - pole * identity), pole, residue) for pole, residue in _pade_fractions()]
    leaks, channels = flows[size:], _bundled(lattice)
    refinements = 2 if abs(generator.diagonal()).max() > _STIFF else 0

    def applied(y: Array) -> Array:
        inside = net_flow(channels, y[:size], -lattice.leak_rates * y[:size])
        return np.r_[inside, leaks @ y] * (time / steps)

    for number in range(steps):
        report(f"evolving {size} points", number, steps)
        total = np.zeros(len(x))
        for factors, pole, residue in parts:
            y = factors.solve(x.astype(complex))
            for _ in range(refinements):
                y += factors.solve(x + pole * y - applied(y.real) - 1j * applied(y.imag))
            total += (residue * y).real
        x = total / total.sum()
    return x


def _live_turning(flows: sparse.csr_array, x: Array, time: float) -> float:
    """The largest angle turned by an oscillation that is still alive at the end."""
    exits = flows.sum(axis=0)
    # Rates are in units of 1/time.
    shift = max(_LIFETIMES, _LEAST_SHIFT * time * exits.max())
    factors = factorise(sparse.diags_array(time * exits + shift) - time * flows)
    modes = rough_modes(factors.solve, factors.solve(x)) - shift
    alive = (abs(modes.real) < _LIFETIMES) & (modes.imag < highest_frequency(_LIFETIMES, time * exits))
    return float(np.max(modes.imag[alive], initial=0))


def _evolved(lattice: Lattice, time: float) -> tuple[Array, float]:
    flows = _with_sinks(lattice)
    x = (np.arange(flows.shape[0]) == lattice.start).astype(float)
    jumps = flows.sum(axis=0).max() * time
    if jumps <= _MOST_UNIFORM_STEPS * (1 if len(lattice.free) < 3 else 100):
        return _uniformised(flows, x, time)
    require_memory(len(lattice), 6 * factor_bytes(lattice))
    # Steps too long for an oscillation damp it away, and two such runs would agree.
    fewest = min(_live_turning(flows, x, time) / 4, _STEP_COUNTS[-2])
    first, *finer = (steps for steps in _STEP_COUNTS if steps >= fewest)
    before, change = _rational_steps(lattice, flows, x, time, first), np.inf
    for steps in finer:
        after = _rational_steps(lattice, flows, x, time, steps)
        change, earlier = abs(after - before).sum(), change
        if change < _TOLERANCE or earlier / 2 < change < _STALLED:
            break
        before = after
    return after, 2 * change + _LEAST_ERROR


def transient(model: Model, time: float) -> Distribution:
    """Finite state projection: P(t) = exp(A t) P(0), on a region grown until almost nothing leaves it."""

    def attempt(region: Region, _: int) -> Distribution | Region:
        lattice = build_lattice(model, region)
        x, rounding = _evolved(lattice, time)
        vector, lost = np.maximum(x[: len(lattice)], 0), abs(x[len(lattice) :])
        if not np.all(lost <= _TOLERANCE):
            return grown(lattice, vector * (lost.sum() < _DRAINED), lost / _TOLERANCE)
        error = float(2 * lost.sum() + rounding)
        if not error <= _WORST_ACCEPTED:
            raise AccuracyError(f"the time steps did not converge: the error may reach {error:.1e}")
        return Distribution.on(lattice, vector, "exact", error, time=time)

    refusal = partial(AccuracyError, "probability escapes to ever larger counts before this time")
    with working_digits(None), advising(model, time):
        return on_growing_regions(attempt, first_region(model, _TAIL, horizon=time), refusal, MOST_ROUNDS)
