"""Taylor coefficients up to one total degree, in FLINT's numbers, and the recurrences that act on them."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import flint
import numpy as np
import sympy as sp

from ...models import Model, OutOfReach
from ...symbolic.expansion.taylor import Stencil, indices
from ...symbolic.notation.powers import Powers, exponents
from ..base.precision import Array, mapped, to_arf

_midpoints = np.frompyfunc(flint.arb.mid, 1, 1)


def to_arb(value: Any) -> Any:
    return flint.arb(to_arf(value))


class Jets:
    """A vector has one entry for each tuple of exponents, by rising degree, and last a zero for any beyond them."""

    def __init__(self, species: int, degree: int) -> None:
        self.degree, self.points = degree, np.array(list(exponents(species, degree)))
        self.size = len(self.points)
        self._position = np.full((degree + 1,) * species, self.size, dtype=np.int32)
        self._position[tuple(self.points.T)] = np.arange(self.size)
        cuts = np.searchsorted(self.points.sum(axis=1), np.arange(degree + 2))
        self.levels = [slice(low, high) for low, high in zip(cuts, cuts[1:], strict=False)]
        self.lines = cache(self._lines)

    def zeros(self) -> Array:
        return np.full(self.size + 1, flint.arb(0), dtype=object)

    def position(self, points: Array) -> Array:
        inside = np.all((points >= 0) & (points <= self.degree), axis=1)
        return np.where(inside, self._position[tuple(np.clip(points, 0, self.degree).T)], self.size)

    def _lines(self, axis: int) -> list[Array]:
        rows = np.moveaxis(self._position, axis, -1).reshape(-1, self.degree + 1)
        return [row[row < self.size] for row in rows if row[0] < self.size]

    def shifted(self, vector: Array, steps: Sequence[sp.Expr]) -> Array:
        """About a centre moved by these steps: a binomial transform along each axis."""
        vector = vector.copy()
        for axis, step in ((axis, step) for axis, step in enumerate(steps) if step != 0):
            moved = flint.arb_poly([to_arb(step), 1])
            for line in self.lines(axis):
                found = flint.arb_poly(vector[line].tolist())(moved).coeffs()
                vector[line[: len(found)]] = found
        # Only the midpoints count; the radii of FLINT's balls would grow without meaning.
        return _midpoints(vector)

    def reading(self, steps: Sequence[sp.Expr], powers: Powers) -> Array:
        """The weights that give one Taylor coefficient about a moved centre."""
        weights = np.ones(self.size, dtype=object)
        for column, step, power in zip(self.points.T, map(to_arb, steps), powers, strict=True):
            along = [flint.arb.bin_uiui(m, power) * step ** max(m - power, 0) for m in range(self.degree + 1)]
            weights = weights * np.array(along, dtype=object)[column]
        return weights


class Action:
    """A derived stencil at the model's rates, through `lambdify`."""

    def __init__(self, model: Model, stencil: Stencil, jets: Jets) -> None:
        self.jets, self.terms = jets, []
        m = indices(jets.points.shape[1])
        for offset, weight in stencil.items():
            if (value := model.evaluate(weight)).has(sp.nan, sp.zoo):
                raise OutOfReach("the derived series is singular at these rates")
            # Each number becomes an argument, so that none passes through a double.
            polynomial = sp.Poly(value, *m)
            names = [sp.Dummy() for _ in polynomial.coeffs()]
            general = sp.Poly.from_dict(dict(zip(polynomial.monoms(), names, strict=True)), *m).as_expr()
            function = sp.lambdify([*names, *m], general, [], dummify=True, docstring_limit=0)
            numbers = list(map(to_arb, polynomial.coeffs()))
            weights = mapped(lambda *point, f=function, c=numbers: f(*c, *point), *jets.points.T)
            self.terms.append((sum(offset), jets.position(jets.points + offset), weights, any(offset)))
        self._inverse = cache(self._level_inverse)

    def __call__(self, vector: Array) -> Array:
        result = self.jets.zeros()
        for _, source, weights, _ in self.terms:
            result[:-1] += weights * vector[source]
        return result

    def _level_inverse(self, low: int, high: int) -> Any:
        """Conversions couple the coefficients of one degree."""
        matrix = flint.arb_mat(high - low, high - low)
        for _, source, weights, _ in (term for term in self.terms if term[0] == 0):
            for row in (row for row in range(low, high) if source[row] < high):
                matrix[row - low, int(source[row]) - low] += weights[row]
        identity = flint.arb_mat([[int(i == j) for j in range(low, high)] for i in range(low, high)])
        return matrix.solve(identity, algorithm="approx")

    def solve(self, right: Array, first: Any = None) -> Array:
        """The vector that this turns into `right`, degree by degree. `first` gives a constant term that is free."""
        x, same = self.jets.zeros(), [term for term in self.terms if term[0] == 0]
        if first is not None:
            x[0] = flint.arb(first)
        for level in self.jets.levels[first is not None :]:
            rest = right[level]
            for _, source, weights, _ in (term for term in self.terms if term[0] < 0):
                rest = rest - weights[level] * x[source[level]]
            if any(term[3] for term in same):
                column = flint.arb_mat([[entry] for entry in rest])
                x[level] = (self._inverse(int(level.start), int(level.stop)) * column).mid().entries()
            else:
                x[level] = _midpoints(rest / same[0][2][level])
        return x
