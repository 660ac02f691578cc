"""Laws as straight-line programs, which NumPy runs on arrays and the compiled kernels on single points.

The registers hold the counts, the constants and the result of each instruction. A truth is 1 or 0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from ...models import OutOfReach
from ..base.precision import EPSILON, Array

Rates = Mapping[sp.Symbol, sp.Expr]

# The product of two numbers between this and its inverse is still a normal double.
SAFE = 1e150
_LARGEST_EXACT_INTEGER = 2**53
# Factorials whose arguments differ by no more than this cancel to a short, exact product.
_MOST_CANCELLED = 100
# Up to this power, multiplying is faster than the general routine.
_MOST_MULTIPLIED = 4
# The two sides of a tie each carry a few roundings.
_TIE_ROUNDINGS = 16
# What makes a law jump.
STEPS = (sp.core.relational.Relational, sp.floor, sp.ceiling)


class Op(IntEnum):
    ADD, MULTIPLY, DIVIDE, POWER, SUBTRACT, MOD, MIN, MAX, SELECT = range(9)
    EXP, LOG, ABS, SIGN, POSITIVE, ZERO, FLOOR, FACTORIAL = range(9, 17)
    SIN, COS, ASIN, ATAN, TANH = range(17, 22)


_DIRECT = {sp.Add: Op.ADD, sp.Mod: Op.MOD, sp.Min: Op.MIN, sp.Max: Op.MAX, sp.And: Op.MIN, sp.Or: Op.MAX}
_UNARY = {
    sp.exp: Op.EXP, sp.log: Op.LOG, sp.Abs: Op.ABS, sp.sign: Op.SIGN, sp.floor: Op.FLOOR, sp.Not: Op.ZERO,
    sp.factorial: Op.FACTORIAL, sp.sin: Op.SIN, sp.cos: Op.COS, sp.asin: Op.ASIN, sp.atan: Op.ATAN, sp.tanh: Op.TANH,
}  # fmt: skip
_RECIPROCAL = {sp.sec: sp.cos, sp.csc: sp.sin, sp.cot: sp.tan, sp.sech: sp.cosh, sp.csch: sp.sinh, sp.coth: sp.tanh}
_OF_RECIPROCAL = {
    sp.asec: sp.acos, sp.acsc: sp.asin, sp.acot: sp.atan, sp.asech: sp.acosh, sp.acsch: sp.asinh, sp.acoth: sp.atanh,
}  # fmt: skip
_SPELLED_OUT: dict[Any, Callable[..., Any]] = {
    sp.ceiling: lambda x: -sp.floor(-x, evaluate=False),
    sp.gamma: lambda x: sp.factorial(x - 1),
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.cosh: lambda x: (sp.exp(x) + sp.exp(-x)) / 2,
    sp.sinh: lambda x: sp.tanh(x) * sp.cosh(x),
    sp.acos: lambda x: sp.pi / 2 - sp.asin(x),
    sp.asinh: lambda x: sp.sign(x) * sp.log(abs(x) + sp.sqrt(x**2 + 1)),
    sp.acosh: lambda x: sp.log(x + sp.sqrt(x**2 - 1)),
    sp.atanh: lambda x: sp.log((1 + x) / (1 - x)) / 2,
    sp.Heaviside: lambda x, at_zero: sp.Piecewise((0, x < 0), (1, x > 0), (at_zero, True)),
}


@dataclass(frozen=True, eq=False)
class Program:
    """Law i runs code[bounds[i] : bounds[i + 1]], and leaves its value in the register results[i].

    A row of `code` is (operation, target, three operands). A constant is mantissa * 2^exponent;
    in `plain` it is a double, or NaN where that would not be safe.
    """

    code: Array
    bounds: Array
    results: Array
    plain: Array
    mantissas: Array
    exponents: Array

    def arrays(self) -> tuple[Array, ...]:
        """For a kernel, with fresh registers."""
        return self.code, self.bounds, self.results, self.plain.copy(), self.mantissas.copy(), self.exponents.copy()


def _with_factorials_cancelled(product: sp.Expr) -> sp.Expr:
    """n!/(n - k)! as n (n - 1) ... (n - k + 1), which is exact at any n."""
    powers = [(base, n) for base, n in product.as_powers_dict().items() if isinstance(base, sp.factorial)]
    for top in (base for base, n in powers if n.is_positive):
        for bottom in (base for base, n in powers if n.is_negative):
            gap = top.args[0] - bottom.args[0]
            if gap.is_Integer and abs(gap) <= _MOST_CANCELLED:
                return product * bottom / top * sp.ff(top.args[0], gap)
    return product


def with_exact_ties(law: sp.Basic, epsilon: Any) -> sp.Basic:
    """The law with each comparison and floor taking two numbers that differ only by rounding to be equal.

    Otherwise X^(1/3) >= 4 would fail at X = 64.
    """
    slack = sp.Rational(1, int(1 / (_TIE_ROUNDINGS * epsilon)))

    def raised(x: sp.Expr) -> sp.Expr:
        return x if x.is_Integer or x.is_Symbol and x.is_integer else x + slack * sp.Abs(x, evaluate=False)

    def at_least(a: sp.Expr, b: sp.Expr) -> sp.Basic:
        return sp.Ge(raised(a), b, evaluate=False)

    def above(a: sp.Expr, b: sp.Expr) -> sp.Basic:
        return sp.Gt(a, raised(b), evaluate=False)

    def forgiving(node: Any) -> sp.Basic:
        if not node.is_Relational:
            sign = 1 if isinstance(node, sp.floor) else -1
            return sign * sp.floor(raised(sign * node.args[0]), evaluate=False)
        terms = sp.Add.make_args(node.lhs - node.rhs)
        a, b = (sp.Add(*(sign * t for t in terms if (sign * t).as_coeff_Mul()[0] > 0)) for sign in (1, -1))
        a, b = (b, a) if node.rel_op in ("<", "<=") else (a, b)
        if node.rel_op in ("==", "!="):
            return at_least(a, b) & at_least(b, a) if node.rel_op == "==" else above(a, b) | above(b, a)
        return at_least(a, b) if "=" in node.rel_op else above(a, b)

    return law.replace(lambda node: isinstance(node, STEPS) and not _is_whole(node), forgiving)


def _is_whole(step: sp.Basic) -> bool:
    """Whether a comparison or floor involves only whole numbers, which arithmetic keeps exact."""
    return all(part.is_integer for part in step.args)


class _Writer:
    def __init__(self, counts: Sequence[sp.Symbol], rates: Rates) -> None:
        self.rates, self.counts = rates, set(counts)
        self.code: list[tuple[int, ...]] = []
        self.values: list[tuple[float, float]] = [(0.0, 0.0)] * len(counts)
        self.lasting: dict[Any, int] = {count: i for i, count in enumerate(counts)}
        self.known: dict[Any, int] = {}

    def law(self, expression: sp.Basic) -> int:
        # Laws share no intermediate result, so that each can be run alone.
        self.known = {}
        return self.register(expression)

    def emit(self, operation: Op, first: int, second: int | None = None, third: int = 0) -> int:
        self.code.append((operation, len(self.values), first, first if second is None else second, third))
        self.values.append((0.0, 0.0))
        return len(self.values) - 1

    def folded(self, operation: Op, parts: Sequence[sp.Basic]) -> int:
        return reduce(lambda left, right: self.emit(operation, left, right), [self.register(p) for p in parts])

    def is_constant(self, node: sp.Basic) -> bool:
        return self.counts.isdisjoint(node.free_symbols)

    def constant(self, number: sp.Expr) -> int:
        value = sp.N(number.xreplace(self.rates), 20)
        if value.is_Float:
            sign, mantissa, exponent, bits = value._mpf_
            self.values.append(((-1) ** sign * int(mantissa) / 2**bits, float(exponent + bits)))
        else:
            self.values.append((float(value) if value.is_extended_real else np.nan, 0.0))
        self.lasting[number] = len(self.values) - 1
        return self.lasting[number]

    def register(self, node: sp.Basic) -> int:
        if node in self.lasting:
            return self.lasting[node]
        if node not in self.known:
            self.known[node] = self.lowered(node)
        return self.known[node]

    def lowered(self, node: Any) -> int:
        kind, parts = node.func, node.args
        if node is sp.true or node is sp.false:
            return self.register(sp.Integer(bool(node)))
        if isinstance(node, sp.Expr) and self.is_constant(node):
            return self.constant(node)
        if kind in _DIRECT:
            return self.folded(_DIRECT[kind], parts)
        if kind in _UNARY:
            return self.emit(_UNARY[kind], self.register(parts[0]))
        if kind is sp.Mul:
            return self.product(node)
        if kind is sp.Pow:
            power = node.exp.xreplace(self.rates)
            short = power.is_Integer and 1 <= power <= _MOST_MULTIPLIED
            return self.folded(Op.MULTIPLY, [node.base] * power) if short else self.folded(Op.POWER, parts)
        if node.is_Relational:
            return self.comparison(node)
        if kind is sp.Xor:
            return self.emit(Op.MOD, self.folded(Op.ADD, parts), self.register(sp.Integer(2)))
        if kind is sp.Implies:
            return self.register(~parts[0] | parts[1])
        if kind is sp.ITE:
            return self.emit(Op.SELECT, *map(self.register, parts))
        if kind is sp.Piecewise:
            otherwise = self.register(sp.nan)
            for value, condition in reversed(parts):
                otherwise = self.emit(Op.SELECT, self.register(condition), self.register(value), otherwise)
            return otherwise
        if kind in _RECIPROCAL:
            return self.folded(Op.DIVIDE, [sp.S.One, _RECIPROCAL[kind](*parts)])
        if kind in _OF_RECIPROCAL:
            return self.register(_OF_RECIPROCAL[kind](1 / parts[0], evaluate=False))
        if kind in _SPELLED_OUT:
            return self.register(_SPELLED_OUT[kind](*parts))
        raise OutOfReach(f"the function {kind.__name__} cannot be evaluated numerically")

    def product(self, node: sp.Expr) -> int:
        """One division, done last, so that a whole quotient such as 49/49 is exact under floor or a comparison."""
        if node.has(sp.factorial) and (cancelled := _with_factorials_cancelled(node)) != node:
            return self.register(cancelled)
        above, below = [], []
        number = sp.Mul(*(factor.xreplace(self.rates) for factor in node.args if self.is_constant(factor)))
        if number == 0:
            return self.register(number)
        for factor in (number, *(factor for factor in node.args if not self.is_constant(factor))):
            if factor.is_Rational and max(abs(factor.p), factor.q) < _LARGEST_EXACT_INTEGER:
                above += [sp.Integer(factor.p)] * (factor.p != 1)
                below += [sp.Integer(factor.q)] * (factor.q != 1)
            elif factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        top = self.folded(Op.MULTIPLY, above or [sp.S.One])
        return self.emit(Op.DIVIDE, top, self.folded(Op.MULTIPLY, below)) if below else top

    def comparison(self, node: Any) -> int:
        sides = node.args[::-1] if node.rel_op in ("<", ">=") else node.args
        test = Op.ZERO if node.rel_op in ("==", "!=") else Op.POSITIVE
        truth = self.emit(test, self.folded(Op.SUBTRACT, sides))
        return self.emit(Op.ZERO, truth) if node.rel_op in ("!=", "<=", ">=") else truth


def write_program(counts: Sequence[sp.Symbol], laws: Sequence[sp.Basic], rates: Rates) -> Program:
    """The rates are put in part by part, since SymPy can take minutes to rebuild a deeply nested law."""
    writer, bounds, results = _Writer(counts, rates), [0], []
    for law in laws:
        results.append(writer.law(with_exact_ties(law, EPSILON)))
        bounds.append(len(writer.code))
    mantissas, exponents = np.array(writer.values).reshape(-1, 2).T.copy()
    safe = abs(exponents) < np.log2(SAFE)
    plain = np.where(safe, np.ldexp(mantissas, np.where(safe, exponents, 0).astype(int)), np.nan)
    code = np.array(writer.code, dtype=np.uint32).reshape(-1, 5)
    return Program(code, np.array(bounds, np.uint32), np.array(results, np.uint32), plain, mantissas, exponents)
