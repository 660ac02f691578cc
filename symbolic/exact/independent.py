"""Split a model into independent parts, and multiply their laws.

Parts are independent if no reaction links them. In a network of first order every molecule acts alone, so each copy
of a gene, with all that it makes, is such a part too.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import sympy as sp

from ...models import Model, OutOfReach, Reaction
from ..notation.symbols import equation, time
from .form import Form, Method, Step, variables_of
from .lumping import transitions_of

# The sites that hold a molecule, with their amounts.
Holding = frozenset[tuple[str, int]]


def _felt(model: Model, reaction: Reaction) -> set[str]:
    return {symbol.name for symbol in reaction.law.free_symbols} & model.initial.keys()


def _amounts(model: Model) -> dict[str, int]:
    return {**model.occupancy[model.initial_state], **dict(zip(model.species, model.initial_counts, strict=True))}


def _part(model: Model, reactions: Iterable[Reaction], amounts: Mapping[str, int]) -> Model:
    reactions = list(reactions)
    names = set().union(*(reaction.names | _felt(model, reaction) for reaction in reactions))
    return Model(
        reactions, model.rates, {name: amounts.get(name, 0) for name in names}, model.name, labels=model.labels
    )


def _components(model: Model) -> list[Model]:
    groups: list[tuple[set[str], list[Reaction]]] = []
    for reaction in model.reactions:
        names, reactions = reaction.names | _felt(model, reaction), [reaction]
        for group in [group for group in groups if group[0] & names]:
            groups.remove(group)
            names, reactions = names | group[0], reactions + group[1]
        groups.append((names, reactions))
    changing = [reactions for _, reactions in groups if any(r.burst or r.reactants != r.products for r in reactions)]
    return [_part(model, reactions, _amounts(model)) for reactions in changing] if len(changing) > 1 else []


def _unheeded_switch(model: Model, at_rates: bool) -> list[Model]:
    """The switch and the counts, if the counts move alike in every state and the switch ignores them."""
    transitions, moves = transitions_of(model, at_rates), {state: Counter[Any]() for state in model.states}
    switching = [t for t in transitions if t.switches]
    for t in (t for t in transitions if not t.switches):
        moves[t.before][t.jump_law] += t.propensity
    first, *others = ({jump: sp.expand(rate) for jump, rate in table.items()} for table in moves.values())
    if not (switching and first) or any(table != first for table in others):
        return []
    if any(t.jump_law.moves or t.propensity.has(*model.counts) for t in switching):
        return []
    counting = []
    for jump, rate in first.items():
        left, right = ({x: max(0, sign * k) for x, k in zip(model.species, jump.step, strict=True)} for sign in (-1, 1))
        counting.append(
            Reaction(left, right, rate, jump.burst and (model.species[jump.burst.species], jump.burst.mean))
        )
    return [_part(model, part, _amounts(model)) for part in (dict.fromkeys(t.reaction for t in switching), counting)]


def _actor(model: Model, reaction: Reaction) -> str | None:
    """The one molecule whose own reaction this is; None if it needs none."""
    felt, taken = _felt(model, reaction), {name for name in reaction.names if reaction.change(name) < 0}
    if not felt and not taken:
        return None
    actor, *others = sorted(felt | taken)
    slope = reaction.law.diff(sp.Symbol(actor))
    if others or reaction.change(actor) < -1 or sp.expand(reaction.law - slope * sp.Symbol(actor)) != 0:
        raise OutOfReach(f"reaction '{reaction}' is not of first order")
    return actor


def _descendants(actors: Mapping[Reaction, str | None], sources: set[str | None]) -> list[Reaction]:
    while True:
        reactions = [reaction for reaction, actor in actors.items() if actor in sources]
        reached = sources.union(*(reaction.names for reaction in reactions))
        if reached == sources:
            return reactions
        sources = reached


def _copies(model: Model) -> list[Model]:
    """One part for each molecule of the switch, and one for all that comes from elsewhere."""
    sites = {name: amount for name, amount in model.occupancy[model.initial_state].items() if amount}
    if sum(sites.values()) < 2:
        raise OutOfReach("the model has no independent parts")
    actors = {reaction: _actor(model, reaction) for reaction in model.reactions}
    parts = [_part(model, _descendants(actors, {s}), {s: 1}) for s in Counter(sites).elements() if s in actors.values()]
    counts = {name: amount for name, amount in zip(model.species, model.initial_counts, strict=True) if amount}
    rest = _descendants(actors, {None, *counts})
    if counts.keys() - set().union(*(reaction.names for reaction in rest)):
        raise OutOfReach("a species never leaves its start")
    return parts + [_part(model, rest, counts)] if rest else parts


def _by_holding(model: Model, part: Model, form: Form) -> dict[Holding, sp.Expr]:
    """The part's law for each arrangement of the whole model's sites, in the whole model's symbols."""
    variables = variables_of(model)
    if len(set(form.variables.values())) < len(form.variables) or form.states.keys() != set(part.states):
        raise OutOfReach("the law of one of its independent parts is known only in part")
    markers = {name: sp.Dummy(name) for name in part.species if name not in variables}
    renamed = {z: (variables | markers)[name] for name, z in form.variables.items()}
    renamed |= {part.symbols[name]: model.symbols[name] for name in model.rates}
    found: dict[Holding, sp.Expr] = {}
    for state, function in form.states.items():
        held, function = dict(part.occupancy[state]), function.xreplace(renamed)
        # What is a site of the part may be a count of the whole, and the other way round.
        function *= sp.Mul(*(variables[name] ** held.pop(name) for name in list(held) if name in variables))
        for amounts, term in sp.Poly(function, *markers.values()).terms() if markers else [((), function)]:
            key = frozenset((+Counter(held | dict(zip(markers, amounts, strict=True)))).items())
            found[key] = found.get(key, 0) + term
    return found


