"""Closed forms at every value of the rates, where the total count and two groups of states close."""

from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ...models import Model, OutOfReach
from ...models.reaction import Transition
from ..equations.generator import Generator
from ..notation.display import Displayed
from ..notation.symbols import Notation, at, equation
from .kummer import KummerSolution, recognise_kummer


def _moves(model: Model, state: str, group: dict[str, int], laws: dict[Transition, sp.Expr]) -> dict[Any, sp.Expr]:
    """The rate of each change of group and of total count."""
    rates: dict[Any, sp.Expr] = {}
    for t, law in laws.items():
        kind = group[t.after], t.jump_law.combined([1] * len(t.jump))
        if t.before == state and (kind[0] != group[state] or kind[1].moves):
            rates[kind] = sp.expand(rates.get(kind, 0) + law)
    return rates


def _lumped(model: Model, laws: dict[Transition, sp.Expr]) -> tuple[list[tuple[str, ...]], Generator]:
    """Split the states until those in one group move alike, then state the process of group and total."""
    group = dict.fromkeys(model.states, 0)
    for _ in model.states:
        marks = {s: (group[s], frozenset(_moves(model, s, group, laws).items())) for s in model.states}
        group = {s: list(dict.fromkeys(marks.values())).index(mark) for s, mark in marks.items()}
    groups = [tuple(s for s in model.states if group[s] == i) for i in range(max(group.values()) + 1)]
    names = Notation.sized(tuple(members[0] for members in groups), 1)
    first, *others = model.counts
    transitions = []
    for state in names.states:
        for (target, jump), rate in _moves(model, state, group, laws).items():
            law = sp.expand(at(rate, [first], [names.counts[0] - sum(others)]))
            example = next(t for t in laws if (t.before, group[t.after], sum(t.jump)) == (state, target, *jump.step))
            if law.has(*others):
                raise OutOfReach(
                    f"through reaction '{example.reaction}' the total count depends on how it is shared "
                    f"among the species"
                )
            after = names.states[target]
            transitions.append(replace(example, after=after, jump=jump.step, propensity=law, burst=jump.burst))
    return groups, Generator(names, tuple(transitions))


@dataclass(frozen=True, repr=False)
class TotalCount(Displayed):
    """G of each group, the generating function of the total count, is weights[0] y + weights[1] y'."""

    groups: tuple[tuple[str, ...], ...]
    equations: tuple[sp.Eq, ...]
    second_order: sp.Eq
    kummer: KummerSolution
    weights: tuple[tuple[sp.Expr, sp.Expr], ...]

    @property
    def confluences(self) -> list[sp.Eq]:
        """A relation between the rates, if there is one, at which 1F1 turns into 0F1."""
        for factor in (f for a in self.kummer.top for f, _ in sp.factor_list(sp.denom(a))[1] if not f.is_positive):
            rate = next(sp.ordered(factor.free_symbols))
            if sp.degree(factor, rate) == 1:
                return [equation(rate, sp.factor(rate - factor / factor.diff(rate)))]
        return []

    def _mass(self, group: int) -> sp.Expr:
        return self.kummer.combination(self.weights[group], sp.S.One)

    @property
    def normaliser(self) -> sp.Eq:
        masses = self._mass(0) + self._mass(1)
        return equation(sp.Symbol("Z"), sp.collect(masses, list(sp.ordered(masses.atoms(sp.hyper))), sp.factor))

    def probability(self, group: int) -> sp.Expr:
        """The stationary weight of a group of states."""
        return self._mass(group) / self.normaliser.rhs

    def generating_function(self, group: int) -> sp.Expr:
        return self._unnormalised(group) / self.normaliser.rhs

    def _unnormalised(self, group: int) -> sp.Expr:
        return sp.exp(self.kummer.growth * (self.kummer.z - 1)) * self.kummer.combination(self.weights[group])

    @property
    def solutions(self) -> list[sp.Eq]:
        found = [equation(_function(i, self.kummer.z), self._unnormalised(i) / self.normaliser.lhs) for i in (0, 1)]
        return [*found, self.normaliser]

    @property
    def probabilities(self) -> list[sp.Eq]:
        return [equation(_function(i, sp.S.One), self._mass(i) / self.normaliser.lhs) for i in (0, 1)]

    @property
    def law(self) -> list[sp.Eq]:
        """P(N) of the total count in terms of the Taylor coefficients T of y, then T; T(N) = 0 for N < 0."""
        N, T, z = sp.Symbol("N", integer=True, nonnegative=True), sp.Function("T"), self.kummer.z
        terms = []
        for order in (0, 1):
            weight = sp.cancel(self.weights[0][order] + self.weights[1][order])
            top, bottom = (sp.Poly(part, z) for part in sp.fraction(weight))
            if not bottom.is_monomial:
                raise OutOfReach("the law of the total count is not a finite sum")
            for (power,), coefficient in top.terms():
                index = N + order - power + bottom.degree()
                terms.append(coefficient / bottom.LC() * index**order * T(index))
        total = sp.Add(*terms)
        total = sp.collect(total, list(sp.ordered(total.atoms(T))), sp.factor)
        law = equation(sp.Function("P")(N), sp.exp(-self.kummer.growth) * total / self.normaliser.lhs)
        return [law, equation(T(N), self.kummer.taylor(N))]

    def displayed(self) -> Any:
        return [self.second_order, self.solutions]


