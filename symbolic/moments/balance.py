"""The stationary balance of each species, which needs no closure."""

import sympy as sp

from ...models import Model
from ..equations.binding import bound_molecules
from ..notation.powers import unit
from ..notation.symbols import equation
from .hierarchy import moment_hierarchy


def balances(model: Model) -> list[sp.Eq]:
    """For each species, the stationary balance of all its molecules, free or held by the switch."""
    hierarchy, size = moment_hierarchy(model, 1), len(model.species)
    held, found = bound_molecules(model)[0], []
    for i in range(size):
        total = sum(
            hierarchy.symbol(state, unit(size, i)) + held[state][i] * hierarchy.symbol(state, (0,) * size)
            for state in model.states
        )
        change = sp.expand(hierarchy.rate_of_change(total))
        found.append(equation(sp.collect(change, [model.symbols[name] for name in model.rates]), sp.S.Zero))
    return found
