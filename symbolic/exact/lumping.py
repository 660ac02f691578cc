"""The process of one count: a single species, or the total of several, with the states that it can tell apart."""

from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ...models import Model, OutOfReach
from ...models.reaction import Transition
from ..equations.generator import Generator
from ..notation.symbols import Notation, at
from .fractions import Field
from .hypergeometric import n
from .operators import Operator, added


def transitions_of(model: Model, at_rates: bool, given: sp.Eq | None = None) -> list[Transition]:
    """The transitions that can fire, with the values of the rates in, or with one relation between them."""
    values = {model.symbols[name]: value for name, value in model.rates.items()} if at_rates else {}
    values |= {} if given is None else {given.lhs: given.rhs}
    changed = (
        replace(t, propensity=sp.S(t.propensity.xreplace(values)), burst=t.jump_law.at(values).burst)
        for t in model.transitions
    )
    return [t for t in changed if t.propensity != 0]


def _moves(transitions: list[Transition], state: str, group: dict[str, int]) -> dict[Any, sp.Expr]:
    """The rate of each change of group and of total count."""
    rates: dict[Any, sp.Expr] = {}
    for t in transitions:
        kind = group[t.after], t.jump_law.combined([1] * len(t.jump))
        if t.before == state and (kind[0] != group[state] or kind[1].moves):
            rates[kind] = sp.expand(rates.get(kind, 0) + t.propensity)
    return rates


@dataclass(frozen=True)
class Lumped:
    """Groups of states, and the generator of the group and the total count."""

    groups: tuple[tuple[str, ...], ...]
    generator: Generator

    @property
    def z(self) -> sp.Symbol:
        return self.generator.names.z[0]

    def system(self) -> list[list[Operator]]:
        """The stationary equations, as a matrix of operators on the generating functions of the groups."""
        states = self.generator.names.states
        blocks = [[self.generator.block(after, before).terms for before in states] for after in states]
        field = Field([self.z, n, *(c for row in blocks for block in row for _, c in block)])

        def operator(terms: Any) -> Operator:
            orders = {order: field(c) for (order,), c in terms}
            return added([], [orders.get(k, field(0)) for k in range(max(orders, default=-1) + 1)])

        return [list(map(operator, row)) for row in blocks]


def lumped(model: Model, transitions: list[Transition], merge: bool = True) -> Lumped:
    """Split the states until those in one group move alike (strong lumpability); without `merge`, keep all apart."""
    group = {state: 0 if merge else i for i, state in enumerate(model.states)}
    for _ in model.states:
        marks = {s: (group[s], frozenset(_moves(transitions, s, group).items())) for s in model.states}
        group = {s: list(dict.fromkeys(marks.values())).index(mark) for s, mark in marks.items()}
    groups = tuple(tuple(s for s in model.states if group[s] == i) for i in range(max(group.values()) + 1))
    names = Notation.sized(tuple(members[0] for members in groups), 1)
    first, *others = model.counts
    found = []
    for state in names.states:
        for (target, jump), rate in _moves(transitions, state, group).items():
            law = sp.expand(at(rate, [first], [names.counts[0] - sum(others)]))
            alike = (t for t in transitions if (t.before, group[t.after], sum(t.jump)) == (state, target, *jump.step))
            example = next(alike)
            if law.has(*others):
                raise OutOfReach(f"through reaction '{example.reaction}' the total count depends on how it is shared")
            found.append(replace(example, after=names.states[target], jump=jump.step, propensity=law, burst=jump.burst))
    return Lumped(groups, Generator(names, tuple(found)))
