"""Mean first-passage times."""

from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from ...models import AccuracyError, InputError, Model
from ...models.errors import MAX_COUNT, require_within, unknown
from ...models.formula import from_tree, parse_tree
from ..base.precision import EPSILON, Array, Estimate, working_digits
from ..base.progress import report
from ..propensities.arrays import formula_values
from ..solvers.exact import MOST_ROUNDS, describe, hints
from ..solvers.occupation import until_absorbed
from ..space.basins import landmarks
from ..space.lattice import Start, build_lattice, closed_classes
from ..space.sizing import grown, region_around

_TOLERANCE, _WORST_ACCEPTED = 1e-10, 1e-5


def parse_start(model: Model, start: str | Mapping[str, object] | None) -> Start:
    """Read "S1,X1=10,X2=0". What is not named keeps its initial value."""
    state, counts = model.initial_state, dict(zip(model.species, model.initial_counts, strict=True))
    if isinstance(start, Mapping):
        start = ",".join(str(value) if name == "state" else f"{name}={value}" for name, value in start.items())
    seen, held = set(), dict[str, int]()
    for item in filter(None, map(str.strip, (start or "").split(","))):
        name, equals, text = map(str.strip, item.partition("="))
        name = model.identify(name) if equals else {model.labelled(s): s for s in model.states}.get(name, name)
        if (key := name if equals else "the state") in seen:
            raise InputError(f"the start gives {key} twice")
        seen.add(key)
        if not equals:
            state = model.states[model.state_index(name)]
            continue
        if name not in {**counts, **model.occupancy[state]}:
            raise unknown("species", name, counts)
        amount = int(text) if text.isascii() and text.isdigit() and len(text) < 20 else text
        require_within(f"the starting count of {name}", amount, 0, MAX_COUNT)
        (counts if name in counts else held)[name] = int(amount)
    fitting = [s for s in model.states if held.items() <= model.occupancy[s].items()]
    if state not in fitting and (len(fitting) != 1 or "the state" in seen):
        raise InputError(f"the start does not single out a state; name one of {', '.join(model.states)}")
    return state if state in fitting else fitting[0], tuple(counts.values())


def _target(model: Model, until: str) -> Callable[[int, Array], Array]:
    def lookup(name: str) -> sp.Expr:
        return model.observables.get(model.identify(name), sp.Symbol(model.identify(name)))

    condition = from_tree(parse_tree(until), lookup)
    if condition.is_Symbol and condition.name in model.occupancy[model.initial_state]:
        condition = condition > 0
    if isinstance(condition, sp.Expr):
        raise InputError(f"{until!r} is not a condition; write one such as 'X2 - X1 >= 10'")

    def cleared(relation: sp.Basic) -> sp.Basic:
        # Whole coefficients make a comparison exact in floats.
        return relation.func(sp.expand(relation.lhs - relation.rhs).as_content_primitive()[1], 0)

    laws = [model.in_state(condition, state).replace(lambda e: e.is_Relational, cleared) for state in model.states]

    def reached(state: int, counts: Array) -> Array:
        return formula_values(model.counts, laws[state])(counts) == 1

    return reached


@working_digits(None)
def first_passage_time(model: Model, until: str, start: str | Mapping[str, object] | None = None) -> Estimate:
    """The mean time until a condition on the species first holds.

    >>> from geneswitch.models import load
    >>> round(first_passage_time(load("exclusive"), "X2 - X1 >= 10", "S1,X1=10,X2=0").value, 4)
    41039.6956
    """
    origin, reached = parse_start(model, start), _target(model, until)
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
