"""A printed equation with its check, and the verdict that running the check gives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..models import GeneswitchError
from .derived import Derived
from .numerics import TOLERANCE, Residual
from .proof import obstacle
from .second_lock import literal_residual
from .statements import Confirmation, Instance, Sides

Check = Callable[[Any, Derived], Any]
_PROVED, _LITERALLY = "the difference is zero for all rates", "evaluated literally, the relative residual is"


@dataclass(frozen=True)
class Equation:
    """`check(form, derived)` returns statements that must hold: `Sides`, or a numerical `Residual`.

    A definition names, in `used_by`, a result that needs it. An erratum has a `corrected` form.
    `domain` is the paper's condition on the counts, outside which the equation has no value.
    """

    number: str
    label: str | None
    printed: Any
    check: Check
    used_by: str | None = None
    corrected: Any = None
    remark: str = ""
    domain: Any = sp.true


class Catalogue(list[Equation]):
    def add(self, number: str, label: str | None, printed: Any, **notes: Any) -> Callable[[Check], Check]:
        def register(check: Check) -> Check:
            self.append(Equation(number, label, printed, check, **notes))
            return check

        return register


@dataclass(frozen=True)
class Outcome:
    """`symbolic` says that the proof is general; `literal`, that `residual` comes from evaluating what was proved."""

    holds: bool
    residual: float
    finding: str
    symbolic: bool = False
    literal: bool = False

    def __str__(self) -> str:
        return self.finding + self.literal * f"; {_LITERALLY} {self.residual:.1e}"

    @property
    def without_rounding(self) -> str:
        """For the errata, whose text must not change with the last bits of a library."""
        return self.finding + self.literal * f"; {_LITERALLY} below {TOLERANCE:g}"


def _statements(result: Any) -> Iterable[Sides | Residual]:
    if isinstance(result, Sides | Residual):
        yield result
    else:
        for item in result:
            yield from _statements(item)


def run_check(equation: Equation, form: Any, derived: Derived) -> Outcome:
    """Each symbolic statement must pass two locks: the prover, and then literal evaluation."""
    symbolic, numerical = [], []
    for statement in _statements(equation.check(form, derived)):
        if isinstance(statement, Residual):
            if not statement.size < TOLERANCE:
                return Outcome(False, statement.size, f"the relative residual is {statement.size:.1e}")
            numerical.append(statement.size)
        elif isinstance(statement, Confirmation) or (found := obstacle(statement)) is None:
            symbolic.append(statement)
        else:
            return Outcome(False, found.size, str(found))
    if not numerical and all(isinstance(statement, Confirmation) for statement in symbolic):
        raise ValueError(f"the check of equation {equation.number} compares nothing")
    worst = max(numerical + [literal_residual(*statement.args, equation.domain) for statement in symbolic])
    if not worst < TOLERANCE:
        return Outcome(False, worst, "the sides differ", literal=True)
    if numerical:
        return Outcome(True, worst, f"the relative residual is {worst:.1e}")
    if any(isinstance(statement, Instance) for statement in symbolic):
        return Outcome(True, worst, f"{_PROVED}, on a finite support", literal=True)
    return Outcome(True, worst, _PROVED, symbolic=True, literal=True)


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
        after = corrected.without_rounding if corrected.holds else corrected
        return Verdict(equation, status, f"as printed, {printed}; corrected, {after}", printed.residual)
    if not printed.holds:
        return Verdict(equation, "failed", str(printed), printed.residual)
    if equation.used_by is not None:
        name = equation.check.__qualname__.partition(".")[0]
        evidence = f"needed for {equation.used_by}; in the check {name}, {printed}"
        return Verdict(equation, "definition", evidence, printed.residual)
    return Verdict(equation, "proved" if printed.symbolic else "checked", str(printed), printed.residual)