def independent_law(model: Model, at_rates: bool, solve: Method) -> Form:
    """G = product of the G of the parts, each of which `solve` derives."""
    parts, variables = _components(model) or _unheeded_switch(model, at_rates) or _copies(model), variables_of(model)
    if not parts or set(model.species) - set().union(*(part.initial for part in parts)):
        raise OutOfReach("a species never leaves its start")
    forms = {part: solve(part, at_rates) for part in dict.fromkeys(parts)}
    laws = {part: _by_holding(model, part, form) for part, form in forms.items()}
    moving = set().union(*(part.initial for part in parts))
    state_of = {
        frozenset((x, k) for x, k in held.items() if k and x in moving): s for s, held in model.occupancy.items()
    }
    states = dict.fromkeys(model.states, sp.S.Zero)
    for choice in product(*(laws[part].items() for part in parts)):
        held = sum((Counter(dict(holding)) for holding, _ in choice), Counter[str]())
        states[state_of[frozenset(held.items())]] += sp.Mul(*(function for _, function in choice))
    totals = {}
    for part, form in forms.items():
        if (
            not form.total.atoms(sp.core.function.AppliedUndef)
            and set(part.species) <= set(variables)
            and not set(part.occupancy[part.initial_state]) & set(variables)
        ):
            renamed = {z: variables[name] for name, z in form.variables.items()}
            totals[part] = form.total.xreplace(renamed | {part.symbols[x]: model.symbols[x] for x in model.rates})
        elif form.total.atoms(sp.core.function.AppliedUndef):
            raise OutOfReach("one of its independent parts has no closed form for general rates")
        else:
            totals[part] = sp.Add(*laws[part].values())
    total = sp.Mul(*(totals[part] for part in parts))
    text = f"The model is made of {len(parts)} independent parts, so their generating functions multiply."
    law = Step("law", text, (equation(sp.Function("G")(*variables.values(), *[time] * total.has(time)), total),))
    return Form("splitting it into independent parts", variables, total, states, (law,))
