"""Evaluate an expression as it is written: sums are summed, integrals integrated, derivatives differenced.

This is the second lock on a proof, so it uses nothing of the prover, and SymPy only as a tree to walk.
The numbers are FLINT balls, at the precision that the caller has set.
"""

import math
from collections.abc import Callable, Mapping
from operator import is_, mul
from typing import Any

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from ..models import AccuracyError
from .symbols import I

Values = Mapping[sp.Symbol, Any]
Code = Callable[[Values], Any]

# An infinite sum ends after this many terms in a row that are negligible, but not within the support of a table.
_NEGLIGIBLE, _QUIET_TERMS, _FEWEST_TERMS, _MOST_TERMS = 1e-36, 2, 8, 200
# A central difference errs by the square of its step.
_STEP_DIGITS = 25
# Tanh-sinh nodes reach v = 1e-2000, where v^0.02 is negligible, and 1 - v = 1e-40.
_FIRST_NODE, _LAST_NODE = -8.0, 4.1


def _exactly(x: Any) -> Any:
    return x if isinstance(x, int) else x.mid().man_exp()


def _power(base: Any, exponent: Any) -> Any:
    is_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return base**exponent if is_whole else arb(base) ** exponent


def _binomial(top: int, bottom: int) -> int:
    return math.prod(range(top - bottom + 1, top + 1)) // math.factorial(bottom) if bottom >= 0 else 0


def _inverse_factorial(n: int) -> Any:
    return 1 / arb(math.factorial(n)) if n >= 0 else 0


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: sum(terms),
    sp.Pow: _power,
    sp.exp: lambda x: arb(x).exp(),
    sp.log: lambda x: arb(x).log(),
    sp.Abs: abs,
    sp.Max: max,
    sp.Min: min,
    sp.factorial: math.factorial,
    sp.binomial: _binomial,
    sp.gamma: lambda x: arb(x).gamma(),
    sp.RisingFactorial: lambda x, n: math.prod(x + i for i in range(n)),
    sp.KroneckerDelta: lambda i, j: int(i == j),
}


def _is_zero(x: Any) -> bool:
    return isinstance(x, int) and x == 0


def _series(term: Callable[[int], Any], low: int) -> Any:
    total, largest, quiet = 0, 0.0, 0
    for count in range(_MOST_TERMS):
        value = term(low + count)
        total += value
        size = abs(float(value))
        largest = max(largest, size)
        quiet = quiet + 1 if size <= _NEGLIGIBLE * largest else 0
        if quiet >= _QUIET_TERMS and count >= _FEWEST_TERMS:
            return total
    raise AccuracyError(f"an infinite sum has not converged after {_MOST_TERMS} terms")


