"""The operations of a formula. Each refuses, before computing it, a number too large to work with."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce

import sympy as sp

from .errors import MAX_EXPONENT, InputError

Operation = Callable[..., sp.Basic]

# 1000! has 2568 digits. Exact arithmetic stays instant up to a few times that.
_MAX_FACTORIAL = 1000
_MAX_BITS = 40_000
_LARGEST = sp.Float("1e12000")
# Up to this depth of sums within sums, SymPy finds a sign at once.
_MAX_NESTING = 5
_MAX_TERMS = 2000


def number(value: sp.Basic) -> sp.Expr:
    """A comparison inside arithmetic counts as 1 or 0."""
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))


def _compared(relation: Operation, left: sp.Basic, right: sp.Basic) -> sp.Basic:
    """A comparison as pure logic. SymPy takes a condition that holds a piecewise function for a different one."""
    sides = sp.Tuple(number(left), number(right))
    for inner in sp.preorder_traversal(sides):
        if isinstance(inner, sp.Piecewise):
            cases, passed = [], sp.true
            for value, condition in inner.args:
                cases.append(passed & condition & _compared(relation, *sides.xreplace({inner: value})))
                passed &= ~condition
            return sp.Or(*cases)
    return relation(*sides)


def truth(value: sp.Basic) -> sp.Basic:
    """A number used as a condition is true unless it is zero."""
    return _compared(sp.Ne, value, sp.S.Zero) if isinstance(value, sp.Expr) else value


def checked(value: sp.Basic) -> sp.Basic:
    """The value itself, unless it is a number that is not real or is absurdly large."""
    if not isinstance(value, sp.Expr) or not value.is_number:
        return value
    if value.is_Rational:
        too_large = max(abs(value.p), value.q).bit_length() > _MAX_BITS
    else:
        rough = value.evalf(5)
        if rough.is_finite and not rough.is_real:
            raise InputError(f"{sp.sstr(value)[:40]} is not a real number")
        too_large = bool(rough.is_finite and abs(rough) > _LARGEST)
    if too_large:
        raise InputError("a number is too large: the limit is 12,000 digits")
    return value


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number and exponent.is_finite and abs(exponent) > MAX_EXPONENT:
        raise InputError(f"a power is too large: the limit on exponents is {MAX_EXPONENT}")
    factor = base.as_coeff_Mul()[0]
    if factor.is_Rational and exponent.is_Rational:
        bits = max(abs(factor.p), factor.q).bit_length()
        # SymPy factorises the base of a root.
        if bits * max(abs(exponent), 1 if exponent.is_Integer else 10) > _MAX_BITS:
            raise InputError("a power is too large: the limit is 12,000 digits")
    return base**exponent


def _never_negative(value: sp.Expr) -> bool:
    return bool(value.xreplace({name: sp.Dummy(positive=True) for name in value.free_symbols}).is_nonnegative)


def _sign(value: sp.Expr) -> sp.Expr:
    return sp.Piecewise((-1, _compared(sp.Lt, value, sp.S.Zero)), (1, True))


def _root(*parts: sp.Expr) -> sp.Expr:
    """An odd root of a negative number is the real one."""
    degree, value = parts if len(parts) == 2 else (sp.Integer(2), *parts)
    if degree.is_odd and not _never_negative(value):
        return _sign(value) * _power(abs(value), 1 / degree)
    return _power(value, 1 / degree)


def _factorial(argument: sp.Expr) -> sp.Expr:
    if argument.is_number and argument.is_finite and abs(argument) > _MAX_FACTORIAL:
        raise InputError(f"a factorial is too large: the limit on its argument is {_MAX_FACTORIAL}")
    return sp.factorial(argument)


def _quotient(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    """Rounded towards zero, as MathML defines it."""
    ratio = top / bottom
    return sp.floor(ratio) if _never_negative(ratio) else _sign(top) * _sign(bottom) * sp.floor(abs(ratio))


def _piecewise(*parts: sp.Basic) -> sp.Expr:
    cases = [(number(value), truth(condition)) for value, condition in zip(parts[::2], parts[1::2], strict=False)]
    otherwise = [(number(parts[-1]), True)] if len(parts) % 2 else []
    return sp.Piecewise(*cases, *otherwise)


def _chained(relation: Operation) -> Operation:
    return lambda first, *rest: sp.And(*(_compared(relation, *pair) for pair in zip((first, *rest), rest)))  # noqa: B905


def _on(convert: Operation, operation: Operation) -> Operation:
    return lambda *operands: operation(*map(convert, operands))


def _one_over(function: Operation) -> Operation:
    return lambda x: 1 / function(x)


def _of_inverse(function: Operation) -> Operation:
    return lambda x: function(1 / x)


# Keyed by libSBML's names for the nodes of a formula.
_ON_NUMBERS: dict[str, Operation] = {
    "PLUS": sp.Add,
    "MINUS": lambda *terms: -terms[0] if len(terms) == 1 else reduce(operator.sub, terms),
    "TIMES": sp.Mul,
    "DIVIDE": operator.truediv,
    "POWER": _power,
    "FUNCTION_POWER": _power,
    "FUNCTION_ROOT": _root,
    "FUNCTION_EXP": sp.exp,
    "FUNCTION_LN": sp.log,
    "FUNCTION_LOG": lambda *parts: sp.log(parts[-1], parts[0] if len(parts) == 2 else 10),
    "FUNCTION_ABS": sp.Abs,
    "FUNCTION_FLOOR": sp.floor,
    "FUNCTION_CEILING": sp.ceiling,
    "FUNCTION_FACTORIAL": _factorial,
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda top, bottom: top - bottom * _quotient(top, bottom),
    "FUNCTION_MIN": sp.Min,
    "FUNCTION_MAX": sp.Max,
}
for _name, _reciprocal in dict(sin="csc", cos="sec", tan="cot", sinh="csch", cosh="sech", tanh="coth").items():  # noqa: C408
    _function, _inverse = getattr(sp, _name), getattr(sp, f"a{_name}")
    _ON_NUMBERS[f"FUNCTION_{_name.upper()}"] = _function
    _ON_NUMBERS[f"FUNCTION_ARC{_name.upper()}"] = _inverse
    _ON_NUMBERS[f"FUNCTION_{_reciprocal.upper()}"] = _one_over(_function)
    _ON_NUMBERS[f"FUNCTION_ARC{_reciprocal.upper()}"] = _of_inverse(_inverse)

OPERATIONS: dict[str, Operation] = {
    **{name: _on(number, operation) for name, operation in _ON_NUMBERS.items()},
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_EQ": _chained(sp.Eq),
    "RELATIONAL_NEQ": _chained(sp.Ne),
    "RELATIONAL_GEQ": _chained(sp.Ge),
    "RELATIONAL_GT": _chained(sp.Gt),
    "RELATIONAL_LEQ": _chained(sp.Le),
    "RELATIONAL_LT": _chained(sp.Lt),
    "LOGICAL_AND": _on(truth, sp.And),
    "LOGICAL_OR": _on(truth, sp.Or),
    "LOGICAL_NOT": _on(truth, sp.Not),
    "LOGICAL_XOR": _on(truth, lambda *parts: reduce(lambda a, b: (a & ~b) | (~a & b), parts, sp.false)),
    "LOGICAL_IMPLIES": _on(truth, lambda premise, result: ~premise | result),
    "CONSTANT_E": lambda: sp.E,
    "CONSTANT_PI": lambda: sp.pi,
    "CONSTANT_TRUE": lambda: sp.true,
    "CONSTANT_FALSE": lambda: sp.false,
}

# What SymPy raises when it meets a number that is not real, or not finite, where it needs one.
UNDEFINED = (TypeError, ValueError, ArithmeticError, IndexError, NotImplementedError)


def substituted(expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """`xreplace` within the limits of the operations. The result is nan where it is undefined."""

    def rebuilt(node: sp.Basic) -> sp.Basic:
        if not node.args:
            return values.get(node, node)
        if isinstance(node, sp.Piecewise):
            # A case that is switched off may well be undefined.
            cases = []
            for value, condition in node.args:
                if (holds := rebuilt(condition)) != sp.false:
                    cases.append((rebuilt(value), holds))
                if holds == sp.true:
                    break
            return sp.Piecewise(*cases) if cases else sp.nan
        parts = tuple(map(rebuilt, node.args))
        if parts == node.args:
            return node
        if node.is_Relational and any(part.has(sp.nan, sp.zoo) for part in parts):
            raise ValueError("a comparison of what is not a number")
        operation = _power if node.is_Pow else _factorial if isinstance(node, sp.factorial) else node.func
        return checked(operation(*parts))

    try:
        return rebuilt(expression)
    except InputError:
        raise
    except UNDEFINED:
        return sp.nan


def degree_bound(expression: sp.Basic) -> float:
    """The degree that a formula would reach if every bracket were multiplied out."""
    if not expression.args:
        return float(expression.is_Symbol)
    if expression.is_Pow and expression.exp.is_Number:
        return float(abs(expression.exp)) * degree_bound(expression.base)
    return (sum if expression.is_Mul else max)(map(degree_bound, expression.args))


def _nesting(expression: sp.Basic) -> int:
    return expression.is_Add + max(map(_nesting, expression.args), default=0)


def _term_bound(expression: sp.Basic) -> int:
    if expression.is_Pow and expression.exp.is_Integer:
        return _term_bound(expression.base) ** abs(int(expression.exp))
    return (sum if expression.is_Add else math.prod)(map(_term_bound, expression.args))


def unnested(law: sp.Basic) -> sp.Basic:
    """The law with deeply nested brackets multiplied out. SymPy's test of their sign doubles in cost at each level."""
    if _nesting(law) <= _MAX_NESTING:
        return law
    if isinstance(law, sp.Expr) and law.is_rational_function() and _term_bound(law) <= _MAX_TERMS:
        return sp.cancel(law)
    return law.func(*map(unnested, law.args))
