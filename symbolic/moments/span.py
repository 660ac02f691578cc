"""Functions of the state and the counts, and their linear span with coefficients that are polynomials in one sum n."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

# For each state a polynomial in the counts; a state where the function is zero is left out.
Function = dict[str, Any]
# The same by state and monomial of the other counts, once n has replaced one count. The entries are polynomials in n.
_Vector = dict[tuple[str, tuple[int, ...]], Any]


def _subtract(vector: dict[Any, Any], other: dict[Any, Any], factor: Any) -> None:
    for key, value in other.items():
        vector[key] = vector.get(key, 0) - factor * value
        if not vector[key]:
            del vector[key]


class Span:
    """Gaussian elimination on constant pivots only, so that no coefficient has a pole at some n."""

    def __init__(self, counts: Sequence[sp.Symbol], weights: Sequence[int], n: sp.Symbol) -> None:
        self.ring, *self.counts = sp.ring(counts, sp.QQ)
        self.line, self.n = sp.ring([n], sp.QQ)
        self.weights, self.replaced = weights, list(weights).index(1)
        self.basis: list[Function] = []
        self._echelon: list[tuple[Any, _Vector, dict[int, Any]]] = []

    def _vector(self, function: Function) -> _Vector:
        # The replaced count's own generator stands for n.
        own = self.counts[self.replaced]
        solved = 2 * own - sum(weight * count for weight, count in zip(self.weights, self.counts, strict=True))
        vector: _Vector = {}
        for state, polynomial in function.items():
            for powers, coefficient in polynomial.compose(own, solved).terms():
                key = state, (*powers[: self.replaced], *powers[self.replaced + 1 :])
                vector[key] = vector.get(key, 0) + coefficient * self.n ** powers[self.replaced]
        return vector

    def degree(self, function: Function) -> int:
        """In the counts other than n."""
        return max((sum(powers) for _, powers in self._vector(function)), default=0)

    def _reduced(self, function: Function) -> tuple[_Vector, dict[int, Any]]:
        """What is left outside the span, and minus the coefficients of what was taken away."""
        vector, taken = self._vector(function), dict[int, Any]()
        for pivot, row, combination in self._echelon:
            if pivot in vector:
                factor = vector[pivot] * (1 / row[pivot].LC)
                _subtract(vector, row, factor)
                _subtract(taken, combination, factor)
        return vector, taken

    def _adjoin(self, function: Function) -> bool:
        """Add the function if it is new. False if it is new, but no constant entry could serve as its pivot."""
        rest, taken = self._reduced(function)
        constant = [key for key, value in rest.items() if value.is_ground]
        if constant:
            pivot = max(constant, key=lambda key: (sum(key[1]), key))
            self._echelon.append((pivot, rest, taken | {len(self.basis): self.line.one}))
            self.basis.append(function)
        return bool(constant or not rest)

    def _adjoin_in_pieces(self, function: Function) -> None:
        """What is left of the function, by its powers of n. Each piece has constant entries."""
        others = [count for i, count in enumerate(self.counts) if i != self.replaced]
        while rest := self._reduced(function)[0]:
            top, piece = max(value.degree() for value in rest.values()), Function()
            for (state, powers), value in rest.items():
                term = sp.prod((x**k for x, k in zip(others, powers, strict=True)), self.ring.one)
                piece[state] = piece.get(state, 0) + term * value.coeff(self.n**top if top else 1)
            self._adjoin(piece)

    def coefficients(self, function: Function) -> dict[int, sp.Expr]:
        """The function in the basis, which first grows by those of its homogeneous parts that are new."""
        rest, taken = self._reduced(function)
        if not rest:
            return {index: (-value).as_expr() for index, value in taken.items()}
        for degree in sorted({sum(powers) for polynomial in function.values() for powers in polynomial}):
            parts = {s: self.ring({e: c for e, c in p.terms() if sum(e) == degree}) for s, p in function.items()}
            part = {state: polynomial for state, polynomial in parts.items() if polynomial}
            lead = next(iter(part.values())).LC
            if not self._adjoin({state: polynomial * (1 / lead) for state, polynomial in part.items()}):
                self._adjoin_in_pieces(part)
        return self.coefficients(function)
