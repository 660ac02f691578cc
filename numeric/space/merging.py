"""Merge the lattice points that a symmetry exchanges.

This halves the work for a symmetric switch. It also removes the antisymmetric modes, which the answer
lacks but rounding would excite: the slow flip, and poles that lie nearer than the series' own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models import Model
from ...symbolic.equations.symmetry import Symmetry, symmetries
from ..base.precision import Array
from .coordinates import coordinates
from .flows import Channel
from .lattice import Lattice
from .region import Region

_LARGEST_GROUP = 24
_MOST_RELABELLED = 2000


def worth_searching(model: Model) -> bool:
    """Whether a symmetry can be found within a second, by relabelling every transition in every order."""
    if len(model.species) == len(model.states) == 1:
        return False
    return math.factorial(len(model.species)) * len(model.transitions) <= _MOST_RELABELLED


def usable_symmetries(model: Model, varying: str | None = None) -> tuple[Symmetry, ...]:
    """Those that hold at the model's rates, whatever the value of the `varying` one."""
    if not worth_searching(model):
        return (Symmetry(tuple(range(len(model.states))), tuple(range(len(model.species)))),)
    group = symmetries(model, tuple(name for name in model.rates if name != varying))
    independent = len(coordinates(model, (model.initial_state, model.initial_counts)).free) == len(model.species)
    return group if independent and len(group) <= _LARGEST_GROUP else group[:1]


def symmetric(region: Region, group: tuple[Symmetry, ...]) -> Region:
    """Give the same limit to species that a symmetry exchanges."""
    *tops, total = region.limits
    for symmetry in group[1:]:
        region = region.union(Region((*symmetry.move(tops), total)))
    return region


@dataclass(frozen=True)
class Merged:
    """A lattice with one point for each class; point i of the full lattice belongs to class position[i]."""

    lattice: Lattice
    position: Array

    def spread(self, x: Array) -> Array:
        """Share the value of each class equally among its points."""
        if len(x) == len(self.position):
            return x
        return (x / np.bincount(self.position).astype(x.dtype))[self.position]


def _representatives(lattice: Lattice, group: tuple[Symmetry, ...]) -> Array | None:
    strides = (max(lattice.region.limits[:-1]) + 1) ** np.arange(lattice.counts.shape[1] + 1)
    # In this order the representative has the first state, and its earlier species lead.
    least = keys = lattice.state * strides[-1] + lattice.counts @ strides[:-1]
    for symmetry in group[1:]:
        states = np.array(symmetry.states)[lattice.state]
        least = np.minimum(least, states * strides[-1] + lattice.counts @ strides[list(symmetry.species)])
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], least)]
    return found if np.array_equal(keys[found], least) else None


def _one_to_one(channel: Channel, size: int) -> Iterator[Channel]:
    """Split a channel in which merging has given two sources the same target."""
    left = np.flatnonzero(channel.source != channel.target)
    owner = np.empty(size, dtype=np.int64)
    while len(left):
        owner[channel.target[left]] = left
        wins = owner[channel.target[left]] == left
        chosen, left = left[wins], left[~wins]
        yield replace(channel, source=channel.source[chosen], target=channel.target[chosen], rate=channel.rate[chosen])


def merge(lattice: Lattice, group: tuple[Symmetry, ...]) -> Merged:
    standing = _representatives(lattice, group) if len(group) > 1 else None
    if standing is None:
        return Merged(lattice, np.arange(len(lattice)))
    kept = standing == np.arange(len(lattice))
    position = (np.cumsum(kept) - 1).astype(np.int32)[standing]
    smaller = lattice.restricted(kept, position)
    parts = (tuple(piece for channel in part for piece in _one_to_one(channel, len(smaller))) for part in smaller.parts)
    return Merged(replace(smaller, parts=tuple(parts)), position)
