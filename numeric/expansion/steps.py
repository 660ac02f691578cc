"""The derived step from one order of the series to the next, run on Taylor coefficients."""

from collections.abc import Iterator
from functools import cache
from itertools import count
from typing import Any

import flint
import numpy as np

from ...models import OutOfReach
from ...symbolic.equations.generator import Generator
from ...symbolic.expansion.scheme import Scheme
from ...symbolic.expansion.taylor import recurrence
from ...symbolic.notation.powers import Powers
from ..base.precision import Array
from .jets import Action, Jets

# For each state that stands for its class, the coefficients about its own fixed point. A missing one is zero.
Functions = dict[str, Array]


class Steps:
    """L K(n) = -V K(n-1), one state after another, with the weights that normalisation and solvability fix."""

    def __init__(self, plan: Scheme, degree: int) -> None:
        self.plan, self.model, self.jets = plan, plan.model, Jets(len(plan.names.z), degree)
        self.centres = {s: tuple(map(self.model.evaluate, solved.fixed_point)) for s, solved in plan.solved.items()}
        for state, solved in plan.solved.items():
            if not solved.conserves and not self.model.evaluate(solved.leak).is_positive:
                raise OutOfReach(f"at these rates state {state} does not leak, as it does in the derived series")
        self.actions, self.weights_for = cache(self._actions), cache(self._weights_for)
        self.nulls = {state: self._own(state)[0].solve(self.jets.zeros(), first=1) for state in plan.conserving}

    def _actions(self, part: Generator, after: str, before: str) -> tuple[Action, Action | None]:
        rule = recurrence(part.block(after, before), self.plan.solved[after].fixed_point)
        plain = list(rule.bottom.values()) == [1]
        return Action(self.model, rule.top, self.jets), None if plain else Action(self.model, rule.bottom, self.jets)

    def _own(self, state: str) -> tuple[Action, Action | None]:
        return self.actions(self.plan.unperturbed, state, state)

    def _source(self, state: str, previous: Functions, current: Functions) -> Array:
        total = self.jets.zeros()
        for part, functions in ((self.plan.perturbation, previous), (self.plan.unperturbed, current)):
            moved: dict[Any, Array] = {}
            for other, (original, symmetry) in self.plan.images.items():
                own = part is self.plan.unperturbed and other == state
                if own or original not in functions or not part.block(state, other):
                    continue
                centre = symmetry.arguments(self.centres[state])
                if (original, centre) not in moved:
                    steps = [new - old for new, old in zip(centre, self.centres[original], strict=True)]
                    moved[original, centre] = self.jets.shifted(functions[original], steps)
                relabelled = np.append(self.jets.position(self.jets.points[:, symmetry.species]), -1)
                top, bottom = self.actions(part, state, other)
                flow = top(moved[original, centre][relabelled])
                total += flow if bottom is None else bottom.solve(flow)
        return total

    def _pass(self, previous: Functions) -> tuple[Functions, dict[str, Any]]:
        """The particular solutions one order later, and the net flux into each conserving state."""
        current, flux = Functions(), {}
        for state, solved in self.plan.solved.items():
            source, (top, bottom) = self._source(state, previous, current), self._own(state)
            if solved.conserves:
                flux[state] = source[0]
                source = source - self.nulls[state] * source[0]
            current[state] = top.solve(-(source if bottom is None else bottom(source)), 0 if solved.conserves else None)
        return current, flux

    def _weights_for(self, original: str, point: int, powers: Powers) -> Array:
        return self.jets.reading([point - centre for centre in self.centres[original]], powers)

    def coefficient(self, functions: Functions, state: str, point: int, powers: Powers) -> Any:
        """A Taylor coefficient of any state's function about z = point: at 0 a probability, at 1 a binomial moment."""
        original, symmetry = self.plan.images[state]
        if original not in functions:
            return flint.arb(0)
        return np.dot(self.weights_for(original, point, symmetry.arguments(powers)), functions[original][:-1]).mid()

    def _mass(self, functions: Functions) -> Any:
        zero = (0,) * len(self.plan.names.z)
        return sum(self.coefficient(functions, state, 1, zero) for state in self.plan.images)

    def __iter__(self) -> Iterator[Functions]:
        """Orders 0, 1, 2, ... Where several states conserve probability, each needs the fluxes of the next."""
        conserving = self.plan.conserving
        trails = [self._pass({state: self.nulls[state]}) for state in conserving]
        rows = [[flux[target] for _, flux in trails] for target in conserving[:-1]]
        conditions = flint.arb_mat([[self._mass({state: self.nulls[state]}) for state in conserving], *rows])
        particular = Functions()
        for n in count():
            following, flux = self._pass(particular)
            right = [int(n == 0) - self._mass(particular), *(-flux[target] for target in conserving[:-1])]
            try:
                weights = conditions.solve(flint.arb_mat([[x] for x in right]), algorithm="approx").entries()
            except ZeroDivisionError:
                raise OutOfReach("at these rates the conserving states do not exchange probability") from None
            whole = dict(particular)
            for state, weight, (trail, _) in zip(conserving, weights, trails, strict=True):
                whole[state] = self.nulls[state] * weight + whole.get(state, 0)
                following = {other: vector + trail[other] * weight for other, vector in following.items()}
            yield whole
            particular = following