class Evaluator:
    """Turns expressions into functions of their symbols' values.

    Integrals use the tanh-sinh rule, v = 1/(1 + exp(-pi sinh t)), with `density` nodes to a unit of t. All of them
    share those nodes, so divergences at v = 0 that cancel in a sum of integrals cancel here too.
    `unknown(name)` gives the function that stands for an undefined one.
    """

    def __init__(self, density: int, unknown: Callable[[str], Callable[..., Any]]) -> None:
        self._unknown, self._nodes, self._weights = unknown, [], []
        for step in range(int(_FIRST_NODE * density), int(_LAST_NODE * density) + 1):
            t = (step + arb(1) / 3) / density
            odds = (-arb.pi() * t.sinh()).exp()
            self._nodes.append(1 / (1 + odds))
            self._weights.append(arb.pi() * t.cosh() * odds / (1 + odds) ** 2 / density)
        self._rising: dict[Any, list[Any]] = {}
        self._falling: dict[Any, list[Any]] = {}
        self._integrals: dict[Any, Any] = {}

    def compile(self, node: sp.Expr) -> Code:
        if node.is_Symbol:
            return lambda values: values[node]
        if node.is_Rational or node in (sp.E, sp.pi):
            constant = {sp.E: arb(1).exp(), sp.pi: arb.pi()}.get(node)
            number = constant if constant is not None else int(node) if node.is_Integer else arb(node.p) / node.q
            return lambda values: number
        return self._remembering(self._compound(node), tuple(node.free_symbols))

    @staticmethod
    def _remembering(code: Code, symbols: tuple[sp.Symbol, ...]) -> Code:
        """Keep the last value, so that a loop does not repeat what does not depend on its variable."""
        last: list[Any] = [None, None]

        def run(values: Values) -> Any:
            given = [values[symbol] for symbol in symbols]
            if last[0] is None or not all(map(is_, given, last[0])):
                last[:] = given, code(values)
            return last[1]

        return run

    def _compound(self, node: sp.Expr) -> Code:
        if isinstance(node, sp.Sum | sp.Product | sp.Integral):
            code = self.compile(node.function)
            for limit in node.limits:
                code = self._over(node.func, code, *limit)
            return code
        if isinstance(node, sp.Derivative):
            return self._derivative(node)
        if isinstance(node, sp.Subs):
            inner, point = self.compile(node.expr), list(map(self.compile, node.point))
            return lambda values: inner(
                {**values, **{x: at(values) for x, at in zip(node.variables, point, strict=True)}}
            )
        if node.is_Mul:
            return self._product(node)
        if node.is_Pow and isinstance(node.base, sp.factorial) and node.exp.is_Integer and node.exp < 0:
            times = -int(node.exp)
            return self._applied(lambda n: _inverse_factorial(n) ** times, node.base.args)
        if isinstance(node, AppliedUndef):
            return self._applied(self._unknown(node.name), node.args)
        if isinstance(node, I):
            return self._applied(self._integral_i, node.args)
        if node.func not in _FUNCTIONS:
            raise AccuracyError(f"{node} cannot be evaluated literally")
        return self._applied(_FUNCTIONS[node.func], node.args)

    def _applied(self, function: Callable[..., Any], arguments: tuple[sp.Expr, ...]) -> Code:
        codes = list(map(self.compile, arguments))
        return lambda values: function(*[code(values) for code in codes])

    def _product(self, node: sp.Mul) -> Code:
        """As in the paper, a factor that is exactly zero removes its term, even if another factor is undefined."""
        codes = [self.compile(x) for x in sorted(node.args, key=lambda x: x.has(I, sp.Sum, sp.Integral))]

        def run(values: Values) -> Any:
            total = 1
            for code in codes:
                if _is_zero(factor := code(values)):
                    return 0
                total *= factor
            return total

        return run

    def _over(self, kind: Any, body: Code, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Code:
        start, end = self.compile(low), None if kind is sp.Sum and high == sp.oo else self.compile(high)

        def run(values: Values) -> Any:
            inner, first = dict(values), start(values)

            def at(value: Any) -> Any:
                inner[variable] = value
                return body(inner)

            if end is None:
                return _series(at, first)
            if kind is sp.Integral:
                width = end(values) - first
                return width * sum(map(mul, self._weights, (at(first + width * x) for x in self._nodes)))
            terms = map(at, range(first, end(values) + 1))
            return sum(terms) if kind is sp.Sum else math.prod(terms)

        return run

    def _derivative(self, node: sp.Derivative) -> Code:
        if not set(node.variables) <= node.expr.free_symbols:
            # The paper leaves out the dependence on time, so such a derivative is one more unknown.
            return self._applied(self._unknown(sp.srepr(node)), tuple(sp.ordered(node.expr.free_symbols)))
        step = arb(10) ** -_STEP_DIGITS

        def differenced(code: Code, x: sp.Symbol) -> Code:
            return lambda at: (code({**at, x: at[x] + step}) - code({**at, x: at[x] - step})) / (2 * step)

        code = self.compile(node.expr)
        for variable in node.variables:
            code = differenced(code, variable)
        return code

    def _integral_i(self, alpha: Any, beta: Any, x: Any) -> Any:
        """The integral of v^(alpha-1) (1-v)^(beta-1) exp(x v), by the same rule as any other."""
        left, right = (_exactly(alpha), _exactly(x)), _exactly(beta)
        if left not in self._rising:
            pairs = zip(self._weights, self._nodes, strict=True)
            self._rising[left] = [weight * v ** (alpha - 1) * (x * v).exp() for weight, v in pairs]
        if right not in self._falling:
            self._falling[right] = [(1 - v) ** (beta - 1) for v in self._nodes]
        if (left, right) not in self._integrals:
            self._integrals[left, right] = sum(map(mul, self._rising[left], self._falling[right]))
        return self._integrals[left, right]
