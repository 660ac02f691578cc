"""Closed forms at every value of the rates, where the total count and two groups of states close."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ...models import Model, OutOfReach
from ..notation.display import Displayed
from ..notation.symbols import equation
from .hypergeometric import Hypergeometric, n, solutions
from .kummer import KummerSolution
from .lumping import lumped, transitions_of
from .one_count import OneCount, simplest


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


def _is_kummer(solution: Hypergeometric) -> bool:
    plain = not solution.powers and solution.start == 0 and solution.gap == 1
    return plain and solution.top.degree(n) <= solution.bottom.degree(n) <= 1


def _as_kummer(solution: Hypergeometric) -> KummerSolution:
    top, bottom = ([factor.at(n, 0).expression for factor in p.factors(n)] for p in (solution.top, solution.bottom))
    growth, scale, centre = (part.expression for part in (solution.growth, solution.scale, solution.centre))
    # An exponential is the 1F1 whose two parameters have cancelled.
    return KummerSolution(
        solution.z, growth, tuple(top if bottom else [sp.S.One]), (*bottom, sp.S.One)[0], scale, centre
    )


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
    process = lumped(model, transitions_of(model, at_rates, given))
    states, z = process.generator.names.states, process.z
    blocks = [[process.generator.block(after, before) for before in states] for after in states]
    if len(states) != 2 or any(block.order > 1 for row in blocks for block in row):
        raise OutOfReach("the total count does not reduce to two first-order equations")
    equations = tuple(equation(row[0](_function(0, z)) + row[1](_function(1, z)), sp.S.Zero) for row in blocks)
    count = OneCount(model, process)
    for kept in (1, 0):
        with suppress(OutOfReach):
            reduction = count.reduction(kept)
            found = (
                [s for s in solutions(reduction.ode, z, count.value) if _is_kummer(s)]
                if len(reduction.ode) == 3
                else []
            )
            if found:
                y, lead = _function(kept, z), reduction.ode[-1]
                ode = sp.Add(*((c / lead).expression * y.diff(z, k) for k, c in enumerate(reduction.ode)))
                first, second = (
                    [*(c.expression for c in unknown), sp.S.Zero, sp.S.Zero] for unknown in reduction.unknowns
                )
                weights = (first[0], first[1]), (second[0], second[1])
                kummer = _as_kummer(simplest(found, count.value))
                return TotalCount(process.groups, equations, equation(ode, sp.S.Zero), kummer, weights)
    raise OutOfReach("the equation of the total count is not Kummer's")
