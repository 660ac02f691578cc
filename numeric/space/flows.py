"""The jumps between points, and the generator that they make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from ...models.reaction import Transition
from ..base.precision import Array

# Near the smallest normal double. It stands in for zero in a divisor, and a smaller weight is dropped.
TINY = 1e-300


@dataclass(frozen=True)
class Channel:
    """One jump of one transition, from each source to its target. No two sources share a target."""

    transition: Transition
    burst_size: int
    source: Array
    target: Array
    rate: Array


@dataclass(frozen=True)
class Leak:
    """Jumps that would leave the region through one face."""

    face: int
    source: Array
    rate: Array


def concatenated(channels: Sequence[Channel]) -> dict[str, Any]:
    """The sources, the targets and the rates of several channels, each in one array."""
    return {part: np.concatenate([getattr(c, part) for c in channels]) for part in ("source", "target", "rate")}


def flow_matrix(channels: Sequence[Channel], size: int) -> Any:
    """The off-diagonal part of the generator, indexed [target, source]."""
    if not channels:
        return sparse.csr_array((size, size))
    jumps = concatenated(channels)
    return sparse.csr_array((jumps["rate"], (jumps["target"], jumps["source"])), shape=(size, size))


def closed_classes(flows: Any) -> list[Array]:
    """The sets of points that communicate and that nothing leaves."""
    count, labels = connected_components(flows, connection="strong")
    if count == 1:
        return [np.arange(len(labels))]
    edges, is_open = flows.tocoo(), np.zeros(count, dtype=bool)
    is_open[labels[edges.col][labels[edges.col] != labels[edges.row]]] = True
    members = np.flatnonzero(~is_open[labels])
    members = members[np.argsort(labels[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)


def net_flow(channels: Sequence[Channel], x: Array, source: Array | None = None) -> Array:
    """source + generator @ x. In double precision the sums are compensated, by Knuth's TwoSum.

    What leaves one point then reaches another exactly, so rounding acts like a tiny change of the rates
    and not like a leak, which a slow mode would amplify.
    """
    total = x * 0 if source is None else source.copy()
    if x.dtype == object:
        for channel in channels:
            flux = channel.rate * x[channel.source]
            total[channel.target] += flux
            total[channel.source] -= flux
        return total
    lost = np.zeros(len(x))
    for channel in channels:
        flux = channel.rate * x[channel.source]
        for ends, change in ((channel.target, flux), (channel.source, -flux)):
            before = total[ends]
            after = before + change
            taken = after - before
            lost[ends] += (before - (after - taken)) + (change - taken)
            total[ends] = after
    return total + lost
