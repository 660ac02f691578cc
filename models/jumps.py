"""The law of a jump: a fixed step in the counts, and perhaps a geometric burst on top of it.

This is the only place that knows how the size of a burst is distributed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp


class Burst(NamedTuple):
    """j = 0, 1, 2, ... molecules, with probability mean^j / (1 + mean)^(j + 1).

    `species` is a name in a reaction, and a position among the counts in a transition.
    """

    species: Any
    mean: sp.Expr


@dataclass(frozen=True)
class JumpLaw:
    """The change of the counts when a transition fires. Without a burst, the only size is 0.

    >>> m, z = sp.symbols("m z")
    >>> law = JumpLaw((0,), Burst(0, m))
    >>> law.of_size(2), law.chance(2), law.generating([z])
    ((2,), m**2/(m + 1)**3, 1/(m*(1 - z) + 1))
    """

    step: tuple[int, ...]
    burst: Burst | None = None

    @property
    def is_random(self) -> bool:
        return self.burst is not None

    @property
    def moves(self) -> bool:
        return self.is_random or any(self.step)

    @property
    def direction(self) -> tuple[int, ...]:
        """What one more molecule in the burst adds to the jump."""
        return tuple(int(self.burst is not None and i == self.burst.species) for i in range(len(self.step)))

    @property
    def mean_size(self) -> sp.Expr:
        return self.burst.mean if self.burst else sp.S.Zero

    @property
    def mean(self) -> tuple[sp.Expr, ...]:
        return self.of_size(self.mean_size)

    def of_size(self, size: Any) -> tuple[Any, ...]:
        """The jump when the burst has this many molecules."""
        return tuple(step + size if along else step for step, along in zip(self.step, self.direction, strict=True))

    def tail(self, size: Any) -> sp.Expr:
        """The probability of this size or more."""
        return self.mean_size**size / (1 + self.mean_size) ** size

    def chance(self, size: Any) -> sp.Expr:
        """The probability of exactly this size."""
        return self.mean_size**size / (1 + self.mean_size) ** (size + 1)

    def tail_ratio(self) -> float:
        """tail(j + 1) / tail(j), for a law whose rates are numbers. It is the same at every size."""
        return float(self.tail(1))

    def generating(self, z: Sequence[sp.Expr]) -> sp.Expr:
        """The expectation of the product of z_i^jump_i."""
        fixed = sp.Mul(*(variable**step for variable, step in zip(z, self.step, strict=True)))
        return fixed / (1 + self.burst.mean * (1 - z[self.burst.species])) if self.burst else fixed

    def factorial_moment(self, order: int) -> sp.Expr:
        """Of a jump of one species: the expectation of J (J - 1) ... (J - order + 1)."""
        (step,) = self.step
        # By Vandermonde's identity; the factorial moments of the burst alone are k! mean^k.
        terms = (sp.ff(order, k) * self.mean_size**k * sp.ff(step, order - k) for k in range(order + 1))
        return sp.expand(sum(terms))

    def combined(self, weights: Sequence[int]) -> "JumpLaw":
        """The jump of one weighted sum of the counts. A species that bursts must have the weight 0 or 1."""
        step = sum(weight * step for weight, step in zip(weights, self.step, strict=True))
        if self.burst is None or weights[self.burst.species] == 0:
            return JumpLaw((step,))
        if weights[self.burst.species] != 1:
            raise ValueError("a multiple of a burst is not a burst")
        return JumpLaw((step,), Burst(0, self.burst.mean))

    def of_species(self, species: int) -> "JumpLaw":
        return self.combined([int(i == species) for i in range(len(self.step))])

    def relabelled(self, images: Sequence[int]) -> "JumpLaw":
        """The same jump when species i is called images[i]."""
        step = tuple(self.step[list(images).index(i)] for i in range(len(images)))
        return JumpLaw(step, self.burst and Burst(images[self.burst.species], self.burst.mean))

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "JumpLaw":
        """The law with values put in for some rates."""
        return JumpLaw(self.step, self.burst and Burst(self.burst.species, sp.S(self.burst.mean.xreplace(values))))
