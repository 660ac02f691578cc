"""Like competitors, whose kind is only a label that is handed down; and the equations in which a label is forgotten."""

import sympy as sp

from ...models import Model, OutOfReach, Reaction
from ..equations.symmetry import exchanges
from .given import Closing, MomentsGiven, closed_system, n, orbit_mean


def _require_labels_only(model: Model) -> None:
    """Every reaction may involve molecules of one kind only, and must be of at most first order in them."""
    size, group = len(model.species), exchanges(model, True)
    if size < 2 or not set(range(1, size)) <= {symmetry.species[0] for symmetry in group}:
        raise OutOfReach("the species are not all alike")
    held = list(model.occupancy.values())
    sites = [x for x in held[0] if any(held[i][x] != held[s.states[i]][x] for s in group for i in range(len(held)))]
    kinds = {name: {name} for name in (*model.species, *sites)}
    for reaction in model.reactions:
        felt = [symbol for symbol in reaction.law.free_symbols if symbol.name in kinds]
        first_order = not felt or reaction.law.is_polynomial(*felt) and sp.Poly(reaction.law, *felt).total_degree() == 1
        if not first_order or reaction.burst:
            raise OutOfReach(f"reaction '{reaction}' is not a plain one of first order in the competitors")
        linked = set().union(*(kinds[name] for name in {*reaction.names, *map(str, felt)} & kinds.keys()))
        kinds |= dict.fromkeys(linked, linked)
    if any(len(kind & set(model.species)) != 1 for kind in kinds.values()):
        raise OutOfReach("a reaction links two kinds of competitor")
    if not any(all(amounts[site] == 0 for site in sites) for amounts in held):
        raise OutOfReach("the switch is never free of all competitors")


def label_memory(model: Model) -> MomentsGiven:
    """The closed equations of N1 - N2 at each total, at the model's rates. Their slowest decay is the flip rate."""
    _require_labels_only(model)
    closing = Closing(model, [1] * len(model.species), at_rates=True)
    first, second, *_ = closing.span.counts
    closing.span.coefficients(dict.fromkeys(model.states, first - second))
    return closed_system(closing, 1, {})


def total_process(model: Model) -> Model:
    """The total count and the classes of states, as a model of their own."""
    closing = Closing(model, [1] * len(model.species), at_rates=True)
    for state in model.states:
        closing.span.coefficients(orbit_mean(model, closing.span, (state, (0,) * len(model.species)), True))
    classes, system = range(len(closing.span.basis)), closed_system(closing, 1, {})
    reactions = []
    for after, ((before, shift), rate) in ((j, item) for j in classes for item in system.rows[j].items()):
        if before not in classes:
            raise OutOfReach("the total count does not close by itself")
        if before != after or shift:
            left, right = ({f"C{j}": 1, "n": max(0, sign * shift)} for j, sign in ((before, -1), (after, 1)))
            reactions.append(Reaction(left, right, rate.xreplace({n: sp.Symbol("n")}) * sp.Symbol(f"C{before}")))
    start = next(j for j in classes if model.initial_state in system.basis[j])
    return Model(reactions, {}, {f"C{start}": 1, "n": sum(model.initial_counts)}, model.name)
