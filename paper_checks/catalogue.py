"""A printed equation with its check, and the verdict that running the check gives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..models import GeneswitchError
from .derived import Derived
from .numerics import TOLERANCE, Residual
from .proof import refutation

Check = Callable[[Any, Derived], Any]


@dataclass(frozen=True)
class Equation:
    """`check(form, derived)` returns differences that must vanish, symbolic or numerical.

    A definition names, in `used_by`, a result that needs it. An erratum has a `corrected` form.
    """

    number: str
    label: str | None
    printed: Any
    check: Check
    used_by: str | None = None
    corrected: Any = None
    remark: str = ""


class Catalogue(list[Equation]):
    def add(self, number: str, label: str | None, printed: Any, **notes: Any) -> Callable[[Check], Check]:
        def register(check: Check) -> Check:
            self.append(Equation(number, label, printed, check, **notes))
            return check

        return register


@dataclass(frozen=True)
class Outcome:
    """`residual` is None for a proof."""

    holds: bool
    residual: float | None = None
    symbolic: bool = True

    def __str__(self) -> str:
        if self.symbolic:
            return (
                "the difference is zero for all rates"
                if self.holds
                else f"the difference is {self.residual:.3g} at the sample point"
            )
        return f"the relative residual is {self.residual:.1e}"


def _differences(result: Any) -> Iterable[Any]:
    if isinstance(result, Residual) or (isinstance(result, sp.Expr | int) and not getattr(result, "is_Matrix", False)):
        yield result
    else:
        for item in result:
            yield from _differences(item)


def run_check(equation: Equation, form: Any, derived: Derived) -> Outcome:
    worst, count = None, 0
    for difference in _differences(equation.check(form, derived)):
        count += 1
        if isinstance(difference, Residual):
            worst = max(worst or 0.0, difference.size)
            if not difference.size < TOLERANCE:
                return Outcome(False, difference.size, symbolic=False)
        elif (size := refutation(difference)) is not None:
            return Outcome(False, size)
    if not count:
        raise ValueError(f"the check of equation {equation.number} compares nothing")
    return Outcome(True, worst, symbolic=worst is None)


@dataclass(frozen=True)
class Verdict:
    equation: Equation
    status: str
    evidence: str
    residual: float | None = None


def judge(equation: Equation, derived: Derived) -> Verdict:
    try:
        printed = run_check(equation, equation.printed, derived)
        corrected = None if equation.corrected is None else run_check(equation, equation.corrected, derived)
    except GeneswitchError as error:
        return Verdict(equation, "failed", str(error))
    if corrected is not None:
        status = "erratum" if corrected.holds and not printed.holds else "failed"
        return Verdict(equation, status, f"as printed, {printed}; corrected, {corrected}", printed.residual)
    if not printed.holds:
        return Verdict(equation, "failed", str(printed), printed.residual)
    if equation.used_by is not None:
        name = equation.check.__qualname__.partition(".")[0]
        evidence = f"needed for {equation.used_by}; in the check {name}, {printed}"
        return Verdict(equation, "definition", evidence, printed.residual)
    return Verdict(equation, "proved" if printed.symbolic else "checked", str(printed), printed.residual)
