"""Generating functions through `lambdify`, as functions on arrays of balls.

The arguments broadcast, so a part that depends on one variable is evaluated once along that axis of a grid.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, fmpq

from ...models import AccuracyError, OutOfReach
from ...symbolic.exact.limits import epsilon
from ..base.precision import Array, mapped
from .balls import ELEMENTARY, ball_function, flat_arguments, midpoints, radii, widened
from .entire import pfq_on_line
from .panels import Lifetimes, Quadrature, nodes_for

# What a quadrature in doubles aims at on each panel, and the most by which it may miss the one in balls.
_PANEL_IN_DOUBLES, _WORST_IN_DOUBLES = 1e-15, 1e-13
# Doubles are checked against balls at this many points, and the worst miss is taken to be this much too hopeful.
_PROBES, _PROBE_MARGIN = 6, 2
# Costs, in multiplications of two balls: of a special function, and of one operation on doubles.
_SPECIAL_COST, _DOUBLE_COST = 100, 0.02
# An integral takes about this many rules, two on each panel.
_RULES = 25
_CONSTANTS: dict[sp.Expr, Callable[[], acb]] = {
    sp.I: lambda: acb(0, 1),
    sp.pi: acb.pi,
    sp.E: lambda: acb(1).exp(),
    sp.EulerGamma: lambda: acb(arb.const_euler()),
}


@dataclass(frozen=True)
class Effort:
    """The working digits, which are already set; the error aimed at; and whether an integral may use doubles."""

    digits: int
    tolerance: float
    doubles: bool


def _in_doubles(function: Callable[..., Any], *arguments: Any) -> Array:
    balls = function(*(mapped(lambda x: acb(complex(x)), argument) for argument in arguments))
    values = midpoints(balls)
    return np.where(radii(balls) <= _PANEL_IN_DOUBLES * (1 + abs(values)), values, np.nan)


def _written_out(total: sp.Sum) -> sp.Expr:
    *inner, (index, low, high) = total.limits
    if not (low.is_Integer and high.is_Integer):
        raise OutOfReach("the law holds a sum without end, which cannot be evaluated")
    term = sp.Sum(total.function, *inner) if inner else total.function
    return sp.Add(*(term.subs(index, k) for k in range(low, high + 1)))


def _line_of(call: sp.hyper, variables: Sequence[sp.Symbol]) -> tuple[sp.Expr, ...]:
    """(x0, x1, z) for an entire pFq of x0 + x1 z, unless FLINT has its asymptotic series, as for 0F1 and 1F1."""
    present = [z for z in variables if z != epsilon and call.argument.has(z)]
    if len(present) != 1 or len(call.bq) < max(2, len(call.ap)):
        return ()
    (z,) = present
    slope = call.argument.diff(z)
    return () if slope.has(z) else (call.argument.subs(z, 0), slope, z)


class Lambdified:
    """Several expressions in the same arguments. Each distinct part of them is evaluated once."""

    def __init__(self, arguments: Sequence[sp.Symbol], expressions: Sequence[sp.Expr], doubles: bool = False) -> None:
        self.arguments, self.doubles = tuple(arguments), doubles
        self.integrals: list[_Integral] = []
        self._names: dict[sp.Expr, str] = {symbol: f"x{i}" for i, symbol in enumerate(arguments)}
        self._functions: dict[str, Any] = {"ratio": self._ratio}
        self._costs: list[tuple[set[sp.Symbol], float]] = []
        slots, printer = ["effort", *self._names.values()], SimpleNamespace(doprint=self._code)
        self._function = sp.lambdify(slots, list(expressions), [{}], printer, use_imps=False, docstring_limit=0)
        # Printing is what finds the functions, so they join the namespace after it.
        self._function.__globals__.update(self._functions)

    def _ratio(self, top: int, bottom: int) -> Any:
        return complex(top / bottom) if self.doubles else acb(fmpq(top, bottom))

    def _code(self, part: sp.Expr) -> str:
        """Python for this part, which names its value where it first appears."""
        if part in self._names:
            return self._names[part]
        code = self._operation(part)
        self._names[part] = name = f"x{len(self._names)}"
        return f"({name} := {code})"

    def _call(self, function: Callable[..., Any], arguments: Sequence[sp.Expr], *first: str) -> str:
        name = f"function{len(self._functions)}"
        self._functions[name] = function
        return f"{name}({', '.join([*first, *map(self._code, arguments)])})"

    def _special(self, function: Callable[..., Any], arguments: Sequence[sp.Expr]) -> str:
        return self._call(partial(_in_doubles, function) if self.doubles else function, arguments)

    def _operation(self, part: sp.Expr) -> str:
        if part.is_Rational:
            return f"ratio({part.p:#x}, {part.q:#x})"
        if part in _CONSTANTS:
            return self._special(_CONSTANTS[part], ())
        if isinstance(part, sp.Sum):
            return self._code(_written_out(part))
        if isinstance(part, sp.Integral):
            integral = _Integral(part, self.arguments)
            self.integrals.append(integral)
            return self._call(integral, [*integral.ends, *integral.arguments], "effort")
        name, symbols = type(part).__name__, part.free_symbols
        is_special = part.is_Function and name not in ELEMENTARY
        self._costs.append((symbols, _SPECIAL_COST if is_special else len(part.args)))
        if part.is_Add or part.is_Mul:
            # Those with few variables come first, since their arrays are small.
            operands = sorted(part.args, key=lambda operand: len(operand.free_symbols))
            return (" + " if part.is_Add else " * ").join(map(self._code, operands))
        if part.is_Pow:
            return f"{self._code(part.base)} ** {f'({part.exp})' if part.exp.is_Integer else self._code(part.exp)}"
        if not part.is_Function:
            raise OutOfReach(f"the law holds {part}, which cannot be evaluated")
        if self.doubles and not is_special:
            return self._call(getattr(np, name), part.args)
        if isinstance(part, sp.hyper) and not self.doubles and (line := _line_of(part, self.arguments[1:])):
            return self._call(partial(pfq_on_line, len(part.ap)), [*part.ap, *part.bq, *line])
        return self._special(ball_function(part), flat_arguments(part))

    def __call__(self, effort: Effort, *values: Any) -> list[Any]:
        with np.errstate(all="ignore"):
            return self._function(effort, *values)

    def work(self, sizes: Mapping[sp.Symbol, int], effort: Effort) -> float:
        """About how many multiplications of balls a grid costs, with this many values of each variable."""
        total = 0.0
        for symbols, cost in self._costs:
            cheap = effort.doubles and self.doubles and cost < _SPECIAL_COST
            total += math.prod(sizes.get(symbol, 1) for symbol in symbols) * cost * (_DOUBLE_COST if cheap else 1)
        for integral in self.integrals:
            in_doubles = effort.doubles and epsilon not in integral.arguments
            integrand = integral.in_doubles if in_doubles else integral.in_balls
            total += _RULES * nodes_for(effort.tolerance) * integrand.work(sizes, effort)
        return total


def _lifetimes(integrand: sp.Expr, time: sp.Symbol) -> Lifetimes:
    slopes = (exponential.exp.diff(time) for exponential in integrand.atoms(sp.exp))
    rates = [complex(slope) for slope in slopes if slope.is_number and slope != 0] or [1]
    return Lifetimes(1 / max(map(abs, rates)), 1 / min(abs(rate.real) or abs(rate) for rate in rates))


class _Integral:
    """An integral over time, as a function of its ends and of the symbols in its integrand."""

    def __init__(self, integral: sp.Integral, known: Sequence[sp.Symbol]) -> None:
        (time, *ends), *further = integral.limits
        if further or len(ends) != 2 or integral.function.has(sp.Integral):
            raise OutOfReach("the law holds an integral within an integral, which would take too long to evaluate")
        self.ends = [end for end in ends if end != sp.oo]
        self.arguments = [symbol for symbol in known if symbol in integral.function.free_symbols - {time}]
        self.in_balls = Lambdified([time, *self.arguments], [integral.function])
        self.in_doubles = Lambdified([time, *self.arguments], [integral.function], doubles=True)
        self.lifetimes = _lifetimes(integral.function, time)

    def _integrate(self, effort: Effort, values: Sequence[Any], doubles: bool) -> tuple[Any, Array]:
        function = self.in_doubles if doubles else self.in_balls
        ends, arguments = values[: len(self.ends)], values[len(self.ends) :]
        quadrature = Quadrature(
            lambda times: function(effort, times, *arguments)[0],
            max(map(np.ndim, values)),
            _PANEL_IN_DOUBLES if effort.doubles else effort.tolerance / _RULES,
            None if doubles else effort.digits,
        )
        if len(ends) == 1:
            return quadrature.onwards(ends[0], self.lifetimes)
        return quadrature.between(ends[0], ends[1], self.lifetimes)

    def _checked_doubles(self, effort: Effort, values: Sequence[Any]) -> Any:
        """In double precision, or None if balls show at a few points that cancellation spoils it."""
        grid = np.broadcast(*values)
        chosen = np.linspace(0, grid.size - 1, _PROBES).astype(int)
        probes = [np.broadcast_to(x, grid.shape).flat[chosen] if np.ndim(x) else x for x in values]
        truth = midpoints(self._integrate(effort, probes, doubles=False)[0])
        try:
            rough, _ = self._integrate(effort, list(map(midpoints, probes)), doubles=True)
            miss = np.max(abs(truth - rough) / (1 + abs(truth)))
            if not miss <= _WORST_IN_DOUBLES:
                return None
            found, error = self._integrate(effort, list(map(midpoints, values)), doubles=True)
        except AccuracyError:
            return None
        if not np.all(np.isfinite(found)):
            return None
        return widened(found, error + _PROBE_MARGIN * miss * (1 + abs(found)))

    def __call__(self, effort: Effort, *values: Any) -> Any:
        if effort.doubles and epsilon not in self.arguments and np.broadcast(*values).size > _PROBES:
            found = self._checked_doubles(effort, values)
            if found is not None:
                return found
        total, error = self._integrate(effort, values, doubles=False)
        return widened(total, np.nan_to_num(error, nan=np.inf, posinf=np.inf))
