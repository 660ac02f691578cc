"""Mean first-passage times."""

from collections.abc import Mapping

import numpy as np

from ...models import AccuracyError, InputError, Model
from ..base.precision import EPSILON, Estimate, working_digits
from ..base.progress import report
from ..solvers.exact import MOST_ROUNDS, describe, hints
from ..solvers.occupation import until_absorbed
from ..space.basins import landmarks
from ..space.builder import build_lattice
from ..space.flows import closed_classes
from ..space.sizing import grown, region_around
from .conditions import parse_condition, parse_start

_TOLERANCE, _WORST_ACCEPTED = 1e-10, 1e-5


@working_digits(None)
def first_passage_time(model: Model, until: str, start: str | Mapping[str, object] | None = None) -> Estimate:
    """The mean time until a condition on the species first holds.

    >>> from geneswitch.models import load
    >>> round(first_passage_time(load("exclusive"), "X2 - X1 >= 10", "S1,X1=10,X2=0").value, 4)
    41039.6956
    """
    origin, reached = parse_start(model, start), parse_condition(model, until)
    if reached(model.states.index(origin[0]), np.array([origin[1]]))[0]:
        return Estimate(0.0, 0.0)
    places = [] if landmarks(model).runaway else [counts for _, counts in landmarks(model).points]
    region = region_around(model, [np.array(origin[1], dtype=float), *places], 1e-16, origin)
    for attempt in range(MOST_ROUNDS):
        lattice = build_lattice(model, region, start=origin, stop=reached)
        report(f"first passage on {len(lattice)} points")
        arrived = np.concatenate([reached(s, lattice.counts[lattice.state == s]) for s in range(len(model.states))])
        traps = [members for members in closed_classes(lattice.flows) if not arrived[members[0]]]
        for members in traps:
            if not lattice.leak_rates[members].any():
                place = describe(lattice, int(members[0]))
                raise InputError(f"the mean time is infinite: from ({place}) the condition {until!r} is never met")
        if traps:
            if len(lattice) > 300_000 or attempt > 20:
                raise InputError(f"the condition {until!r} is not met anywhere that {len(lattice)} nearby points lead")
            leaking = {leak.face for leak in lattice.leaks}
            region = grown(
                lattice,
                np.zeros(len(lattice)),
                np.array([np.inf if f in leaking else 0 for f in range(len(region.limits))]),
            )
            continue
        occupation, solver = until_absorbed(lattice, arrived, hints(model, lattice))
        time, doubt = float(occupation.sum()), 4 * lattice.lost(occupation, solver.longest_wait())
        if np.all(doubt <= _TOLERANCE * time):
            error = float(doubt.sum() + time * (4 * solver.accuracy + 8 * EPSILON * (8 + max(region.limits))))
            if not error <= _WORST_ACCEPTED * time:
                break
            return Estimate(time, error)
        region = grown(lattice, occupation, doubt / (_TOLERANCE * time))
    raise AccuracyError("the mean first-passage time does not settle; it may be infinite")
