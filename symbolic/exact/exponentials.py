"""Sums of terms c t^n exp(r t), which solve every linear block with constant coefficients."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from ...models import OutOfReach
from ..notation.symbols import time
from .fractions import Ratio, TooLong
from .limits import epsilon, limiting
from .molecules import Network

# Products of longer sums take seconds.
_MOST_TERMS = 60


class Term(NamedTuple):
    weight: Ratio
    power: int
    rate: Ratio


class Exponentials:
    def __init__(self, network: Network, terms: Iterable[Term] = ()) -> None:
        merged: dict[tuple[int, str, str], Term] = {}
        for term in terms:
            key = term.power, str(term.rate.top), str(term.rate.bottom)
            merged[key] = term._replace(weight=term.weight + merged[key].weight) if key in merged else term
        self.network, self.terms = network, [term for term in merged.values() if term.weight]
        if len(self.terms) > _MOST_TERMS:
            raise TooLong(f"the formulas grow beyond {_MOST_TERMS} exponentials")

    @classmethod
    def of(cls, network: Network, polynomial: Ratio, known: Mapping[str, "Exponentials"]) -> "Exponentials | None":
        """A formula in the U, with their solutions put in; None unless that is again such a sum."""
        felt = network.felt(polynomial)
        if network.felt(polynomial.denominator) or not known.keys() >= set(felt):
            return None
        if not felt:
            return cls(network, [Term(polynomial, 0, network.field(0))])
        total = cls(network)
        for coefficient in reversed(polynomial.coefficients(network.U[felt[0]])):
            total = total * known[felt[0]] + (cls.of(network, coefficient, known) or cls(network))
        return total

    def __add__(self, other: "Exponentials") -> "Exponentials":
        return Exponentials(self.network, self.terms + other.terms)

    def __mul__(self, other: "Exponentials") -> "Exponentials":
        pairs = ((a, b) for a in self.terms for b in other.terms)
        products = (Term(a.weight * b.weight, a.power + b.power, a.rate + b.rate) for a, b in pairs)
        return Exponentials(self.network, products)

    def scaled(self, factor: Ratio) -> "Exponentials":
        return Exponentials(self.network, (term._replace(weight=term.weight * factor) for term in self.terms))

    @property
    def single(self) -> Term | None:
        """The only term, if it is a plain exponential."""
        return self.terms[0] if len(self.terms) == 1 and not self.terms[0].power and self.terms[0].rate else None

    def response(self, rate: Ratio, start: Ratio) -> "Exponentials":
        """The y with dy/dt = rate y + this sum and y(0) = start. A term at that very rate gains a power of t."""
        terms = [Term(start, 0, rate)]
        for weight, power, own in self.terms:
            if self.network.coincide(own, rate):
                terms.append(Term(weight / (power + 1), power + 1, rate))
                continue
            for lower in range(power, -1, -1):
                weight = weight / (own - rate) * (1 if lower == power else -lower - 1)
                terms.append(Term(weight, lower, own))
            terms.append(Term(-weight, 0, rate))
        return Exponentials(self.network, terms)

    def integral(self) -> "Exponentials":
        """From 0 to t."""
        return self.response(self.network.field(0), self.network.field(0))

    def settled(self) -> "Exponentials":
        """The limit of long times."""
        lasting = [term for term in self.terms if sp.re(self.network.value(term.rate).evalf()) >= 0]
        if any(term.power or term.rate for term in lasting):
            raise OutOfReach("there is no stationary law at these rates: the counts grow without bound")
        return Exponentials(self.network, lasting)

    @property
    def expression(self) -> sp.Expr:
        network, w = self.network, list(self.network.w.values())
        total = sp.Add(*(network.written(c) * time**n * sp.exp(rate.expression * time) for c, n, rate in self.terms))
        if len(self.terms) == 2:
            total = sp.factor_terms(total)
        if any(term.rate.expression.xreplace(network.meanings).has(*w) for term in self.terms):
            # Rates that depend on z coincide at some z, often at z = 1.
            return limiting(total.xreplace(network.meanings).xreplace({each: each - epsilon for each in w}))
        return total


def constant_block(
    network: Network, matrix: Sequence[Sequence[Ratio]], forcing: Sequence[Exponentials], start: Sequence[Ratio]
) -> list[Exponentials]:
    """dU/dt = A U + forcing, by Putzer's method, which needs no eigenvectors and allows equal eigenvalues r_k.

    U is the sum of the h_k, where dh_k/dt = r_k h_k + (A - r_(k-1)) h_(k-1), and the first h takes forcing and start.
    """
    total = [Exponentials(network) for _ in matrix]
    for rate in network.roots(network.characteristic(matrix)):
        part = [source.response(rate, value) for source, value in zip(forcing, start, strict=True)]
        total = [a + b for a, b in zip(total, part, strict=True)]
        start = [network.field(0) for _ in matrix]
        forcing = [
            sum((h.scaled(entry) for h, entry in zip(part, row, strict=True)), own.scaled(-rate))
            for own, row in zip(part, matrix, strict=True)
        ]
    return total
