"""What can go wrong, and the sizes beyond which work is refused."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral


class GeneswitchError(Exception):
    """Base of every error that geneswitch raises on purpose."""


class InputError(GeneswitchError, ValueError):
    """A model, file or argument is wrong."""


class BelowZero(InputError):
    """A reaction can fire without its reactants."""


class AbsentSwitch(InputError):
    """No species of the switch has been given a molecule."""


class OutOfReach(GeneswitchError):
    """The input is sound, but this method cannot treat it."""


class AccuracyError(GeneswitchError, ArithmeticError):
    """The method ran, but did not reach an answer that can be trusted."""


class GeneswitchWarning(UserWarning):
    """The answer stands, with a caveat."""


MAX_FILE_BYTES = 10_000_000
MAX_REACTIONS = 1200
MAX_SPECIES = 400
MAX_SWITCH_STATES = 256
MAX_FORMULA_DEPTH = 100
MAX_OPERATIONS = 1000
MAX_FORMULA_PARTS = 10_000
MAX_DEGREE = 1000
MAX_COUNT = 10**9
MAX_EXPONENT = 100
MAX_DIGITS = 1000
MAX_SOLVE_DIGITS = 200
MAX_SERIES_ORDER = 500
MAX_MOMENT_ORDER = 20
MAX_MOMENTS = 20_000
MAX_GRID_POINTS = 100_000


@contextmanager
def place(where: str) -> Iterator[None]:
    """Say where in the input an error of the block lies."""
    try:
        yield
    except InputError as error:
        error.args = (f"{where}: {error}",)
        raise


def require_within(what: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{what} must be a whole number from {low} to {high}, not {value!r}")


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest real one."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    near = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f"did you mean {by_lower_case[near[0]]!r}? " if near else ""
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return InputError(f"unknown {kind} {name!r}: {hint}known: {listed or 'none'}")
