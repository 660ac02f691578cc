"""The generating functions of a derived law, with any limit that special rates call for."""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb

from ...symbolic.exact.limits import Limiting, epsilon
from ..base.precision import mapped
from .balls import widened
from .lambdified import Effort, Lambdified

# Epsilon lies this many digits below the error aimed at, which allows for a steep approach to the limit.
_LIMIT_DIGITS = 20


def _unwrapped(function: sp.Expr) -> sp.Expr:
    """The bare formula in epsilon. Balls see for themselves how far its terms cancel."""
    while limits := function.atoms(Limiting):
        function = function.xreplace({limit: limit.formula for limit in limits})
    return function


class GeneratingFunctions:
    """One for each state, in the time and the z of each species.

    Where poles cancel, a formula holds a small epsilon. Its limit is f(epsilon), to within f(2 epsilon) - f(epsilon).
    """

    def __init__(self, time: sp.Symbol, variables: Sequence[sp.Symbol], functions: Sequence[sp.Expr]) -> None:
        formulas = [_unwrapped(sp.S(function)) for function in functions]
        self._lambdified = Lambdified([time, *variables, epsilon], formulas)
        self._has_limit = any(formula.has(epsilon) for formula in formulas)
        self.variables, self.size = tuple(variables), len(formulas)
        self.has_integrals = bool(self._lambdified.integrals)

    def work(self, shape: Sequence[int], effort: Effort) -> float:
        return (1 + self._has_limit) * self._lambdified.work(dict(zip(self.variables, shape, strict=True)), effort)

    def __call__(self, effort: Effort, time: acb, variables: Sequence[Any], places: int) -> list[Any]:
        """Arrays of balls, for a result that is wanted to this many decimal places."""
        small = (acb(10) ** -(places + _LIMIT_DIGITS)).mid()
        values = self._lambdified(effort, time, *variables, small)
        if not self._has_limit:
            return values
        further = self._lambdified(effort, time, *variables, 2 * small)
        return [
            widened(near, mapped(acb.abs_upper, 2 * (far - near))) for near, far in zip(values, further, strict=True)
        ]