def _function(group: int, z: sp.Expr) -> sp.Expr:
    return sp.Function(f"G_{group}")(z)


def total_count(model: Model, at_rates: bool = False, given: sp.Eq | None = None) -> TotalCount:
    """The exact law of the total count, where that closes with two groups of states in Kummer's equation.

        G(z) = K(z, z, ...),   G'' + p G' + q G = 0

    The result has `.second_order`, `.solutions`, `.probability(group)` and `.law`.

    Parameters
    ==========
    model : Model
        The reactions.
    at_rates : bool
        Put the values of the rates in first. That finds the confluent form where the general one is singular, and
        reductions that hold only at those values.
    given : Eq or None
        One relation between the rates to impose instead.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> switch = load("exclusive")
    >>> switch.evaluate(total_count(switch).probability(0)).evalf(10)
    0.004918163979
    """
    laws = {t: model.evaluate(t.propensity) if at_rates else t.propensity for t in model.transitions}
    laws = {t: law.xreplace({given.lhs: given.rhs}) if given is not None else law for t, law in laws.items()}
    groups, lumped = _lumped(model, {t: law for t, law in laws.items() if law != 0})
    states, (z,) = lumped.names.states, lumped.names.z
    blocks = [[lumped.block(after, before) for before in states] for after in states]
    if len(groups) != 2 or any(block.order > 1 for row in blocks for block in row):
        raise OutOfReach("the total count does not reduce to two first-order equations")
    slopes, values = (sp.Matrix([[block.coefficient(axis) for block in row] for row in blocks]) for axis in (0, None))
    if sp.cancel(slopes.det()) == 0:
        raise OutOfReach("the equations of the total count are degenerate")
    flow = (-slopes.inv(method="ADJ") * values).applyfunc(sp.cancel)
    equations = tuple(equation(row[0](_function(0, z)) + row[1](_function(1, z)), sp.S.Zero) for row in blocks)
    for kept, gone in ((1, 0), (0, 1)):
        link = flow[kept, gone]
        if link == 0:
            continue
        # G[gone] = (y' - flow[kept, kept] y)/link; its own equation is then of second order in y.
        own, slope = sp.factor(-flow[kept, kept] / link), sp.factor(1 / link)
        p = sp.factor(link * (own + slope.diff(z) - flow[gone, gone] * slope))
        q = sp.factor(link * (own.diff(z) - flow[gone, gone] * own - flow[gone, kept]))
        for kummer in recognise_kummer(p, q, z):
            # A generating function is regular in the unit disc, which rules out the second solution.
            if abs(model.evaluate(kummer.centre)) <= 1 and model.evaluate(kummer.bottom) > 0:
                y = _function(kept, z)
                weights = {kept: (sp.S.One, sp.S.Zero), gone: (own, slope)}
                ode = equation(y.diff(z, 2) + p * y.diff(z) + q * y, sp.S.Zero)
                return TotalCount(tuple(groups), equations, ode, kummer, (weights[0], weights[1]))
    raise OutOfReach("the equation of the total count is not Kummer's")
