"""Read where a passage starts, and the condition that ends it."""

from collections.abc import Callable, Mapping

import sympy as sp

from ...models import InputError, Model
from ...models.errors import MAX_COUNT, require_within, unknown
from ...models.formula import from_tree, parse_tree
from ..base.precision import Array
from ..propensities.arrays import formula_values
from ..space.coordinates import Start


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


def parse_condition(model: Model, until: str) -> Callable[[int, Array], Array]:
    """Read "X2 - X1 >= 10" as a function that marks, for a state, the rows of counts at which it holds."""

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
