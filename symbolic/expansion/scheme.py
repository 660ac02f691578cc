"""What all orders of the series share: the states in solving order, and the source that each is given."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from ...models import Model
from ..equations.generator import Generator
from ..equations.symmetry import Symmetry
from ..notation.display import Displayed
from ..notation.symbols import Notation, at, equation
from .inverse import Characteristics

Functions = dict[str, sp.Expr]


@dataclass(frozen=True, repr=False)
class Scheme(Displayed):
    """What all orders share. `solved` holds one state of each symmetry class, in solving order."""

    model: Model
    parameter: str
    unperturbed: Generator
    perturbation: Generator
    solved: dict[str, Characteristics]
    images: dict[str, tuple[str, Symmetry]]

    @property
    def names(self) -> Notation:
        return self.unperturbed.names

    @property
    def conserving(self) -> list[str]:
        return [state for state, solved in self.solved.items() if solved.conserves]

    def class_size(self, state: str) -> int:
        return sum(original == state for original, _ in self.images.values())

    def image(self, functions: Functions, state: str, variables: tuple[sp.Symbol, ...] = ()) -> sp.Expr:
        """A state's function, from that of the state which stands for it."""
        original, symmetry = self.images[state]
        variables = variables or self.names.z
        return at(functions.get(original, sp.S.Zero), variables, symmetry.arguments(variables))

    def source(self, state: str, previous: Functions, current: Functions) -> sp.Expr:
        """H in L K = -H, from the previous order and from the states already solved at this one."""
        inflow = self.unperturbed.only(lambda t: t.before != state and t.after == state)
        return self.perturbation.on_generating(state, lambda other: self.image(previous, other)) + (
            inflow.on_generating(state, lambda other: self.image(current, other))
        )

    def lattice_source(self, state: str, n: object, previous: object) -> sp.Expr:
        """The same source as a function of the counts."""
        inflow = self.unperturbed.only(lambda t: t.before != state and t.after == state)
        return self.perturbation.on_lattice(state, lambda other: self.names.P(other, previous)) + (
            inflow.on_lattice(state, lambda other: self.names.P(other, n))
        )

    @property
    def lattice_problems(self) -> list[sp.Eq]:
        """For each state that is solved, L P(n) = -f(n) and the source f(n)."""
        problems = []
        for state in self.solved:
            own = self.names.P(state, "n")
            f = self.names.function("f", state, "n")(*self.names.counts)
            left = self.unperturbed.on_lattice(state, lambda other, s=state, p=own: p * int(other == s))  # type: ignore[misc]
            problems += [equation(left, -f), equation(f, self.lattice_source(state, "n", "n-1"))]
        return problems

    def flux(self, previous: Functions, tag: object) -> tuple[list[sp.Eq], Functions]:
        """The net flux into each conserving state that `previous` causes one order later."""
        definitions, current, flux = [], Functions(), Functions()
        for state, solved in self.solved.items():
            source = self.source(state, previous, current)
            if source == 0:
                continue
            H = self.names.function("Hhat", state, tag)(*self.names.z)
            definitions.append(equation(H, source))
            if solved.conserves:
                flux[state] = solved.at_fixed_point(H)
            if any(t.before == state and t.switches for t in self.unperturbed.transitions):
                current[state] = self.names.function("Khat", state, tag)(*self.names.z)
                invert = solved.invert_projected if solved.conserves else solved.invert
                definitions.append(equation(current[state], invert(H)))
        return definitions, flux

    def displayed(self) -> Any:
        return self.lattice_problems

    def described(self) -> str:
        return f"of {self.model.name} in {self.parameter}"
