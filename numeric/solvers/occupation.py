"""The mean time spent at each point before the process is absorbed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from ...models import AccuracyError, Model
from ..base.precision import Array, mapped, to_mpf, working_digits
from ..space.builder import build_lattice
from ..space.coordinates import Start
from ..space.flows import Channel, closed_classes, flow_matrix
from ..space.lattice import Lattice
from ..space.sizing import region_around
from .direct import DirectSolver


def until_absorbed(
    lattice: Lattice, absorbing: Array, hints: Sequence[int] = (), precise: bool = False
) -> tuple[Array, DirectSolver]:
    """From the lattice's start. The times are valid outside any closed class that is not marked absorbing."""
    channels, ends = list(lattice.channels), np.flatnonzero(absorbing)
    if len(ends) > 1:
        # Passing each end on to the one before makes them a single closed class.
        speed = np.full(len(ends) - 1, max(channel.rate.max() for channel in channels))
        example = replace(channels[0].transition, propensity=sp.Float(speed[0]), burst=None)
        channels.append(Channel(example, 0, ends[1:], ends[:-1], speed))
    classes = closed_classes(flow_matrix(channels, len(lattice)))
    solver = DirectSolver(lattice, channels, classes, [lattice.start, *hints], precise)
    times = solver.solve(solver.vector(lattice.start))[0]
    times[absorbing] = solver.vector()[absorbing]
    return times, solver


def occupation_times(model: Model, start: Start, counts: Array, digits: int | None) -> Array:
    """The time spent at each row of `counts` before the switch first leaves the starting state."""
    own, tolerance = model.states.index(start[0]), 10.0 ** -((digits or 12) + 1)
    region, before = region_around(model, [counts.max(axis=0), np.array(start[1])], tolerance, start), None
    with working_digits(digits and digits + 10):
        for _ in range(12):
            lattice = build_lattice(model, region, start=start, stop=lambda state, n: np.full(len(n), state != own))
            times = until_absorbed(lattice, lattice.state != own, precise=digits is not None)[0]
            found = {
                tuple(point): time
                for point, time in zip(
                    lattice.counts[lattice.state == own].tolist(), times[lattice.state == own], strict=True
                )
            }
            after = np.array([found.get(tuple(point), 0.0) for point in counts.tolist()])
            after = after if digits is None else mapped(to_mpf, after)
            if before is not None and np.all(abs(after - before) <= tolerance * after):
                return after
            region, before = region.widened(0.4), after
    raise AccuracyError("the Green function does not settle as the region of counts grows")
