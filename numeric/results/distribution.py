"""A joint distribution of the switch and the counts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...models import AccuracyError, InputError, Model
from ...models.errors import unknown
from ...models.files import PathLike
from ..base.precision import Array, mapped, to_mpf, working_digits
from ..space.lattice import Lattice
from .storage import Table, write_table
from .summary import Summarised, Summary, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Summarised):
    """values[i] is the probability of the state numbered state[i] with the counts counts[i].

    `error` estimates the L1 distance to the true distribution. With `digits` the numbers are mpmath's.
    `details` holds what is particular to the method, such as the radius of a series.
    """

    model: Model
    method: str
    state: Array
    counts: Array
    vector: Array
    error: float
    summary: Summary
    digits: int | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def on(
        cls, lattice: Lattice, vector: Array, method: str, error: float, digits: int | None = None, **details: Any
    ) -> "Distribution":
        summary = summarise(lattice.model, lattice.state, lattice.counts, vector, error)
        return cls(lattice.model, method, lattice.state, lattice.counts, vector, error, summary, digits, details)

    @cached_property
    def values(self) -> Array:
        # High-precision vectors stay in FLINT's numbers until they are asked for.
        with working_digits((self.digits or 0) + 20):
            return mapped(to_mpf, self.vector) if self.vector.dtype == object else self.vector

    def promising(self, digits: int | None) -> "Distribution":
        """For a method that works in double precision: the same result, if it has the digits asked for."""
        if digits is not None and self.summary.missing_digits(digits):
            raise AccuracyError(
                f"this result has an L1 error of {self.error:.1e}, which leaves fewer than {digits} digits; "
                "only the stationary methods exact and series can raise their precision"
            )
        return replace(self, digits=digits)

    def _axis(self, species: str) -> int:
        if species not in self.model.species:
            raise unknown("species", species, self.model.species)
        return self.model.species.index(species)

    def _sum(self, axes: list[int], where: Array, state: str | None) -> Array:
        where = where if state is None else where & (self.state == self.model.state_index(state))
        table = np.zeros(self.counts[:, axes].max(axis=0) + 1, dtype=self.values.dtype)
        with working_digits((self.digits or 0) + 20):
            np.add.at(table, tuple(self.counts[where][:, axes].T), self.values[where])
        return table

    def marginal(self, *species: str, state: str | None = None) -> Array:
        """The law of some species (by default all), indexed by their counts; in one state, or summed over all."""
        axes = [self._axis(name) for name in species or self.model.species]
        return self._sum(axes, np.ones(len(self.state), dtype=bool), state)

    def slice(self, fixed: dict[str, int], state: str | None = None) -> Array:
        """The joint probability as a function of the other species, with some held at given counts."""
        held = [self._axis(name) for name in fixed]
        others = [axis for axis in range(len(self.model.species)) if axis not in held]
        if not others:
            raise InputError("a slice must leave at least one species free")
        return self._sum(others, np.all(self.counts[:, held] == list(fixed.values()), axis=1), state)

    def diagonal_weights(self, state: str, species: tuple[str, str] | None = None) -> tuple[Any, Any]:
        """(r_A, r_B): a state's weight where the first species leads, and where the second does. Ties are split."""
        if len(species or self.model.species) != 2:
            raise InputError("r_A and r_B compare two species; name them")
        first, second = (self.counts[:, self._axis(name)] for name in species or self.model.species)
        here = self.state == self.model.state_index(state)
        with working_digits((self.digits or 0) + 20):
            tied = self.values[here & (first == second)].sum() / 2
            return self.values[here & (first > second)].sum() + tied, self.values[here & (first < second)].sum() + tied

    def peaks(self, state: str | None = None) -> list[tuple[int, ...]]:
        """The local maxima that stand clear of the error, highest first. Touching equal points count once."""
        from scipy import ndimage

        table = self.marginal(state=state).astype(float)
        if self.details.get("samples"):
            raise InputError("sampling noise makes false peaks; use the exact method")
        # Parity or a conservation law can leave gaps, which are not valleys.
        reach = [2 * max(1, int(np.gcd.reduce(column - column[0]))) + 1 for column in self.counts.T]
        nearby = ndimage.maximum_filter(table, size=reach, mode="constant")
        rounding = self.error if self.method == "exact" else 0.0
        top = (table >= nearby * (1 - 1e-11)) & (table > max(10 * rounding, 1e-12 * table.max()))
        labels, count = ndimage.label(top, structure=np.ones([3] * table.ndim))
        found = ndimage.maximum_position(table, labels, range(1, count + 1))
        return sorted((tuple(map(int, peak)) for peak in found), key=lambda peak: -table[peak])

    def save(self, path: PathLike) -> None:
        """Write CSV or NPZ, by the file's extension."""
        names = np.array(self.model.states)[self.state]
        write_table(Table(self.model.species, names, self.counts, self.values, self.error), path, self.digits)

    def __repr__(self) -> str:
        weights = ", ".join(f"{state}: {float(weight):.6g}" for state, weight in self.probability.items())
        return f"<{self.method} distribution of {self.model.name}; {weights}; L1 error {self.error:.1e}>"
