"""The values of I(alpha, beta; x): one formula in Kummer's function, evaluated by NumPy or by mpmath."""

import threading
import warnings
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np

from ...models import GeneswitchWarning, InputError

Array = np.ndarray[Any, Any]
# Beyond this size, rounding in log-gamma and in the series would pass 1e-11.
_DOUBLE_REACH = 2500.0
_LARGEST_ARGUMENT = 1e6
# Sixteen terms grow by less than 2500^16, so rescaling that often avoids overflow.
_BLOCK = 16
# Once each term is below this share of the one before, the tail is at most twenty times its first term.
_FALLING = 0.95
# Twenty times this is still lost in the rounding of a double.
_NEGLIGIBLE = 1e-18
# The logarithms of the smallest and the largest normal double.
_LOG_SMALLEST, _LOG_LARGEST = -708.39, 709.78


def kummer_form(alpha: Any, beta: Any, x: Any, reflected: Any) -> tuple[Any, Any, Any, Any]:
    """The definition of I, for symbols, numbers and arrays alike, as the (shift, top, bottom, argument) of

        I(alpha, beta; x) = B(alpha, beta) exp(shift) 1F1(top; bottom; argument).

    Where `reflected` is 1, Kummer's transformation (v to 1 - v) is applied. For x < 0 it turns an alternating
    series into a positive one.
    """
    return reflected * x, (1 - reflected) * alpha + reflected * beta, alpha + beta, (1 - 2 * reflected) * x


def _require_convergence(alpha: Any, beta: Any) -> None:
    if not alpha > 0:
        raise InputError(f"I does not exist for alpha = {alpha} <= 0: v^(alpha-1) is not integrable at v = 0")
    if not beta > 0:
        raise InputError(f"I does not exist for beta = {beta} <= 0: (1-v)^(beta-1) is not integrable at v = 1")


def from_logarithm(logarithm: Array, what: str) -> Array:
    """exp, with a warning where the value does not fit in a double."""
    if np.any(np.isfinite(logarithm) & ((logarithm > _LOG_LARGEST) | (logarithm < _LOG_SMALLEST))):
        message = f"{what} leaves the range of double precision; pass log=True or digits= to get it"
        warnings.warn(message, GeneswitchWarning, stacklevel=3)
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(logarithm)


def require_arguments(alpha: Any, beta: Any, x: Any) -> None:
    if not all(np.all(abs(argument) <= _LARGEST_ARGUMENT) for argument in (alpha, beta, x)):
        raise InputError(f"the arguments of I must be finite and at most {_LARGEST_ARGUMENT:g} in size")
    _require_convergence(np.min(alpha, initial=1), np.min(beta, initial=1))


def mpmath_i(alpha: Any, beta: Any, x: Any, context: Any = mpmath.mp) -> Any:
    """I at mpmath's working precision."""
    _require_convergence(alpha, beta)
    with context.extraprec(30):
        shift, top, bottom, argument = kummer_form(context.convert(alpha), context.convert(beta), x, int(x < 0))
        value = context.beta(alpha, beta) * context.exp(shift) * context.hyp1f1(top, bottom, argument, maxterms=10**7)
    return +value


def _log_series(top: Array, bottom: Array, x: Array) -> Array:
    """log 1F1(top; bottom; x) by its Taylor series, for 0 < top < bottom and x >= 0, where every term is positive."""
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
        falling = x * np.maximum(top + k, k + 1) < _FALLING * (bottom + k) * (k + 1)
        done = falling & (term < _NEGLIGIBLE)
        if done.any():
            result[index[done]] = scale[done]
            index, top, bottom, x, term, scale = (a[~done] for a in (index, top, bottom, x, term, scale))
    return result


@lru_cache(maxsize=64)
def _own_context(thread: int) -> Any:
    """mpmath with a few digits more than a double, which leaves alone the precision that other threads are using."""
    context = mpmath.mp.clone()
    context.dps = 25
    return context


def log_i(alpha: Array, beta: Array, x: Array) -> Array:
    """log I on flat arrays of valid arguments."""
    from scipy.special import betaln

    result = np.empty(len(x))
    near = (alpha + beta <= _DOUBLE_REACH) & (abs(x) <= _DOUBLE_REACH)
    a, b, y = alpha[near], beta[near], x[near]
    shift, *series = kummer_form(a, b, y, reflected=y < 0)
    result[near] = betaln(a, b) + shift + _log_series(*series)
    for i in np.flatnonzero(~near):
        context = _own_context(threading.get_ident())
        result[i] = context.log(mpmath_i(alpha[i], beta[i], x[i], context))
    return result


def numpy_i(alpha: Any, beta: Any, x: Any, log: bool = False) -> Any:
    """I, or its logarithm, in double precision. Arrays broadcast."""
    try:
        real = [np.asarray(argument).astype(float) for argument in (alpha, beta, x) if np.isrealobj(argument)]
        a, b, y = np.broadcast_arrays(*real)
    except (TypeError, ValueError):
        raise InputError("the arguments of I must be real numbers, or arrays of them that broadcast") from None
    require_arguments(a, b, y)
    logarithm = log_i(a.ravel(), b.ravel(), y.ravel()).reshape(a.shape)
    return (logarithm if log else from_logarithm(logarithm, "I"))[()]
