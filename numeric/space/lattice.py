"""The master equation on a finite region of counts: its points, their jumps, and the leaks at its faces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mpmath
import numpy as np

from ...models import Model
from ..base.precision import Array, mapped, mpmath_function, to_arf
from ..propensities.program import with_exact_ties
from .flows import Channel, Leak, flow_matrix
from .region import Region


@dataclass(frozen=True)
class Lattice:
    """The points that can be reached from `start`. Jumps out of the region are dropped, and listed as leaks.

    `parts` holds the channels of each group of transitions that was asked for.
    """

    model: Model
    region: Region
    free: tuple[int, ...]
    state: Array
    counts: Array
    start: int
    parts: tuple[tuple[Channel, ...], ...]
    leaks: tuple[Leak, ...]

    def __len__(self) -> int:
        return len(self.state)

    @property
    def channels(self) -> tuple[Channel, ...]:
        return sum(self.parts, ())

    @cached_property
    def flows(self) -> Any:
        return flow_matrix(self.channels, len(self))

    @cached_property
    def exits(self) -> Array:
        """At each point, the total rate of the jumps that were kept."""
        return self.flows.sum(axis=0)

    @cached_property
    def leak_rates(self) -> Array:
        """At each point, the total rate of the jumps that were dropped."""
        rates = np.zeros(len(self))
        for leak in self.leaks:
            rates[leak.source] += leak.rate
        return rates

    def sealed(self, classes: list[Array]) -> list[Array]:
        """The closed classes that do not leak either, so that no larger region would open them."""
        return [members for members in classes if not self.leak_rates[members].any()]

    def lost(self, occupation: Array, wait: float) -> Array:
        """The probability in doubt behind each face: its flux, times one more jump's time and `wait`."""
        doubt, exits = np.zeros(len(self.region.limits)), self.exits + self.leak_rates
        for leak in self.leaks:
            doubt[leak.face] += (leak.rate * (wait + 1 / exits[leak.source])) @ abs(occupation[leak.source])
        return doubt

    def height(self, face: int) -> Array:
        """The coordinate that a face limits."""
        return self.counts[:, self.free[face]] if face < len(self.free) else self.counts[:, self.free].sum(axis=1)

    def nearest(self, state: int, counts: Array) -> int:
        low, high = np.searchsorted(self.state, [state, state + 1]) if state in self.state else (0, len(self))
        distance = sum(abs(column - count) for column, count in zip(self.counts[low:high].T, counts, strict=True))
        return int(low + np.argmin(distance))

    def restricted(self, keep: Array, number: Array) -> "Lattice":
        """Only the jumps from the points to keep, with every point renumbered."""

        def kept(item: Any) -> Any:
            chosen = keep[item.source]
            ends = {end: number[getattr(item, end)[chosen]] for end in ("source", "target") if hasattr(item, end)}
            return replace(item, rate=item.rate[chosen], **ends)

        parts = tuple(tuple(channel for channel in map(kept, part) if len(channel.source)) for part in self.parts)
        leaks = tuple(leak for leak in map(kept, self.leaks) if len(leak.source))
        start = int(number[self.start])
        return replace(self, state=self.state[keep], counts=self.counts[keep], start=start, parts=parts, leaks=leaks)

    def precise(self, channels: Sequence[Channel]) -> list[Channel]:
        """The same channels with their rates at the working precision."""
        return [replace(channel, rate=self._precise_rates(channel)) for channel in channels]

    def _precise_rates(self, channel: Channel) -> Array:
        model, transition = self.model, channel.transition
        law = model.evaluate(transition.propensity * transition.jump_law.chance(channel.burst_size))
        axes = [i for i, count in enumerate(model.counts) if law.has(count)] or [0]
        distinct, inverse = np.unique(self.counts[channel.source][:, axes], axis=0, return_inverse=True)
        function = mpmath_function([model.counts[i] for i in axes], with_exact_ties(law, mpmath.eps))
        return mapped(lambda *counts: to_arf(function(*counts)), *distinct.T)[inverse.ravel()]
