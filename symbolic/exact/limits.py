"""The value of a formula whose terms cancel: poles at special rates, or large exponentials at large ones."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp
from sympy.printing.pycode import MpmathPrinter

from ...models import AccuracyError, OutOfReach

epsilon = sp.Dummy("epsilon")
# Epsilon lies this many bits below the precision asked for, and so does the error of stopping there.
_GUARD_BITS = 64
# With terms of exp(size) beyond this, one value takes many seconds.
_LARGEST_SIZE = 4000
# The spare precision is doubled until the value stands still, at most this often.
_MOST_DOUBLINGS = 8
# A value that is exactly zero never stands still. Below the smallest double, it is taken to have done so.
_NEGLIGIBLE = mpmath.ldexp(1, -1075)


@lru_cache(maxsize=256)
def _hyper(top: tuple[Any, ...], bottom: tuple[Any, ...], argument: Any, prec: int) -> Any:
    return mpmath.hyper(top, bottom, argument)


@lru_cache(maxsize=256)
def _compiled(function: sp.Lambda) -> Callable[..., Any]:
    # The same few pFq occur many times in one formula.
    remembering = {"hyper": lambda top, bottom, x: _hyper(tuple(top), tuple(bottom), x, mpmath.mp.prec)}
    # Sorting the terms, which evaluates their numbers, would take longer than all the rest.
    printer = MpmathPrinter({"fully_qualified_modules": False, "allow_unknown_functions": True, "order": "none"})
    return sp.lambdify(function.variables, function.expr, [remembering, "mpmath"], printer, docstring_limit=0)


class Limiting(sp.Function):
    """Limiting(Lambda((epsilon, a, ...), f), size, a, ...): f as epsilon falls to 0, if terms reach exp(size).

    >>> a = sp.Symbol("a")
    >>> limiting((sp.exp(a * epsilon) - 1) / epsilon).subs(a, 3).evalf(5)
    3.0000
    """

    @staticmethod
    def _imp_(function: Callable[..., Any], size: Any, *arguments: Any) -> Any:
        if size > _LARGEST_SIZE:
            raise OutOfReach(f"the law's terms reach exp({int(size)}) and cancel; the limit is exp({_LARGEST_SIZE})")
        wanted, before = mpmath.mp.prec, None
        bits = wanted + _GUARD_BITS
        for doubling in range(_MOST_DOUBLINGS):
            with mpmath.workprec(2 * bits + 2 * int(size) + (bits << doubling)):
                value = function(mpmath.ldexp(1, -bits), *map(mpmath.mpmathify, arguments))
            if before is not None and abs(value - before) <= max(mpmath.ldexp(abs(value), -wanted), _NEGLIGIBLE):
                return +value
            before = value
        raise AccuracyError("the terms of the law cancel beyond any precision that was tried")

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        function, *arguments = self.args
        # SymPy asks again and again with a few more bits, so the precision is rounded up to share the work.
        bits = 64 * (prec // 64 + 1)
        with mpmath.workprec(bits):
            value = self._imp_(_compiled(function), *(argument._to_mpmath(bits) for argument in arguments))
        return sp.Expr._from_mpmath(mpmath.mpmathify(value), prec)

    @property
    def is_number(self) -> bool:
        return all(argument.is_number for argument in self.args[1:])

    @property
    def formula(self) -> sp.Expr:
        """The formula in epsilon."""
        function, _, *arguments = self.args
        return function.expr.xreplace(dict(zip(function.variables, (epsilon, *arguments), strict=True)))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """A derivative is one more limit, that of a difference quotient."""
        function, size, *arguments = self.args
        (step, *variables), terms = function.variables, []
        for variable, argument in zip(variables, arguments, strict=True):
            if (inner := argument.diff(symbol)) != 0:
                quotient = (function.expr.xreplace({variable: variable + step}) - function.expr) / step
                terms.append(inner * Limiting(sp.Lambda(function.variables, quotient), size, *arguments))
        return sp.Add(*terms)

    def _mpmathcode(self, printer: Any) -> str:
        function, *arguments = self.args
        variables = ", ".join(map(printer._print, function.variables))
        listed = ", ".join(map(printer._print, arguments))
        return f"Limiting(lambda {variables}: {printer._print(function.expr)}, {listed})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        limit = r"\lim_{\epsilon \to 0} " * self.formula.has(epsilon)
        return rf"{limit}\left[{printer._print(self.formula)}\right]" + (f"^{{{exp}}}" if exp else "")


def _size(formula: sp.Expr) -> sp.Expr:
    """The logarithm of the largest term, roughly: a pFq grows as exp(x), or as powers set by its parameters."""
    functions = formula.atoms(sp.hyper)
    parts = {f.argument for f in functions} | {a for f in functions if len(f.ap) > len(f.bq) for a in f.ap}
    return sp.Add(*(sp.Abs(part.xreplace({epsilon: sp.S.Zero}), evaluate=False) for part in parts))


def guarded(formula: sp.Expr) -> sp.Expr:
    """The formula at epsilon = 0, evaluated with as many digits as its terms cancel."""
    formula = formula.xreplace({inner: inner.formula for inner in formula.atoms(Limiting)})
    arguments = list(sp.ordered(formula.free_symbols - {epsilon}))
    bound = {symbol: sp.Symbol(f"argument_{i}") for i, symbol in enumerate([epsilon, *arguments])}
    return Limiting(sp.Lambda(tuple(bound.values()), formula.xreplace(bound)), _size(formula), *arguments)


def limiting(formula: sp.Expr) -> sp.Expr:
    """The formula at epsilon = 0; itself if it has none."""
    return guarded(formula) if formula.has(epsilon) else formula
