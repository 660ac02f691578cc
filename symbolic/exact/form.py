"""What a method of derivation hands back: one form of an exact law."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from ...models import Model
from ..notation.display import Displayed
from ..notation.symbols import equation, notation


@dataclass(frozen=True)
class Step:
    """A sentence of the derivation, with $mathematics$ and `literal names`, and the formulas that follow it."""

    name: str
    text: str
    formulas: tuple[sp.Basic, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Form(Displayed):
    """A law, for general rates or at the model's own.

    `total` is the generating function summed over the states, in `variables` and perhaps the time. `states` has the
    same for each state; states that the method cannot tell apart share a key, with their names joined by ", ".
    `steps` is what an article prints, in which long parts may have names, with these `meanings`. The step
    called "law" holds the result.
    `coefficients(digits)`, if there is one, gives P(N) of each state of a law that is known only by its recurrence.
    """

    method: str
    variables: Mapping[str, sp.Symbol]
    total: sp.Expr
    states: Mapping[str, sp.Expr]
    steps: tuple[Step, ...] = ()
    coefficients: Callable[[int], Mapping[str, list[Any]]] | None = None
    meanings: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    def step(self, name: str) -> tuple[sp.Basic, ...]:
        """The formulas of one step; none if this form lacks it."""
        return next((step.formulas for step in self.steps if step.name == name), ())

    def displayed(self) -> Any:
        arguments = dict.fromkeys(self.variables.values())
        return self.step("law") or equation(sp.Function("G")(*arguments), self.total)

    def described(self) -> str:
        return f"by {self.method}"


# A method: the model, and whether the values of its rates go in first. It raises OutOfReach with what stopped it.
Method = Callable[[Model, bool], Form]


def variables_of(model: Model) -> dict[str, sp.Symbol]:
    """The z of each species."""
    return dict(zip(model.species, notation(model).z, strict=True))
