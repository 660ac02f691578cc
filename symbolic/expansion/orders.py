"""The perturbation series of the stationary state, as a chain of definitions.

With the generator L + u V, order n solves L K(n) = -V K(n-1), one state after another. Each conserving
state leaves a weight c(n) free. Normalisation fixes one combination of the weights, and solvability at
order n + 1 fixes the others.
"""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ...models import Model, OutOfReach
from ...models.errors import MAX_SERIES_ORDER, require_within
from ...models.reaction import Transition
from ..equations.generator import Generator, split, split_transitions
from ..equations.symmetry import representatives
from ..notation.display import Displayed
from ..notation.symbols import Notation, at, equation
from .curves import solve_state
from .explicit import Expander, NestedIntegral
from .parameter import candidates, expansion_rate
from .scheme import Functions, Scheme
from .taylor import taylor_equations

# An order written out is twice as long as the one before; the sixth already fills pages.
_HIGHEST_EXPLICIT = 6


@dataclass(frozen=True, repr=False)
class Order(Displayed):
    """One order: its definitions, each using only earlier ones, and the linear conditions on its weights.

    `lookahead` defines what the conditions need from the next order.
    """

    n: int
    definitions: tuple[sp.Eq, ...]
    lookahead: tuple[sp.Eq, ...]
    weights: tuple[sp.Symbol, ...]
    conditions: tuple[sp.Eq, ...]

    def displayed(self) -> Any:
        return [self.definitions, self.lookahead, self.conditions]

    def described(self) -> str:
        return str(self.n)


def _in_turn(states: Sequence[str], transitions: Sequence[Transition]) -> list[str]:
    feeders = {state: [t.before for t in transitions if t.switches and t.after == state] for state in states}
    return list(TopologicalSorter(feeders).static_order())


def _opening_rates(model: Model) -> Iterator[str]:
    """The rates in which the series can be derived."""
    for name in candidates(model):
        with suppress(CycleError, OutOfReach):
            _in_turn(model.states, split_transitions(model, name)[0])
            perturbation_series(model, 0, name)
            yield model.labelled(name)


def _solving_order(model: Model, unperturbed: Generator, parameter: str) -> list[str]:
    try:
        return _in_turn(model.states, unperturbed.transitions)
    except CycleError as error:
        cycle = error.args[1]
    links = [t for t in unperturbed.transitions if (t.before, t.after) in pairwise(cycle)]
    closing, others = max(links, key=lambda t: model.states.index(t.before)), next(_opening_rates(model), None)
    advice = f"; expand in {others} instead, with --in {shlex.quote(others)}" if others else ""
    raise OutOfReach(
        f"at {parameter} = 0 reaction '{closing.reaction}' still closes the cycle {' -> '.join(cycle)}, so the states "
        f"cannot be solved in turn{advice}"
    )


def scheme(model: Model, parameter: str = "u") -> Scheme:
    unperturbed, perturbation = split(model, parameter)
    images = representatives(model)
    # The last member of a class comes after the last member of every class that feeds it.
    classes = [images[state][0] for state in _solving_order(model, unperturbed, parameter)]
    ordered = reversed(dict.fromkeys(reversed(classes)))
    solved = {state: solve_state(unperturbed, state) for state in ordered}
    return Scheme(model, parameter, unperturbed, perturbation, solved, images)


@dataclass(frozen=True, eq=False, repr=False)
class PerturbationSeries(Displayed):
    """The orders from 0 up. `exchange` defines the fluxes W between conserving states, if they are needed."""

    scheme: Scheme
    exchange: tuple[sp.Eq, ...]
    orders: tuple[Order, ...]

    @property
    def step(self) -> Order:
        """The step from order n - 1 to order n, for any n >= 1."""
        plan = self.scheme
        matrix = exchange_fluxes(plan)[1] if len(plan.conserving) > 1 else {}
        return _order(plan, "n", {state: plan.names.K(state, "n-1") for state in plan.solved}, matrix)

    @property
    def recurrences(self) -> list[sp.Eq]:
        """Each inverse of that step, in the Taylor coefficients about the state's fixed point."""
        return taylor_equations(self.scheme)

    def expander(self) -> Expander:
        chain = [*self.exchange, *(d for order in self.orders for d in order.definitions + order.lookahead)]
        return Expander(self.scheme.names.z, chain)

    def term(self, state: str, n: int) -> sp.Expr:
        """The name, in the chain, of the coefficient of order n in a state's generating function."""
        self.scheme.model.state_index(state)
        require_within("the order", n, 0, len(self.orders) - 1)
        defined = {definition.lhs for definition in self.orders[n].definitions}
        K = {s: self.scheme.names.K(s, n) for s in self.scheme.solved if self.scheme.names.K(s, n) in defined}
        return self.scheme.image(K, state)

    def explicit(self, state: str, n: int) -> NestedIntegral:
        """That coefficient written out as one multiple integral; its size doubles with each order."""
        require_within("the order to write out", n, 0, _HIGHEST_EXPLICIT)
        return self.expander().expand(self.term(state, n))

    @property
    def zeroth_order(self) -> list[sp.Eq]:
        """K and, where it is a product of Poisson laws, P at order 0, with the weights that are known."""
        names = self.scheme.names
        known = {c.lhs: c.rhs for c in self.orders[0].conditions if c.lhs.is_Symbol}
        found = []
        for definition, state in zip(self.orders[0].definitions, self.scheme.conserving, strict=True):
            K = definition.rhs.xreplace(known)
            found.append(equation(definition.lhs, K))
            if (law := poisson_law(K, names)) is not None:
                found.append(equation(names.P(state, 0), law))
        return found

    def displayed(self) -> Any:
        return [self.exchange, self.orders]

    def described(self) -> str:
        return f"{self.scheme.described()} to order {len(self.orders) - 1}"


