"""Exact numbers into double or high precision, without leaving any precision changed."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ...models import AccuracyError
from ...models.errors import MAX_DIGITS, require_within
from ...models.names import exact
from .display import Tabulated, TextTable, trusted

Array = np.ndarray[Any, Any]
EPSILON = float(np.finfo(float).eps)
# Stands in for a zero that would be divided by. Its inverse still fits in a double.
TINY = 1e-300
_TURN = threading.RLock()


@dataclass(frozen=True)
class Estimate(Tabulated):
    """A value and an estimate of its absolute error."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value

    def table(self) -> TextTable:
        return "", ["value", "error"], [[trusted(self.value, self.error), f"{self.error:.1e}"]]


@contextmanager
def working_digits(digits: int | None) -> Iterator[None]:
    """Set mpmath and FLINT to this many digits inside the block. It is the one way to set a precision.

    Both libraries keep one precision for the whole process, so threads take turns in such blocks.
    None sets nothing, but still takes its turn: SymPy changes mpmath's precision while it evaluates.
    """
    with _TURN:
        if digits is None:
            yield
            return
        import flint

        saved, flint.ctx.prec = flint.ctx.prec, math.ceil(digits * math.log2(10))
        try:
            with mpmath.workdps(digits):
                yield
        finally:
            flint.ctx.prec = saved


def to_mpf(value: Any) -> Any:
    """Any real number at the working precision. A float or text means the decimal that it spells."""
    if isinstance(value, mpmath.mpf):
        return value
    if hasattr(value, "man_exp"):
        return mpmath.mpf(tuple(map(int, value.man_exp())))
    number = value if isinstance(value, sp.Expr) else exact(value)
    return mpmath.mpf(number._to_mpmath(mpmath.mp.prec))


def to_arf(value: Any) -> Any:
    """The same as a FLINT float, which is ten times faster in arrays."""
    import flint

    sign, mantissa, exponent, _ = to_mpf(value)._mpf_
    return flint.arf((-int(mantissa) if sign else int(mantissa), int(exponent)))


def to_fraction(value: Any) -> Fraction:
    return Fraction(*map(int, value.as_integer_ratio()))


def mapped(function: Callable[..., Any], *arrays: Any) -> Any:
    """Apply a scalar function across broadcast arrays, giving objects."""
    with np.errstate(all="ignore"):
        return np.frompyfunc(function, len(arrays), 1)(*arrays)


def hypergeometric(top: Sequence[Any], bottom: Sequence[Any], x: Any) -> Any:
    # Without zeroprec, mpmath raises at an exact zero of the function.
    return mpmath.hyper(top, bottom, x, zeroprec=20 * mpmath.mp.prec, maxterms=10**7, maxprec=10**6)


def _python_sum(total: sp.Sum) -> sp.Expr:
    """A sum whose index has a name that Python accepts, and enters the term as an mpmath number."""
    value = total.function
    for index, low, high in total.limits:
        plain, ends = sp.Dummy(), map(sp.Function("int"), (low, high))
        value = sp.Sum(value.xreplace({index: sp.Function("mpf")(plain)}), (plain, *ends))
    return value


def mpmath_function(arguments: Sequence[sp.Symbol], expression: sp.Expr, **functions: Any) -> Callable[..., Any]:
    """lambdify for mpmath. No Python integer reaches the formula, since 5**-n and m/n would give floats."""
    known = {"hyper": hypergeometric, "RisingFactorial": mpmath.rf, "int": int}
    # lambdify would spell a binomial with gamma functions, which have poles where it is merely zero.
    value = expression.replace(sp.binomial, sp.Function("choose")).replace(lambda e: isinstance(e, sp.Sum), _python_sum)
    modules = [known | {"choose": mpmath.binomial} | functions, "mpmath"]
    function = sp.lambdify(arguments, value, modules, dummify=True, docstring_limit=0)
    return lambda *values: mpmath.mpmathify(function(*map(mpmath.mpf, values)))


@lru_cache(maxsize=1024)
def numpy_function(arguments: tuple[sp.Symbol, ...], expression: sp.Expr) -> Callable[..., Any]:
    return sp.lambdify(arguments, expression, ["scipy", "numpy"], dummify=True, docstring_limit=0)


def settled(compute: Callable[[], Any], digits: int | None) -> Any:
    """Repeat with more digits until two runs agree, which measures what cancellation took.

    The result is an array or scalar of floats, or of mpmath numbers if `digits` is given.
    """
    # Seventeen digits fix a double.
    wanted = 17 if digits is None else digits
    require_within("digits", wanted, 1, MAX_DIGITS)
    working = wanted + 10
    with working_digits(working):
        before = np.asarray(compute(), dtype=object)
    for _ in range(7):
        working += max(15, working // 2)
        with working_digits(working):
            after = np.asarray(compute(), dtype=object)
            if np.all(abs(after - before) <= abs(after) * mpmath.mpf(10) ** -(wanted + 1)):
                return after.astype(float)[()] if digits is None else after[()]
        before = after
    raise AccuracyError(f"cancellation leaves fewer than {wanted} digits, even when working with {working}")
