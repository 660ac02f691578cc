"""Formulas in and out. libSBML parses the text, so none of it is evaluated as Python."""

import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from .errors import MAX_EXPONENT, InputError
from .names import exact

Lookup = Callable[[str], sp.Expr]

_PASTED = {
    "→": "->", "⟶": "->", "⇒": "=>", "⟹": "=>", "⇌": "->", "↔": "->", "∅": " ", "Ø": " ", "⌀": " ",
    "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "≥": ">=", "≤": "<=", "≠": "!=",
    "“": '"', "”": '"', "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": "",
}  # fmt: skip
_MAX_LENGTH = 20_000
_MAX_DEPTH = 100


def _in_short_pieces(match: re.Match[str]) -> str:
    """A long decimal as a sum of short ones, since libSBML and Antimony keep only 15 digits of each."""
    digits, exponent = (match[1] + (match[2] or "")).lstrip("0"), int(match[3] or 0) - len(match[2] or "")
    if len(digits) <= 9:
        return match[0]
    starts = range(0, len(digits), 9)
    return "(" + " + ".join(f"{int(digits[i : i + 9])}e{exponent + max(0, len(digits) - i - 9)}" for i in starts) + ")"


def plain_text(text: str) -> str:
    """Replace the arrows, dashes and spaces that come with pasted text, and what libSBML would misread."""
    text = text.translate({ord(pasted): plain for pasted, plain in _PASTED.items()})
    text = re.sub(r"(?<![\w.])(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?(?![\w.])", _in_short_pieces, text)
    # libSBML takes "(1/3)" for one number, and then misses the brackets of a call such as exp(1/3).
    return re.sub(r"(?<=\w)( *)(\( *-? *\d+ */ *\d+ *\))", r"\1(\2)", text)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    huge_base = base.is_Rational and max(abs(base.p), base.q).bit_length() > 4000
    if huge_base or (exponent.is_number and abs(exponent) > MAX_EXPONENT):
        raise InputError(f"a power is too large: the limit on exponents is {MAX_EXPONENT}")
    return base**exponent


def _factorial(argument: sp.Expr) -> sp.Expr:
    if argument.is_number and abs(argument) > 1000:
        raise InputError("a factorial is too large: the limit on its argument is 1000")
    return sp.factorial(argument)


def _piecewise(*parts: sp.Expr) -> sp.Expr:
    otherwise = [(parts[-1], True)] if len(parts) % 2 else []
    return sp.Piecewise(*zip(parts[::2], parts[1::2], strict=False), *otherwise)


def _chained(relation: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
    return lambda *sides: sp.And(*map(relation, sides, sides[1:]))


def _number(value: sp.Expr) -> sp.Expr:
    """A comparison inside arithmetic counts as 1 or 0."""
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))


