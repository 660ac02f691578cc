"""Slow switching: the counts settle in each state before the switch moves again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ...models import Model, OutOfReach
from ..equations.generator import generator
from ..expansion.curves import solve_state
from ..expansion.orders import poisson_law
from ..notation.display import Displayed
from ..notation.symbols import Notation, equation, moment_symbol

# The weights have a term for every spanning tree of the states, and their number explodes beyond this.
MAX_SYMBOLIC_STATES = 9


def stationary_weights(states: Sequence[str], rate: Callable[[str, str], sp.Expr]) -> dict[str, sp.Expr]:
    """The stationary law of a small chain, given rate(after, before)."""
    if len(states) > MAX_SYMBOLIC_STATES:
        raise OutOfReach(f"limits are derived for up to {MAX_SYMBOLIC_STATES} switch states")
    matrix = sp.Matrix([[rate(after, before) if after != before else 0 for before in states] for after in states])
    matrix -= sp.diag(*(sum(matrix.col(j)) for j in range(len(states))))
    kernel = DomainMatrix.from_Matrix(matrix).to_field().nullspace().to_Matrix()
    if kernel.rows != 1:
        raise OutOfReach("in this limit the switch has several stationary laws")
    return {state: sp.factor(weight / sum(kernel)) for state, weight in zip(states, kernel, strict=True)}


@dataclass(frozen=True, repr=False)
class SlowLimit(Displayed):
    """P_s = weights[s] times the law whose generating function is conditional[s]."""

    names: Notation
    conditional: dict[str, sp.Expr]
    mean_rates: dict[tuple[str, str], sp.Expr]
    weights: dict[str, sp.Expr]

    def r(self, state: str) -> sp.Symbol:
        return moment_symbol(self.names.states.index(state), (0,) * len(self.names.z))

    def law(self, state: str) -> sp.Eq:
        """P if it is a product of Poisson laws, or else K."""
        law = poisson_law(self.conditional[state], self.names)
        if law is None:
            return equation(self.names.K(state), self.r(state) * self.conditional[state])
        return equation(self.names.P(state), self.r(state) * law)

    @property
    def laws(self) -> list[sp.Eq]:
        return [self.law(state) for state in self.names.states]

    @property
    def balances(self) -> list[sp.Eq]:
        """The stationary equation of each weight."""
        flows = self.mean_rates.items()
        return [
            equation(sp.Add(*((int(a == s) - int(b == s)) * w * self.r(b) for (a, b), w in flows)), sp.S.Zero)
            for s in self.names.states
        ]

    @property
    def weight_equations(self) -> list[sp.Eq]:
        return [equation(self.r(state), weight) for state, weight in self.weights.items()]

    def displayed(self) -> Any:
        return [self.laws, self.weight_equations]


def slow_limit(model: Model) -> SlowLimit:
    """Scale every transition of the switch to zero, keeping their ratios. The counts then settle in each state.

        P_s(N) = r_s p_s(N),   where the weights r balance the switch's rates averaged over p_s

    The result has `.laws`, `.balances` and `.weights`.

    Parameters
    ==========
    model : Model
        The reactions.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> slow_limit(load("exclusive")).weights["S0"]
    d*u/(2*b*g + d*u)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, section 2.3.
    """
    whole = generator(model)
    frozen, names = whole.only(lambda t: not t.switches), whole.names
    conditional = {state: solve_state(frozen, state).null_vector for state in model.states}
    pairs = dict.fromkeys((t.after, t.before) for t in model.transitions if t.switches)
    rates = {(a, b): sp.factor(names.at_one(whole.block(a, b)(conditional[b]))) for a, b in pairs}
    weights = stationary_weights(model.states, lambda after, before: rates.get((after, before), sp.S.Zero))
    return SlowLimit(names, conditional, rates, weights)
