"""An integral over the age of a molecule, which evaluates quickly and refuses to be inaccurate."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

from ...models import AccuracyError

# An interval is split at most this many times over; each time may double the work.
_DEEPEST = 10
# Rates differ by factors, not by amounts, so an infinite interval is split far out.
_STRETCH = 16


def checked_quad(integrand: Callable[[Any], Any], low: Any, high: Any, depth: int = 0) -> Any:
    """Tanh-sinh quadrature of the exponent of a law, so to an absolute error, split until its estimate is met."""
    value, error = mpmath.quad(integrand, [low, high], error=True)
    if error <= mpmath.eps * max(abs(value), 1):
        return value
    if depth == _DEEPEST:
        raise AccuracyError("the integral in the law does not converge")
    middle = _STRETCH * (low + 1) if mpmath.isinf(high) else mpmath.mpf(low + high) / 2
    return checked_quad(integrand, low, middle, depth + 1) + checked_quad(integrand, middle, high, depth + 1)


@lru_cache(maxsize=256)
def _value(integral: "Quadrature", prec: int) -> sp.Expr:
    ((age, low, high),) = integral.limits
    integrand = sp.lambdify(age, integral.function, "mpmath", docstring_limit=0)
    with mpmath.workprec(prec):
        value = checked_quad(integrand, low._to_mpmath(prec), high._to_mpmath(prec))
    return sp.Expr._from_mpmath(value, prec)


class Quadrature(sp.Integral):
    """An `Integral` in one variable.

    >>> s = sp.Symbol("s")
    >>> Quadrature(sp.exp(-s / 1000), (s, 0, sp.oo)).evalf(5)
    1000.0
    """

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        # SymPy asks again and again with a few more bits, so the precision is rounded up.
        return None if self.free_symbols else _value(self, 64 * (prec // 64 + 1))

    def _mpmathcode(self, printer: Any) -> str:
        age, low, high = map(printer._print, self.limits[0])
        name = printer._module_format(f"{__name__}.checked_quad")
        return f"{name}(lambda {age}: {printer._print(self.function)}, {low}, {high})"
