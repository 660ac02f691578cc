"""I(alpha, beta; x) on arrays."""

import warnings
from typing import Any

import mpmath
import numpy as np
from scipy.special import betaln

from ...models import GeneswitchWarning, InputError
from ...models.errors import MAX_DIGITS, require_within
from ...symbolic.notation.integral import mpmath_i, require_convergence
from ..base.precision import Array, mapped, to_mpf, working_digits

# Beyond this size, rounding in log-gamma and in the series would pass 1e-11.
_DOUBLE_REACH = 2500.0
_LARGEST_ARGUMENT = 1e6
# Sixteen terms grow by less than 2500^16, so rescaling that often avoids overflow.
_BLOCK = 16


def _log_series(top: Array, bottom: Array, x: Array) -> Array:
    """log 1F1(top; bottom; x) for 0 < top < bottom and x >= 0, where every term is positive."""
    result, index = np.empty(len(x)), np.arange(len(x))
    term, scale, k = np.ones(len(x)), np.zeros(len(x)), 0
    while len(index):
        total = np.ones(len(index))
        for _ in range(_BLOCK):
            term *= (top + k) / (bottom + k) * x * (1.0 / (k + 1))
            total += term
            k += 1
        mantissa_log = np.log(total)
        scale += mantissa_log
        term /= total
        # With top < 1 the terms can dip and rise again, so the bound on their ratio must be below 1.
        falling = x * np.maximum(top + k, k + 1) < 0.95 * (bottom + k) * (k + 1)
        done = falling & (term < 1e-18)
        if done.any():
            result[index[done]] = scale[done]
            index, top, bottom, x, term, scale = (a[~done] for a in (index, top, bottom, x, term, scale))
    return result


def log_i(alpha: Array, beta: Array, x: Array) -> Array:
    """log I on flat arrays of valid arguments."""
    result = np.empty(len(x))
    near = (alpha + beta <= _DOUBLE_REACH) & (abs(x) <= _DOUBLE_REACH)
    a, b, y = alpha[near], beta[near], x[near]
    # For x < 0, reflecting v to 1 - v turns an alternating series into a positive one.
    result[near] = betaln(a, b) + np.minimum(y, 0) + _log_series(np.where(y < 0, b, a), a + b, abs(y))
    with working_digits(25):
        result[~near] = [
            mpmath.log(mpmath_i(*point)) for point in zip(alpha[~near], beta[~near], x[~near], strict=True)
        ]
    return result


def from_logarithm(logarithm: Array, what: str) -> Array:
    """exp, with a warning where the value does not fit in a double."""
    if np.any(np.isfinite(logarithm) & ((logarithm > 709.78) | (logarithm < -708.39))):
        message = f"{what} leaves the range of double precision; pass log=True or digits= to get it"
        warnings.warn(message, GeneswitchWarning, stacklevel=3)
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(logarithm)


def _check(alpha: Any, beta: Any, x: Any) -> None:
    if not all(np.all(abs(argument) <= _LARGEST_ARGUMENT) for argument in (alpha, beta, x)):
        raise InputError(f"the arguments of I must be finite and at most {_LARGEST_ARGUMENT:g} in size")
    require_convergence(np.min(alpha, initial=1), np.min(beta, initial=1))


@working_digits(None)
def integral_i(alpha: Any, beta: Any, x: Any, digits: int | None = None, log: bool = False) -> Any:
    """The integral of v^(alpha-1) (1-v)^(beta-1) exp(x v) over (0, 1), or its logarithm. Arrays broadcast.

    With `digits` the results are mpmath numbers, and the arguments are read as exact decimals or fractions.

    >>> print(f"{integral_i(600, 600, 900):.9e}")
    6.122522179e-133
    """
    if digits is not None:
        require_within("digits", digits, 1, MAX_DIGITS)

        def one(*point: Any) -> Any:
            arguments = [to_mpf(value) for value in point]
            _check(*arguments)
            return mpmath.log(mpmath_i(*arguments)) if log else mpmath_i(*arguments)

        with working_digits(digits + 25):
            return mapped(one, *(np.asarray(argument, dtype=object) for argument in (alpha, beta, x)))
    try:
        arrays = [
            np.asarray(argument).astype(float, casting="unsafe")
            for argument in (alpha, beta, x)
            if np.isrealobj(argument)
        ]
        a, b, y = np.broadcast_arrays(*arrays)
    except (TypeError, ValueError):
        raise InputError("the arguments of I must be real numbers, or arrays of them that broadcast") from None
    _check(a, b, y)
    logarithm = log_i(a.ravel(), b.ravel(), y.ravel()).reshape(a.shape)
    return (logarithm if log else from_logarithm(logarithm, "I"))[()]
