"""Whether simulated runs crossed between basins often enough to weigh them."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..base.precision import Array

# A run is in a basin once it comes within this share of the way to the nearest other one.
_CORE = 0.3
# A weight that rests on n crossings is uncertain by 1/sqrt(n), and with fewer the scatter hides that.
_TRUSTED_CROSSINGS = 30
# An event that was never seen may still be expected this many times, at a confidence of 95%.
_UNSEEN = 3
# A shift of a mean count below this is rounding, even where the scatter is exactly zero.
NO_SHIFT = 1e-9


class Crossings:
    """Counts the passages from the core of one basin to that of another.

    Distances are in the square roots of the counts, in which Poisson noise is the same everywhere.
    """

    def __init__(self, basins: list[Array]) -> None:
        self.basins, self._centres = np.array(basins), np.sqrt(basins)
        apart = np.linalg.norm(self._centres[:, None] - self._centres, axis=2)
        self._radii = _CORE * np.where(apart > 0, apart, np.inf).min(axis=1)
        self.passages, self._samples = np.zeros(apart.shape), np.zeros(len(basins))

    def add(self, counts: Array) -> None:
        """One whole run, from its start."""
        roots = np.sqrt(counts)
        distance = np.array([np.linalg.norm(roots - centre, axis=1) for centre in self._centres])
        inside = (distance < self._radii[:, None]).any(axis=0)
        # Noise in other species can keep a run out of every core; it is then where it is clearly nearest.
        nearest, second = np.partition(distance, 1, axis=0)[:2]
        inside |= second**2 - nearest**2 > (1 - 2 * _CORE) * (self._radii[distance.argmin(axis=0)] / _CORE) ** 2
        visits = distance.argmin(axis=0)[inside]
        self._samples += np.bincount(visits, minlength=len(self.basins))
        moved = visits[1:] != visits[:-1]
        np.add.at(self.passages, (visits[:-1][moved], visits[1:][moved]), 1)

    def suffice(self, errors: Array) -> bool:
        """Whether frequent passages join all basins, but for those too brief to move a mean by its error."""
        main, exits = int(np.argmax(self._samples)), self.passages.sum(axis=1)
        _, group = connected_components(self.passages >= _TRUSTED_CROSSINGS, connection="strong")
        for basin in np.flatnonzero(group != group[main]):
            if not exits[basin]:
                return False
            stay = self._samples[basin] / exits[basin] / self._samples.sum()
            doubt = stay * (_UNSEEN + np.sqrt(self.passages[:, basin].sum()))
            if np.any(doubt * abs(self.basins[basin] - self.basins[main]) > errors + NO_SHIFT):
                return False
        return True
