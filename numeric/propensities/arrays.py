"""Laws on arrays of counts. A law that is bounded does not overflow, however large its parts."""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import gamma

from ...models import InputError, Model
from ...models.reaction import Transition
from ..base.precision import Array
from .program import Op, Rates, write_program


def _factorial(x: Any) -> Any:
    value = gamma(x + 1)
    if np.any((x > 0) & np.isinf(value)):
        raise FloatingPointError("overflow in a factorial")
    return np.where((x < 0) & (x == np.floor(x)), np.inf, value)


def _select(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, otherwise))


_BINARY: dict[int, Callable[..., Any]] = {
    Op.ADD: operator.add, Op.MULTIPLY: operator.mul, Op.DIVIDE: operator.truediv, Op.POWER: operator.pow,
    Op.SUBTRACT: operator.sub, Op.MOD: np.mod, Op.MIN: np.minimum, Op.MAX: np.maximum,
}  # fmt: skip
_UNARY: dict[int, Callable[..., Any]] = {
    Op.EXP: np.exp, Op.LOG: np.log, Op.ABS: np.abs, Op.SIGN: np.sign, Op.FLOOR: np.floor, Op.FACTORIAL: _factorial,
    Op.POSITIVE: lambda x: np.heaviside(x, 0.0), Op.ZERO: lambda x: 1 - abs(np.sign(x)),
    Op.SIN: np.sin, Op.COS: np.cos, Op.ASIN: np.arcsin, Op.ATAN: np.arctan, Op.TANH: np.tanh,
}  # fmt: skip
# Points are taken in blocks, so that the registers together hold about this many numbers.
_BLOCK = 4_000_000


class Laws:
    """Formulas in the counts: by NumPy, or where a part leaves the range of a double, by the wide kernel."""

    def __init__(self, counts: Sequence[sp.Symbol], formulas: Sequence[sp.Basic], rates: Rates | None = None) -> None:
        self.program = program = write_program(counts, formulas, rates or {})
        self._code, self._results = program.code.tolist(), program.results.tolist()
        self._constants = list(program.plain)
        self._constants_fit = not np.any(np.isnan(program.plain) & ~np.isnan(program.mantissas))

    def __call__(self, points: Array) -> Array:
        """values[law, point], from points[point, species]."""
        points, values = np.asarray(points, dtype=float), np.empty((len(self._results), len(points)))
        step = max(1, _BLOCK // len(self._constants))
        for low in range(0, len(points), step):
            block = slice(low, low + step)
            if not (self._constants_fit and self._in_doubles(points[block], values[:, block])):
                values[:, block] = self._widely(points[block])
        return values

    def _in_doubles(self, points: Array, values: Array) -> bool:
        """Fill the values, and say whether they can be trusted."""
        counts = points[0] if len(points) == 1 else points.T
        registers = [*counts, *self._constants[len(counts) :]]
        try:
            with np.errstate(over="raise", under="raise", divide="ignore", invalid="ignore"):
                for operation, target, a, b, c in self._code:
                    if operation in _BINARY:
                        registers[target] = _BINARY[operation](registers[a], registers[b])
                    elif operation in _UNARY:
                        registers[target] = _UNARY[operation](registers[a])
                    else:
                        registers[target] = _select(registers[a], registers[b], registers[c])
        except FloatingPointError:
            return False
        for law, result in enumerate(self._results):
            values[law] = registers[result]
        return True

    def _widely(self, points: Array) -> Array:
        # Imported late: most models never need it, and numba is slow to load.
        from .kernels import wide_values

        values = np.empty((len(self._results), len(points)))
        wide_values(self.program.arrays(), np.array(points, order="C"), values)
        return values


def _with_exact_zeros(law: sp.Expr, model: Model) -> sp.Expr:
    """A polynomial is factored, so that rounding cannot move its zeros. Sums such as X - 1 are exact already."""
    terms = (term.as_coeff_Mul() for total in law.atoms(sp.Add) for term in total.args)
    whole = all(number.is_Integer and (rest == 1 or rest in model.counts) for number, rest in terms)
    return law if whole or polynomial_degree(law, model) is None else sp.factor(model.evaluate(law))


def propensities(model: Model, transitions: Sequence[Transition]) -> Laws:
    return _propensities(model, tuple(t.propensity for t in transitions))


@lru_cache(maxsize=256)
def _propensities(model: Model, laws: tuple[sp.Expr, ...]) -> Laws:
    rates = {model.symbols[name]: value for name, value in model.rates.items()}
    return Laws(model.counts, [_with_exact_zeros(law, model) for law in laws], rates)


@lru_cache(maxsize=1024)
def formula_values(counts: tuple[sp.Symbol, ...], formula: sp.Basic) -> Callable[[Array], Array]:
    """One formula or condition, as a function of points[point, species]."""
    laws = Laws(counts, [formula])
    return lambda points: laws(points)[0]


def polynomial_degree(law: sp.Expr, model: Model) -> int | None:
    """A bound on the degree in the counts, found without expanding; None if the law is no polynomial."""
    if not any(symbol.name in model.species for symbol in law.free_symbols):
        return 0
    if law.is_Symbol:
        return 1
    if law.is_Pow and law.exp.is_Integer and law.exp > 0:
        degree = polynomial_degree(law.base, model)
        return degree and degree * int(law.exp)
    degrees = [polynomial_degree(part, model) for part in law.args] if law.is_Add or law.is_Mul else [None]
    known = [degree for degree in degrees if degree is not None]
    return None if len(known) < len(degrees) else max(known) if law.is_Add else sum(known)


def bad_rate(model: Model, transition: Transition, counts: Array) -> InputError:
    place = ", ".join(f"{name} = {n:.0f}" for name, n in zip(model.species, counts, strict=True))
    return InputError(f"reaction '{transition.reaction}' has a negative or non-finite rate at {place}")
