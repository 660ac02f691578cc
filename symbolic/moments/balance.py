"""The stationary balance of each species, which needs no closure."""

import sympy as sp

from ...models import Model
from ..equations.binding import bound_molecules
from ..notation.display import Equations
from ..notation.powers import unit
from ..notation.symbols import equation
from .hierarchy import moment_hierarchy


def balances(model: Model) -> list[sp.Eq]:
    """For each species, the stationary balance of all its molecules, free or held by the switch.

        d/dt sum over s of (<N>_s + held_s r_s) = 0

    Parameters
    ==========
    model : Model
        The reactions.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> balances(load("self-repressor"))[0]
    Eq(m[0|0]*g + d*(-m[0|1] - m[1|1]), 0)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equation 34.
    """
    hierarchy, size = moment_hierarchy(model, 1), len(model.species)
    held, found = bound_molecules(model)[0], []
    for i in range(size):
        total = sum(
            hierarchy.symbol(state, unit(size, i)) + held[state][i] * hierarchy.symbol(state, (0,) * size)
            for state in model.states
        )
        change = sp.expand(hierarchy.rate_of_change(total))
        found.append(equation(sp.collect(change, [model.symbols[name] for name in model.rates]), sp.S.Zero))
    return Equations(found)