def _arithmetic(operation: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
    return lambda *operands: operation(*map(_number, operands))


_OPERATIONS: dict[str, Callable[..., sp.Expr]] = {
    "PLUS": _arithmetic(sp.Add),
    "MINUS": _arithmetic(lambda *terms: -terms[0] if len(terms) == 1 else reduce(operator.sub, terms)),
    "TIMES": _arithmetic(sp.Mul),
    "DIVIDE": _arithmetic(operator.truediv),
    "POWER": _power,
    "FUNCTION_POWER": _power,
    "FUNCTION_ROOT": lambda *parts: _power(parts[-1], 1 / parts[0] if len(parts) == 2 else sp.S.Half),
    "FUNCTION_EXP": sp.exp,
    "FUNCTION_LN": sp.log,
    "FUNCTION_LOG": lambda *parts: sp.log(parts[-1], parts[0] if len(parts) == 2 else 10),
    "FUNCTION_ABS": sp.Abs,
    "FUNCTION_FLOOR": sp.floor,
    "FUNCTION_CEILING": sp.ceiling,
    "FUNCTION_FACTORIAL": _factorial,
    "FUNCTION_MIN": sp.Min,
    "FUNCTION_MAX": sp.Max,
    "FUNCTION_SIN": sp.sin,
    "FUNCTION_COS": sp.cos,
    "FUNCTION_TANH": sp.tanh,
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_EQ": _chained(sp.Eq),
    "RELATIONAL_NEQ": sp.Ne,
    "RELATIONAL_GEQ": _chained(sp.Ge),
    "RELATIONAL_GT": _chained(sp.Gt),
    "RELATIONAL_LEQ": _chained(sp.Le),
    "RELATIONAL_LT": _chained(sp.Lt),
    "LOGICAL_AND": sp.And,
    "LOGICAL_OR": sp.Or,
    "LOGICAL_NOT": sp.Not,
    "CONSTANT_E": lambda: sp.E,
    "CONSTANT_PI": lambda: sp.pi,
    "CONSTANT_TRUE": lambda: sp.true,
    "CONSTANT_FALSE": lambda: sp.false,
}


def from_tree(node: Any, lookup: Lookup, depth: int = 0) -> sp.Expr:
    """A libSBML syntax tree as a SymPy expression."""
    import libsbml

    if depth > _MAX_DEPTH:
        raise InputError(f"a formula is nested more than {_MAX_DEPTH} deep")
    kind = node.getType()
    if kind == libsbml.AST_INTEGER:
        return sp.Integer(node.getInteger())
    if kind == libsbml.AST_RATIONAL:
        return exact(f"{node.getNumerator()}/{node.getDenominator()}", "a number")
    if kind == libsbml.AST_REAL_E:
        return exact(node.getMantissa(), "a number") * exact(f"1e{node.getExponent()}", "a number")
    if kind == libsbml.AST_REAL:
        return exact(node.getReal(), "a number")
    if kind == libsbml.AST_NAME:
        return lookup(node.getName())
    if kind == libsbml.AST_NAME_AVOGADRO:
        return exact(node.getReal())
    if kind == libsbml.AST_NAME_TIME:
        raise InputError("rates that depend on time are not supported")
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise InputError("delays are not supported")
    for name, operation in _OPERATIONS.items():
        if kind == getattr(libsbml, f"AST_{name}"):
            parts = [from_tree(node.getChild(i), lookup, depth + 1) for i in range(node.getNumChildren())]
            try:
                return operation(*parts)
            except (TypeError, IndexError):
                raise InputError(f"{libsbml.formulaToL3String(node)!r} has the wrong arguments") from None
    raise InputError(f"the function {node.getName()!r} is unknown or not supported")


def parse_tree(text: str) -> Any:
    """Parse a formula in which every word not followed by a bracket is a plain name."""
    import libsbml

    if len(text) > _MAX_LENGTH or text.count("(") > 10 * _MAX_DEPTH:
        raise InputError("the formula is too long")
    text = plain_text(text).replace("**", "^")
    if not text.isascii() or "\0" in text:
        raise InputError(f"cannot read the formula {text!r}: it has a character outside ASCII")
    names = libsbml.Model(3, 2)
    for word in set(re.findall(r"\b[A-Za-z_]\w*\b(?!\s*\()", text)):
        names.createParameter().setId(word)
    settings = libsbml.L3ParserSettings()
    settings.setModel(names)
    settings.setParseUnits(False)
    settings.setParseLog(libsbml.L3P_PARSE_LOG_AS_ERROR)
    tree = libsbml.parseL3FormulaWithSettings(text, settings)
    if tree is None:
        reason = " ".join(libsbml.getLastParseL3Error().split()) or "it is empty"
        raise InputError(f"cannot read the formula {text!r}: {reason}")
    return tree


def formula(value: object) -> sp.Expr:
    """Text, a number or a SymPy expression as an exact expression in plain symbols.

    >>> formula("gamma*N^2/0.5")
    2*N**2*gamma
    """
    if isinstance(value, str):
        return from_tree(parse_tree(value), sp.Symbol)
    if isinstance(value, sp.Basic):
        plain = {symbol: sp.Symbol(symbol.name) for symbol in value.free_symbols}
        return value.xreplace(plain | {number: exact(float(number)) for number in value.atoms(sp.Float)})
    return exact(value, "a formula")


class _FormulaPrinter(StrPrinter):
    def _print_Pow(self, expr: sp.Expr, rational: bool = True) -> str:
        return super()._print_Pow(expr, rational=True).replace("**", "^")

    def _call(self, name: str, *arguments: sp.Expr) -> str:
        return f"{name}({', '.join(map(self._print, arguments))})"

    def _print_Function(self, expr: sp.Expr) -> str:
        name = type(expr).__name__.lower()
        return self._call({"log": "ln"}.get(name, name), *expr.args)

    _print_Min = _print_Max = _print_And = _print_Or = _print_Not = _print_Function

    def _print_Piecewise(self, expr: sp.Expr) -> str:
        return self._call("piecewise", *(part for pair in expr.args for part in pair if part is not sp.true))

    def _print_Relational(self, expr: sp.Expr) -> str:
        return f"({self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)})"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, expr: sp.Expr) -> str:
        return repr(float(expr))


def formula_text(expression: sp.Expr) -> str:
    """The inverse of `formula`."""
    return _FormulaPrinter().doprint(expression)
