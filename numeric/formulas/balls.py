"""The functions of a formula on arrays of FLINT's complex balls, each a midpoint with a bound on its error."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import acb, arb

from ...models import OutOfReach
from ..base.precision import Array, hypergeometric, mapped, to_arf, to_mpf

ELEMENTARY = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_SPECIAL: dict[str, Callable[..., Any]] = {
    "gamma": acb.gamma,
    "erf": acb.erf,
    "erfc": acb.erfc,
    "besseli": lambda order, x: x.bessel_i(order),
    "besselj": lambda order, x: x.bessel_j(order),
    "besselk": lambda order, x: x.bessel_k(order),
    "bessely": lambda order, x: x.bessel_y(order),
}
# mpmath gives no bound. Its functions aim at the last bit, and are allowed this many units of it.
_MPMATH_UNITS = 64


def radii(balls: Any) -> Array:
    """In doubles, and infinite where a ball is not finite."""
    return np.asarray(mapped(lambda x: float(x.rad()) if x.is_finite() else np.inf, balls), dtype=float)


def midpoints(balls: Any) -> Array:
    return np.asarray(mapped(complex, balls), dtype=complex)


def widened(values: Any, errors: Any) -> Any:
    """Doubles or balls, as balls with these further errors."""
    return mapped(lambda x, error: acb(x) + acb(arb(0, error), arb(0, error)), values, errors)


def _corner(ball: acb, outwards: int) -> Any:
    real, imaginary = (to_mpf(x.mid()) + outwards * to_mpf(x.rad()) for x in (ball.real, ball.imag))
    return mpmath.mpc(real, imaginary) if imaginary else real


def through_mpmath(function: Callable[..., Any], *arguments: acb) -> acb:
    """A function that FLINT lacks. Its change across the balls of the arguments stands for its error."""
    if not all(x.is_finite() for x in arguments):
        return acb("nan")
    try:
        middle, corner = (mpmath.mpc(function(*(_corner(x, step) for x in arguments))) for step in (0, 1))
    except (ZeroDivisionError, ValueError, mpmath.libmp.NoConvergence):
        return acb("nan")
    if not (mpmath.isfinite(middle) and mpmath.isfinite(corner)):
        return acb("nan")
    error = arb(to_arf(2 * abs(corner - middle) + _MPMATH_UNITS * mpmath.eps * abs(middle)))
    return acb(arb(to_arf(middle.real), error), arb(to_arf(middle.imag), error if middle.imag else 0))


def pfq(top: Sequence[acb], bottom: Sequence[acb], x: acb) -> acb:
    shape = len(top), len(bottom)
    if shape == (0, 1):
        return x.hypgeom_0f1(*bottom)
    if shape == (1, 1):
        value = x.hypgeom_1f1(*top, *bottom)
    elif shape == (2, 1):
        # The connection formulas need a limit where parameters differ by an integer, which a ball cannot show.
        (a, b), (c,) = top, bottom
        gaps = {"ab": a - b, "ac": a - c, "bc": b - c, "abc": a + b - c}
        value = x.hypgeom_2f1(a, b, c, **{name: gap.contains_integer() for name, gap in gaps.items()})
    else:
        value = x.hypgeom(list(top), list(bottom))
    if value.is_finite():
        return value
    # FLINT does not continue the higher functions beyond their disc of convergence.
    return through_mpmath(lambda *p: hypergeometric(p[: len(top)], p[len(top) : -1], p[-1]), *top, *bottom, x)


def flat_arguments(call: sp.Expr) -> tuple[sp.Expr, ...]:
    return (*call.ap, *call.bq, call.argument) if isinstance(call, sp.hyper) else call.args


def _scalar_function(call: sp.Expr) -> Callable[..., acb]:
    name = type(call).__name__
    if isinstance(call, sp.hyper):
        upper = len(call.ap)
        return lambda *p: pfq(p[:upper], p[upper:-1], p[-1])
    if hasattr(call, "_imp_"):
        return partial(through_mpmath, type(call)._imp_)
    if name in ELEMENTARY:
        return getattr(acb, name)
    if name in _SPECIAL:
        return _SPECIAL[name]
    if isinstance(call, sp.core.function.AppliedUndef) or not all(isinstance(x, sp.Expr) for x in call.args):
        raise OutOfReach(f"the law holds the function {name}, which cannot be evaluated")
    slots = [sp.Dummy() for _ in call.args]
    return partial(through_mpmath, sp.lambdify(slots, call.func(*slots), "mpmath"))


def ball_function(call: sp.Expr) -> Callable[..., Any]:
    """The function of this call, taking arrays of balls in the order of `flat_arguments`."""
    return partial(mapped, _scalar_function(call))
