"""Compare printed formulas with independent numbers, to 30 digits and more."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import mpmath
import sympy as sp

from .. import numeric
from ..models import Model
from ..numeric.base.precision import mpmath_function, to_mpf, working_digits

TOLERANCE, DIGITS = 1e-30, 36
# b above, at and below d. With g/d so small, the terms of an infinite sum are below 1e-36 from CUT_OFF on.
RATE_SETS = ({"g": "1/5", "d": 1, "b": 3}, {"g": "3/10", "d": 2, "b": 2}, {"g": "1/8", "d": "1/2", "b": "1/7"})
CUT_OFF = 26


@dataclass(frozen=True)
class Residual:
    size: float


class Numbers:
    """Evaluators for one set of rates. Each is zero at negative counts and remembers its values."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.green = cache(self._green)
        self.first_order = cache(self._first_order)

    def _green(self, state: str) -> Callable[..., Any]:
        function = cache(numeric.green(self.model, state, DIGITS))
        return lambda *counts: function(*map(int, counts)) if min(counts) >= 0 else 0

    def _first_order(self) -> dict[tuple[str, int], Callable[..., Any]]:
        """P(0) and P(1) of each state, from the lattice: a route that shares no formula with the paper."""
        terms = numeric.series(self.model, 1, digits=DIGITS).terms

        def lookup(table: Any) -> Callable[..., Any]:
            return lambda *counts: (
                table[tuple(map(int, counts))] if 0 <= min(counts) <= max(counts) < min(table.shape) else 0
            )

        return {(state, n): lookup(terms[n].marginal(state=state)) for state in self.model.states for n in (0, 1)}

    def function(
        self, expression: sp.Expr, arguments: Sequence[sp.Symbol], known: Mapping[Any, Any]
    ) -> Callable[..., Any]:
        """An expression at these rates, with the named functions supplied and its infinite sums cut off."""
        plain = {old: sp.Function(f"known{i}") for i, old in enumerate(known)}
        value = self.model.evaluate(expression).xreplace({sp.oo: sp.Integer(CUT_OFF)})
        value = value.replace(lambda node: node.func in plain, lambda node: plain[node.func](*node.args))
        supplied = {new.__name__: known[old] for old, new in plain.items()}
        # 1/(-1)! is zero wherever the paper writes it.
        return mpmath_function(
            arguments, value, factorial=lambda n: mpmath.factorial(n) if n >= 0 else mpmath.inf, **supplied
        )

    def compare(
        self,
        relation: sp.Eq,
        arguments: Sequence[sp.Symbol],
        points: Iterable[Sequence[Any]],
        known: Mapping[Any, Any],
        scale: Any = 0,
    ) -> Iterator[Residual]:
        """The difference of the two sides at each point, relative to their size or to `scale`."""
        sides = [self.function(side, arguments, known) for side in relation.args]
        for point in points:
            with working_digits(DIGITS + 10):
                left, right = (side(*(x if isinstance(x, int) else to_mpf(x) for x in point)) for side in sides)
                residual = Residual(
                    float(abs(left - right) / max(abs(left), abs(right), scale, mpmath.mpf(10) ** -300))
                )
            yield residual
