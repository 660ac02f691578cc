"""A user's names as SymPy symbols, and a user's numbers as exact rationals."""

import re
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import sympy as sp

from .errors import InputError

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi|psi|"
    "omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
# Letters that derivations use themselves; a user's name that looks the same is set in another font.
_TAKEN = re.compile(r"[ABCEFGHIKNPQRTWZcefjnprstvxz]_?\d*|(kappa|zeta|xi|eta|sigma)_?\d+|a_?0")
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?"


class Name(sp.Symbol):
    """A rate or species. It never equals a symbol of the derivation, whatever it is called."""

    def _latex(self, printer: Any) -> str:
        return name_latex(self.name)


def name_latex(name: str) -> str:
    r"""A name as mathematics.

    >>> print(name_latex("k_on_1"), name_latex("lambda"), name_latex("g1"), name_latex("N"))
    k_{\mathrm{on},1} \lambda g_{1} \mathsf{N}
    """
    match = re.fullmatch(r"([A-Za-z]+)(\d*)((?:_[A-Za-z0-9]+)*)", name)
    if match is None:
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    head, digits, tail = match.groups()
    if _GREEK.fullmatch(head):
        base = "\\" + head + ("'" if _TAKEN.fullmatch(name) else "")
    elif _TAKEN.fullmatch(name):
        base = rf"\mathsf{{{head}}}"
    else:
        base = head if len(head) == 1 else rf"\mathrm{{{head}}}"
    parts = [part for part in (digits, *tail.split("_")) if part]
    marks = ",".join(part if len(part) == 1 or part.isdigit() else rf"\mathrm{{{part}}}" for part in parts)
    return f"{base}_{{{marks}}}" if marks else base


def require_identifier(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,99}", name):
        raise InputError(f"{name!r} is not a name: use up to 100 letters, digits and _, starting with a letter")
    return name


def natural_order(name: str) -> tuple[Any, ...]:
    """Sort key that puts X2 before X10."""
    return (tuple(int(p) if p.isdigit() else p for p in re.split(r"(\d+)", name)), name)


def exact(value: object, what: str = "the value") -> sp.Rational:
    """A decimal, fraction or number as the rational that it spells.

    >>> exact("5e-3"), exact("1/3"), exact(0.1)
    (1/200, 1/3, 1/10)
    """
    if isinstance(value, sp.Rational):
        return value
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    spelt = isinstance(value, str | Real | Decimal | sp.Float) and len(text) <= 2000
    if spelt and re.fullmatch(rf"{_NUMBER}(\s*/\s*{_NUMBER})?", text):
        top, _, bottom = text.partition("/")
        if Fraction(bottom or 1) != 0:
            return sp.Rational(Fraction(top) / Fraction(bottom or 1))
    raise InputError(f"{what} must be a finite decimal or fraction, not {text[:40]!r}")
