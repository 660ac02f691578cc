"""Find the switch in a reaction network, and restate the reactions as transitions between its states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import sympy as sp

from .errors import MAX_SWITCH_STATES, BelowZero, InputError
from .jumps import Burst
from .names import Name, natural_order
from .operations import substituted, unnested
from .reaction import Reaction, Transition

# A conserved pool with more molecules than this is counted, like any other species.
MAX_GENE_COPIES = 8


@dataclass(frozen=True)
class Switch:
    """The part of a model that does not depend on the values of its rates."""

    states: tuple[str, ...]
    species: tuple[str, ...]
    sites: tuple[str, ...]
    occupancy: tuple[tuple[int, ...], ...]
    initial_state: str
    transitions: tuple[Transition, ...]


def count_symbol(species: str, look: str | None = None) -> Name:
    return Name(species, look, integer=True, nonnegative=True)


def _changes(reactions: Sequence[Reaction], names: Sequence[str]) -> Any:
    """The stoichiometric matrix, with a row for each reaction."""
    import numpy as np

    column, changes = {name: j for j, name in enumerate(names)}, np.zeros((len(reactions), len(names)))
    for i, reaction in enumerate(reactions):
        for name in reaction.names & column.keys():
            changes[i, column[name]] = reaction.change(name)
    return changes


def _conserved(reactions: Sequence[Reaction], names: Sequence[str]) -> list[str]:
    """Those of `names` that belong to a conserved sum of `names` with no negative weight."""
    import numpy as np
    from scipy.optimize import linprog

    if not names:
        return []
    changes = _changes(reactions, names)
    size, eye = len(names), np.eye(len(names))
    # Maximise the number of weights that reach 1: the second half of the unknowns is min(weight, 1).
    best = linprog(
        np.r_[np.zeros(size), -np.ones(size)],
        A_ub=np.hstack([-eye, eye]),
        b_ub=np.zeros(size),
        A_eq=np.hstack([changes, 0 * changes]),
        b_eq=np.zeros(len(reactions)),
        bounds=[(0, None)] * size + [(0, 1)] * size,
    )
    return [name for name, reached in zip(names, best.x[size:], strict=True) if reached > 0.5]


def _few(reactions: Sequence[Reaction], pool: Mapping[str, int]) -> list[str]:
    """The species of a conserved pool that can never have more than MAX_GENE_COPIES molecules."""
    import numpy as np
    from scipy.optimize import linprog

    changes, amounts = _changes(reactions, list(pool)), list(pool.values())
    limit, units = MAX_GENE_COPIES + 0.5, np.eye(len(pool))

    def most(weights: Any) -> float:
        best = linprog(-changes @ weights, A_ub=-changes.T, b_ub=amounts, bounds=(None, None))
        return float(weights @ amounts - best.fun)

    # One bound on the total settles a promoter of many states at once.
    if pool and most(np.ones(len(pool))) < limit:
        return list(pool)
    return [name for name, unit in zip(pool, units, strict=True) if pool[name] < limit and most(unit) < limit]


def _sites(reactions: Sequence[Reaction], initial: Mapping[str, int]) -> list[str]:
    bursting = {reaction.burst.species for reaction in reactions if reaction.burst}
    pooled = _conserved(reactions, [name for name in initial if name not in bursting])
    pool = {name: initial[name] for name in pooled}
    changed = {name for reaction in reactions for name in reaction.names if reaction.change(name)}
    constant = [name for name in pooled if name not in changed]
    sites = {*_conserved(reactions, _few(reactions, pool)), *constant}
    # With nothing else to count, the conserved species are the counts.
    return sorted(constant if sites == set(initial) else sites, key=natural_order)


def _state_name(sites: Sequence[str], amounts: Sequence[int], shown: set[str]) -> str:
    parts = [
        name if amount == 1 else f"{amount}{name}"
        for name, amount in zip(sites, amounts, strict=True)
        if amount and name in shown
    ]
    return "+".join(parts) or "all"


def _is_zero(value: sp.Expr) -> bool:
    if value == 0:
        return True
    # One number that is not zero spares a simplification, which can take minutes.
    sample = substituted(value, {name: sp.Integer(2 + i) for i, name in enumerate(sp.ordered(value.free_symbols))})
    return not sample.evalf(10, chop=True).is_nonzero and sp.simplify(value) == 0


def vanishes_when_short(law: sp.Expr, count: sp.Symbol, needed: int) -> bool:
    """Whether the law is zero at every count below `needed`."""
    return all(_is_zero(substituted(law, {count: sp.Integer(amount)})) for amount in range(needed))


def _below_zero(reaction: Reaction, name: str) -> InputError:
    needed = -reaction.change(name)
    factor = "*".join([name, *(f"({name} - {k})" for k in range(1, min(needed, 3)))]) + "*..." * (needed > 3)
    return BelowZero(
        f"reaction '{reaction}' can take {name} below zero: "
        f"its law must vanish when {name} < {needed}, as it does with the factor {factor}"
    )


def _propensity(reaction: Reaction, values: Mapping[sp.Symbol, sp.Expr], species: Sequence[str]) -> sp.Expr:
    propensity = substituted(unnested(reaction.law), values)
    if propensity.has(sp.nan, sp.zoo):
        raise InputError(f"the law of reaction '{reaction}' is not finite in every state of the switch")
    if propensity != 0 and propensity.is_nonpositive:
        raise InputError(f"the law of reaction '{reaction}' is negative")
    for name, _ in reaction.reactants:
        if name in species and not vanishes_when_short(propensity, values[sp.Symbol(name)], -reaction.change(name)):
            raise _below_zero(reaction, name)
    return propensity


@lru_cache(maxsize=64)
def find_switch(
    reactions: tuple[Reaction, ...], amounts: tuple[tuple[str, int], ...], names: tuple[Name, ...]
) -> Switch:
    """Walk through every arrangement of the conserved species that the initial one leads to.

    `names` holds the symbol of every rate and species.
    """
    initial = dict(amounts)
    sites = _sites(reactions, initial)
    species = tuple(name for name in initial if name not in sites)
    if not species:
        raise InputError("no reaction changes any species")
    symbols = {sp.Symbol(symbol.name): symbol for symbol in names}
    position = {sp.Symbol(name): i for i, name in enumerate(sites)}
    felt = [(reaction, tuple(reaction.law.free_symbols & position.keys())) for reaction in reactions]

    @cache
    def law_given(number: int, held: tuple[int, ...]) -> sp.Expr:
        reaction, felt_sites = felt[number]
        return _propensity(reaction, symbols | dict(zip(felt_sites, map(sp.Integer, held), strict=True)), species)

    found = [tuple(initial[name] for name in sites)]
    steps = []
    for before in found:
        for number, (reaction, felt_sites) in enumerate(felt):
            propensity = law_given(number, tuple(before[position[site]] for site in felt_sites))
            if propensity == 0:
                continue
            after = tuple(n + reaction.change(name) for name, n in zip(sites, before, strict=True))
            if min(after, default=0) < 0:
                raise _below_zero(reaction, sites[after.index(min(after))])
            if after not in found:
                found.append(after)
            steps.append((before, after, propensity, reaction))
        if len(found) > MAX_SWITCH_STATES:
            raise InputError(f"the switch has more than {MAX_SWITCH_STATES} states, which is the limit")

    varying = {name for i, name in enumerate(sites) if len({state[i] for state in found}) > 1}
    shown = varying or {name for name in sites if initial[name] == 1}
    name_of = {state: _state_name(sites, state, shown) for state in found}
    ordered = sorted(found, key=lambda state: natural_order(name_of[state]))
    transitions = []
    for before, after, propensity, reaction in sorted(steps, key=lambda step: ordered.index(step[0])):
        jump = tuple(map(reaction.change, species))
        burst = reaction.burst and Burst(species.index(reaction.burst.species), reaction.burst.mean.xreplace(symbols))
        if before != after or any(jump) or burst:
            transitions.append(Transition(name_of[before], name_of[after], jump, propensity, burst, reaction))
    states = tuple(name_of[state] for state in ordered)
    return Switch(states, species, tuple(sites), tuple(ordered), name_of[found[0]], tuple(transitions))