def poisson_law(generating: sp.Expr, names: Notation) -> sp.Expr | None:
    """The coefficient of z^N, if the generating function is the exponential of an affine form."""
    means = [sp.cancel(generating.diff(z) / generating) for z in names.z]
    if any(mean.has(*names.z) for mean in means):
        return None
    factors = [
        mean**count / sp.factorial(count) if mean != 0 else sp.KroneckerDelta(count, 0)
        for mean, count in zip(means, names.counts, strict=True)
    ]
    return at(generating, names.z, [0] * len(means)) * sp.Mul(*factors)


def exchange_fluxes(plan: Scheme) -> tuple[list[sp.Eq], dict[tuple[str, str], sp.Expr]]:
    """W[a, b]: the first-order net flux into conserving state a from unit weight in the class of b."""
    definitions, matrix = [], {}
    for origin in plan.conserving:
        index = plan.names.states.index(origin)
        chain, flux = plan.flux({origin: plan.solved[origin].null_vector}, f"e{index}")
        definitions += chain
        for target, value in flux.items():
            matrix[target, origin] = sp.Symbol(f"W_{plan.names.states.index(target)}_{index}", real=True)
            definitions.append(equation(matrix[target, origin], value))
    return definitions, matrix


def _require_one_sink(plan: Scheme, definitions: list[sp.Eq], matrix: dict[tuple[str, str], sp.Expr]) -> None:
    expander = Expander(plan.names.z, definitions)
    reach = {state: {state} for state in plan.conserving}
    edges = [pair for pair, flux in matrix.items() if not expander.expand(flux).vanishes()]
    for _ in plan.conserving:
        for target, origin in edges:
            reach[origin] |= reach[target]
    if not set.intersection(*reach.values()):
        raise OutOfReach(
            f"the states {', '.join(plan.conserving)} do not exchange probability at first order in "
            f"{plan.parameter}, so their weights need a deeper solvability condition"
        )


def _order(plan: Scheme, n: Any, previous: Functions, matrix: dict[tuple[str, str], sp.Expr]) -> Order:
    names, z = plan.names, plan.names.z
    weights = {state: sp.Symbol(names.name("c", state, n), real=True) for state in plan.conserving}
    definitions, particular = [], Functions()
    for state, solved in plan.solved.items():
        K, source, integral = names.K(state, n), plan.source(state, previous, particular), sp.S.Zero
        if source != 0:
            H = names.function("H", state, n)(*z)
            definitions.append(equation(H, source))
            integral = solved.invert(H)
            # The integral gets its own name when something needs it apart from the null vector.
            if solved.conserves and (matrix or set(solved.fixed_point) != {1}):
                particular[state] = names.function("F", state, n)(*z)
                definitions.append(equation(particular[state], integral))
                integral = particular[state]
        if solved.conserves:
            definitions.append(equation(K, weights[state] * solved.null_vector + integral))
        elif source != 0:
            particular[state] = K
            definitions.append(equation(K, integral))

    owed = int(n == 0) - sum(plan.class_size(s) * names.at_one(K) for s, K in particular.items())
    if not matrix:
        ((state, weight),) = weights.items()
        condition = equation(weight, sp.S(owed) / plan.class_size(state))
        return Order(n, tuple(definitions), (), (weight,), (condition,))
    lookahead, flux = plan.flux(particular, n + 1 if isinstance(n, int) else f"{n}+1")
    conditions = [equation(sum(plan.class_size(state) * c for state, c in weights.items()), sp.S(owed))]
    # Probability is conserved, so the last balance follows from the others.
    for target in plan.conserving[:-1]:
        inflow = sp.Add(*(matrix.get((target, origin), 0) * c for origin, c in weights.items()))
        conditions.append(equation(inflow, -flux.get(target, sp.S.Zero)))
    return Order(n, tuple(definitions), tuple(lookahead), tuple(weights.values()), tuple(conditions))


def derivable_rate(model: Model, named: str | None) -> str:
    return expansion_rate(model, lambda name: perturbation_series(model, 1, name), named)


def perturbation_series(model: Model, order: int, parameter: str | None = None) -> PerturbationSeries:
    """The stationary state in powers of one rate u, as a chain of definitions whose cost grows linearly with the order.

        L K(n) = -V K(n-1),   where the generator is L + u V

    The result has `.zeroth_order`, `.orders[n]`, `.step` for a general n with its Taylor `.recurrences`,
    `.explicit(state, n)` and `.scheme.lattice_problems`.

    Parameters
    ==========
    model : Model
        The reactions.
    order : int
        The highest power.
    parameter : str or None
        The rate to expand in: by default u or, if there is none, a rate that is chosen and named in a warning.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> perturbation_series(load("exclusive"), 1).orders[1].conditions
    (Eq(c_1^(1), -K_0^(1)(1, 1)/2),)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, section 4.2.
    """
    require_within("the order", order, 0, MAX_SERIES_ORDER)
    parameter = derivable_rate(model, parameter)
    plan, exchange, matrix = scheme(model, parameter), list[sp.Eq](), dict[tuple[str, str], sp.Expr]()
    if len(plan.conserving) > 1:
        exchange, matrix = exchange_fluxes(plan)
        _require_one_sink(plan, exchange, matrix)
    orders, previous = [], Functions()
    for n in range(order + 1):
        orders.append(_order(plan, n, previous, matrix))
        defined = {d.lhs for d in orders[-1].definitions if isinstance(d.lhs, AppliedUndef)}
        previous = {state: plan.names.K(state, n) for state in plan.solved if plan.names.K(state, n) in defined}
    return PerturbationSeries(plan, tuple(exchange), tuple(orders))
