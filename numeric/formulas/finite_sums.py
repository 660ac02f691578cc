"""Evaluators for the derived finite sums of I. Their terms are positive, so nothing cancels."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy.special import gammaln, logsumexp

from ...models import AccuracyError, InputError
from ...symbolic.notation.integral import IntegralI
from ...symbolic.notation.kummer import log_i, mpmath_i
from ...symbolic.notation.symbols import v
from ..base.precision import Array, mpmath_function, numpy_function

_TERMS_AT_ONCE = 2_000_000
_MOST_TERMS = 50_000_000
# The trapezoid rule squares its error at each halving, so a change this small leaves only rounding.
_CONVERGED = 1e-9
_s = sp.Dummy("s", positive=True)


def _log_factorial(n: Array) -> Array:
    return gammaln(np.arange(1, int(np.max(n, initial=0)) + 2))[n]


def _log_i_once_each(alpha: Any, beta: Any, x: Any) -> Array:
    """Within one sum alpha and beta differ only by integers, so few of their pairs are distinct."""
    alpha, beta = np.broadcast_arrays(np.atleast_1d(alpha), np.atleast_1d(beta))
    width = int(np.ptp(beta)) + 1
    pair = np.rint(alpha - alpha.min()).astype(int) * width + np.rint(beta - beta.min()).astype(int)
    if pair.max() > 4 * _TERMS_AT_ONCE:
        pair = np.unique(pair, return_inverse=True)[1]
    example = np.full(pair.max() + 1, -1)
    example[pair] = np.arange(len(pair))
    used, table = example[example >= 0], np.zeros(len(example))
    table[example >= 0] = log_i(alpha[used].astype(float), beta[used].astype(float), np.full(len(used), float(x)))
    return table[pair]


def _log_power(base: Any, exponent: Any) -> Any:
    return np.where(exponent == 0, 0.0, exponent * np.log(base))


# decayed(x) is 1 - exp(-x).
_LogFactorial, _LogI, _LogPower, _Decayed = sp.symbols("log_factorial log_i log_power decayed", cls=sp.Function)


def _logarithm(term: sp.Expr) -> sp.Expr:
    parts = []
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if base is sp.E:
            parts.append(power)
        elif factor.is_number:
            parts.append(sp.log(factor).evalf(20))
        elif isinstance(base, sp.binomial):
            n, k = base.args
            parts.append(power * (_LogFactorial(n) - _LogFactorial(k) - _LogFactorial(n - k)))
        elif isinstance(base, sp.factorial | IntegralI):
            parts.append(power * (_LogI if isinstance(base, IntegralI) else _LogFactorial)(*base.args))
        elif base.is_number and base != 0:
            parts.append(power * sp.log(base).evalf(20))
        else:
            parts.append(_LogPower(base, power))
    return sp.Add(*parts)


def _in_decay_time(integrand: sp.Expr) -> sp.Expr:
    """Put v = exp(-s) and include dv, writing each factor so that it is accurate at both ends."""
    result = sp.exp(-_s)
    for factor in sp.Mul.make_args(integrand):
        base, power = factor.as_base_exp()
        paces = [p for p in base.atoms(sp.Pow) if p.base == v] or [v]
        if base is sp.E or not base.has(v):
            result *= factor.xreplace({v: sp.exp(-_s)})
        else:
            decay, w = paces[0].as_base_exp()[1] * _s, sp.Dummy(positive=True)
            line = sp.expand(base.xreplace({paces[0]: w}))
            start = line.subs(w, 0)
            if start == 0:
                result *= line.subs(w, 1) ** power * sp.exp(-decay * power)
            else:
                result *= (start * _Decayed(decay)) ** power
    return result


class FiniteSumEvaluator:
    """One finite sum, with the rates already in it, as a function of integer arguments."""

    def __init__(self, term: sp.Expr, limits: Sequence[tuple[sp.Expr, ...]], arguments: Sequence[sp.Symbol]) -> None:
        self._arguments = tuple(arguments)
        self._variables = (*arguments, *(limit[0] for limit in limits))
        self._bounds = [[numpy_function(self._arguments, bound) for bound in limit[1:]] for limit in limits]
        pairs = [factor.args for factor in term.atoms(sp.binomial)]
        margins = [margin for n, k in pairs for margin in (k, n - k)]
        self._margins = [numpy_function(self._variables, margin) for margin in margins]
        self._outside, self._inside = term, None
        for integral in term.atoms(sp.Integral):
            self._outside, self._inside = term.xreplace({integral: sp.S.One}), _in_decay_time(integral.function)
        known: dict[str, Any] = {"log_factorial": _log_factorial, "log_i": _log_i_once_each, "log_power": _log_power}
        known["decayed"] = lambda x: -np.expm1(-x)
        compiled = partial(sp.lambdify, modules=[known, "numpy"], dummify=True)
        self._log_outside = compiled(self._variables, _logarithm(self._outside))
        self._log_inside = self._inside is not None and compiled((_s, *self._variables), _logarithm(self._inside))

    def _terms(self, points: Sequence[Array]) -> tuple[Array, list[Array]]:
        """For every term that is not zero: the point it belongs to, and its arguments and indices."""
        owner, indices = np.arange(len(points[0])), list[Array]()
        for bounds in self._bounds:
            low, high = (np.broadcast_to(bound(*points), points[0].shape).astype(int)[owner] for bound in bounds)
            sizes = np.maximum(high - low + 1, 0)
            new = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes - low, sizes)
            owner, indices = np.repeat(owner, sizes), [*(np.repeat(index, sizes) for index in indices), new]
        values = [*(point[owner] for point in points), *indices]
        keep = np.ones(len(owner), dtype=bool)
        for margin in self._margins:
            keep &= margin(*values) >= 0
        return (owner, values) if keep.all() else (owner[keep], [value[keep] for value in values])

    def _log_integral(self, values: list[Array]) -> Array:
        """The trapezoid rule in log(s), halving the step until it has converged."""
        result = np.empty(len(values[0]))
        for start in range(0, len(result), 512):
            part, before = [value[start : start + 512, None] for value in values], None
            for step in 0.5 ** np.arange(2, 10):
                nodes = np.arange(-60, 40, step)
                logs = np.atleast_2d(self._log_inside(np.exp(nodes), *part) + nodes)  # type: ignore[operator]
                after = logsumexp(logs, axis=1) + np.log(step)
                if before is not None and np.all((after == before) | (abs(after - before) < _CONVERGED)):
                    break
                before = after
            else:
                raise AccuracyError("the integral in this Green function did not converge in double precision")
            result[start : start + 512] = after
        return result

    def logarithm(self, points: Sequence[Array]) -> Array:
        """The log of the sum at each point of some flat integer arrays."""
        size = len(points[0])
        sizes = np.ones(size)
        for low, high in self._bounds:
            sizes *= high(*points) - low(*points) + 1
        if np.max(sizes, initial=0) > _MOST_TERMS:
            raise InputError(f"these counts need a sum of {sizes.max():.1e} terms; the limit is {_MOST_TERMS:.0e}")
        if sizes.sum() > _TERMS_AT_ONCE and size > 1:
            halves = ([point[: size // 2] for point in points], [point[size // 2 :] for point in points])
            return np.concatenate([self.logarithm(half) for half in halves])
        owner, values = self._terms(points)
        largest = np.full(size, -np.inf)
        if not len(owner):
            return largest
        with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
            inside = self._log_integral(values) if self._log_inside else np.zeros(len(owner))
            logs = self._log_outside(*values) + inside
            np.maximum.at(largest, owner, logs)
            shift = np.where(np.isfinite(largest), largest, 0)
            return shift + np.log(np.bincount(owner, np.exp(logs - shift[owner]), size))

    def precise(self) -> Callable[..., Any]:
        """A scalar function for mpmath's present precision, which remembers the integrals it has met."""
        remembered = {"IntegralI": mpmath_i, "choose": mpmath.binomial, "factorial": mpmath.factorial}
        outside = mpmath_function(self._variables, self._outside, **{name: cache(f) for name, f in remembered.items()})
        inside = self._inside is not None and mpmath_function(
            (_s, *self._variables), self._inside, decayed=lambda x: -mpmath.expm1(-x)
        )

        def term(*values: int) -> Any:
            if any(margin(*values) < 0 for margin in self._margins):
                return mpmath.mpf(0)
            return outside(*values) * (_quadrature(lambda s: inside(s, *values)) if inside else 1)

        def total(*point: int) -> Any:
            ranges = [range(int(low(*point)), int(high(*point)) + 1) for low, high in self._bounds]
            return mpmath.fsum(term(*map(int, point), *indices) for indices in product(*ranges))

        return total


def _quadrature(integrand: Callable[[Any], Any]) -> Any:
    """Tanh-sinh quadrature over (0, inf), scaled so that mpmath's absolute tolerance is a relative one."""
    nodes = [mpmath.mpf(4) ** k for k in range(-5, 9)]
    scale = max(abs(integrand(s)) * s for s in nodes)
    if not scale:
        return scale
    value, error = mpmath.quad(lambda s: integrand(s) / scale, [0, *nodes[::2], mpmath.inf], error=True)
    if error > abs(value) * mpmath.mpf(10) ** (8 - mpmath.mp.dps):
        raise AccuracyError("the integral in this Green function did not converge to the digits asked for")
    return value * scale
