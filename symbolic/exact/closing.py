"""Follow a moment's equation through the moments that it needs, and solve them if that comes to an end."""

from functools import cache
from math import comb

import numpy as np
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ...models import Model, OutOfReach
from ...models.reaction import Transition
from ..moments.adjoint import Key, jump_moment
from ..moments.conserved import in_independent_counts
from ..notation.powers import Powers, monomial
from .fractions import Field, Ratio
from .linear import solved

# A law of degree p can need moments p times as high, of species upstream. Feedback needs ever higher ones.
_DEGREES_PER_ORDER = 6
# Beyond this many unknowns in all, or in one block, the formulas are too long to derive.
_MOST_UNKNOWNS, _LARGEST_BLOCK = 400, 24


class ClosedMoments:
    """The stationary equations are block triangular, so each strongly connected block is solved in turn."""

    def __init__(self, model: Model, order: int) -> None:
        self.model, self.highest = model, _DEGREES_PER_ORDER * order
        self.zero = (0,) * len(model.species)
        polynomial = [t for t in model.transitions if t.propensity.is_polynomial(*model.counts)]
        laws = [c for t in polynomial for c in (*sp.Poly(t.propensity, *model.counts).coeffs(), t.jump_law.mean_size)]
        self.field = Field([sp.Dummy(), *laws, *map(sp.expand, laws)])
        self.known: dict[Key, Ratio] = {}
        self.row = cache(self._row)

    def _change(self, t: Transition, key: Key) -> sp.Expr:
        """The mean change of a monomial, counted only in one state, when the transition fires."""
        state, powers = key
        after = sp.S(int(t.after == state))
        for i, (count, power) in enumerate(zip(self.model.counts, powers, strict=True)):
            jump = t.jump_law.of_species(i)
            after *= sum(comb(power, k) * count**k * jump_moment(jump, power - k, "raw") for k in range(power + 1))
        return sp.expand(after - int(t.before == state) * monomial(self.model.counts, powers))

    def _row(self, key: Key) -> dict[Key, Ratio]:
        """The coefficients of the moments in d/dt of this one. Counts that a conserved sum fixes are put in."""
        model, row = self.model, dict[Key, Ratio]()
        for t in (t for t in model.transitions if key[0] in (t.before, t.after)):
            if (change := self._change(t, key)) == 0:
                continue
            if not t.propensity.is_polynomial(*model.counts):
                raise OutOfReach(f"reaction '{t.reaction}' has a law that is not a polynomial in the counts")
            for powers, coefficient in (sp.Poly(change, *model.counts) * sp.Poly(t.propensity, *model.counts)).terms():
                if sum(powers) > self.highest:
                    raise OutOfReach(f"through reaction '{t.reaction}' each moment needs a higher one")
                for lower, weight in in_independent_counts(model, t.before, powers, "raw").items():
                    row[t.before, lower] = self.field(coefficient) * weight + row.get((t.before, lower), 0)
        return {other: value for other, value in row.items() if value}

    def _needed(self, wanted: list[Key]) -> list[Key]:
        """The highest first, so that a chain without an end is soon seen."""
        found, waiting = set(wanted), list(wanted)
        while waiting:
            waiting.sort(key=lambda key: sum(key[1]))
            new = self.row(waiting.pop()).keys() - found - self.known.keys()
            found, waiting = found | new, waiting + sorted(new)
            if len(found) > _MOST_UNKNOWNS:
                raise OutOfReach(f"a moment needs more than {_MOST_UNKNOWNS} others")
        return sorted(found - self.known.keys())

    def _solve(self, block: list[Key]) -> None:
        if len(block) > _LARGEST_BLOCK:
            raise OutOfReach(
                f"{len(block)} moments would have to be solved together, and the limit is {_LARGEST_BLOCK}"
            )
        zero, rows = self.field(0), list(map(self.row, block))
        matrix = [[row.get(key, zero) for key in block] for row in rows]
        right = [-sum((c * self.known[key] for key, c in row.items() if key not in block), zero) for row in rows]
        numbers = np.array([[float(self.model.evaluate(entry.expression)) for entry in row] for row in matrix])
        growth = np.sort(np.linalg.eigvals(numbers).real)
        # Probability is conserved, so normalisation takes the place of one weight's equation and of its zero mode.
        if weights := [i for i, (_, powers) in enumerate(block) if not any(powers)]:
            matrix[weights[0]] = [self.field(int(i in weights)) for i in range(len(block))]
            right[weights[0]], growth = self.field(1), np.delete(growth, np.argmin(abs(growth)))
        values = solved(matrix, right)
        if (
            values is None
            or not np.all(growth < 0)
            or not all(self.model.evaluate(x.denominator.expression) for x in values)
        ):
            raise OutOfReach("at these rates the moments diverge, or depend on the start")
        self.known |= zip(block, values, strict=True)

    def moment(self, powers: Powers) -> Ratio:
        """The mean of N^powers over all states."""
        states = self.model.states
        terms = {(s, e): c for s in states for e, c in in_independent_counts(self.model, s, powers, "raw").items()}
        weights = [(state, self.zero) for state in states]
        keys = self._needed([*terms, *weights])
        links = [(key, other) for key in keys for other in self.row(key) if other in keys]
        links += [(a, b) for a in weights for b in weights if a in keys]
        for block in strongly_connected_components((keys, links)):
            self._solve(block)
        return sum((self.known[key] * c for key, c in terms.items()), self.field(0))
