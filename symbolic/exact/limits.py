"""The value of a formula where its terms have poles that cancel."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

from ...models import AccuracyError

epsilon = sp.Symbol("epsilon", positive=True)
# Epsilon lies this many bits below the precision asked for, and so does the error of stopping there.
_GUARD_BITS = 40
# The precision rises, by that of epsilon each time, until the poles have cancelled. No pole is of higher order.
_HIGHEST_POLE = 12


@lru_cache(maxsize=256)
def _compiled(function: sp.Lambda) -> Callable[..., Any]:
    return sp.lambdify(function.variables, function.expr, "mpmath", docstring_limit=0)


class Limiting(sp.Function):
    """Limiting(Lambda((epsilon, a, ...), f), a, ...): the limit of f as epsilon falls to zero.

    >>> a = sp.Symbol("a")
    >>> limiting((sp.exp(a * epsilon) - 1) / epsilon).subs(a, 3).evalf(5)
    3.0000
    """

    @staticmethod
    def _imp_(function: Callable[..., Any], *arguments: Any) -> Any:
        wanted, before = mpmath.mp.prec, None
        bits = wanted + _GUARD_BITS
        for order in range(1, _HIGHEST_POLE):
            # Epsilon changes too, so that neither a true pole nor a sum rounded to zero can pass for a limit.
            with mpmath.workprec((order + 2) * bits):
                value = function(mpmath.ldexp(1, -bits) / (order + 2), *map(mpmath.mpmathify, arguments))
            # These are generating functions, which are of order one in the unit disc.
            if before is not None and abs(value - before) <= mpmath.ldexp(max(abs(value), 1), -wanted):
                return +value
            before = value
        raise AccuracyError("the limit of the law at these special rates does not settle")

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        function, *arguments = self.args
        if not all(argument.is_number for argument in arguments):
            return None
        with mpmath.workprec(prec):
            value = self._imp_(_compiled(function), *(argument._to_mpmath(2 * prec) for argument in arguments))
        return sp.Expr._from_mpmath(value, prec)

    @property
    def is_number(self) -> bool:
        return all(argument.is_number for argument in self.args[1:])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        function, *arguments = self.args
        terms = []
        for variable, argument in zip(function.variables[1:], arguments, strict=True):
            if (inner := argument.diff(symbol)) != 0 and (outer := function.expr.diff(variable)) != 0:
                terms.append(inner * Limiting(sp.Lambda(function.variables, outer), *arguments))
        return sp.Add(*terms)

    def _mpmathcode(self, printer: Any) -> str:
        function, *arguments = self.args
        variables = ", ".join(map(printer._print, function.variables))
        listed = ", ".join(map(printer._print, arguments))
        return f"Limiting(lambda {variables}: {printer._print(function.expr)}, {listed})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        function, *arguments = self.args
        body = function.expr.xreplace(dict(zip(function.variables[1:], arguments, strict=True)))
        return rf"\left[\lim_{{\epsilon \to 0}} {printer._print(body)}\right]" + (f"^{{{exp}}}" if exp else "")


def limiting(formula: sp.Expr) -> sp.Expr:
    """The formula at epsilon = 0."""
    if epsilon not in formula.free_symbols:
        return formula
    arguments = list(sp.ordered(formula.free_symbols - {epsilon}))
    bound = {argument: sp.Symbol(f"argument_{i}") for i, argument in enumerate(arguments)}
    return Limiting(sp.Lambda((epsilon, *bound.values()), formula.xreplace(bound)), *arguments)
