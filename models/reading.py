"""How to read a model file: the user's choices, and refusals that name the choice which mends them."""

import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from .errors import GeneswitchWarning, InputError, unknown
from .model import Model, number_text
from .names import exact

LAWS = ("as-written", "guarded", "combinatorial")
# Each step mends one kind of fault: a value, the size, the pools, the laws, the switch.
_MOST_REMEDIES = 5


@dataclass(frozen=True)
class Reading:
    """The options --hold, --laws, --size and --set."""

    hold: tuple[str, ...] = ()
    laws: str = "as-written"
    size: sp.Rational | None = None
    values: Mapping[str, sp.Rational] = field(default_factory=dict)

    @classmethod
    def of(cls, hold: str | Iterable[str], laws: str, size: object, values: Mapping[str, object] | None) -> "Reading":
        if laws not in LAWS:
            raise unknown("way to read laws", laws, LAWS)
        molecules = None if size is None else exact(size, "the size")
        if molecules is not None and not 1e-30 <= molecules <= 1e30:
            raise InputError(f"the size must be a positive number of molecules, from 1e-30 to 1e30, not {size}")
        numbers = {name: exact(value, f"the value of {name}") for name, value in (values or {}).items()}
        return cls((hold,) if isinstance(hold, str) else tuple(hold or ()), laws, molecules, numbers)

    def with_values(self, values: Mapping[str, int]) -> "Reading":
        return replace(self, values={**self.values, **{name: sp.Integer(value) for name, value in values.items()}})

    def words_beyond(self, other: "Reading") -> str:
        """What to add to a command line that asked for the `other` reading, to get this one."""
        words = [word for name in self.hold if name not in other.hold for word in ("--hold", name)]
        if self.laws != other.laws:
            words += ["--laws", self.laws]
        if self.size is not None and self.size != other.size:
            words += ["--size", f"{float(self.size):.9g}".replace("e+", "e")]
        for name, value in self.values.items():
            if other.values.get(name) != value:
                words += ["--set", f"{name}={number_text(value)}"]
        return shlex.join(words)


@dataclass(frozen=True)
class Remedy:
    """Another reading, and what it does, in words that follow "to"."""

    reading: Reading
    purpose: str


class Mendable(InputError):
    """A fault that another reading may remove. The remedies are alternatives, the likeliest first."""

    def __init__(self, fault: object, *remedies: Remedy) -> None:
        super().__init__(str(fault))
        self.remedies = remedies


# A reader gives the model, and a note for everything that it had to assume. A note may be a fault that it bore with.
Notes = list[str | Mendable]
Reader = Callable[[Reading], tuple[Model, Notes]]


def _completed(reader: Reader, remedy: Remedy, steps_left: int) -> Remedy | None:
    """The remedy together with those for any faults behind this one; None if no model comes of it."""
    try:
        for note in reader(remedy.reading)[1]:
            if isinstance(note, Mendable):
                raise note
    except Mendable as fault:
        for further in fault.remedies if steps_left else ():
            both = Remedy(further.reading, f"{remedy.purpose}, and to {further.purpose}")
            if (found := _completed(reader, both, steps_left - 1)) is not None:
                return found
        return None
    except InputError:
        return None
    return remedy


def _with_advice(fault: Mendable, reader: Reader, reading: Reading) -> str:
    working = filter(None, (_completed(reader, remedy, _MOST_REMEDIES) for remedy in fault.remedies))
    advice = [f"pass {remedy.reading.words_beyond(reading)} to {remedy.purpose}" for remedy in working]
    return "; ".join(filter(None, [str(fault), "; or ".join(advice)]))


def read(reader: Reader, reading: Reading) -> Model:
    """The model, with a warning for each assumption. A refusal advises only what has been tried on this file."""
    try:
        model, notes = reader(reading)
    except Mendable as fault:
        raise InputError(_with_advice(fault, reader, reading)) from None
    except RecursionError:
        raise InputError("the definitions are nested too deep") from None
    for note in dict.fromkeys(notes):
        message = _with_advice(note, reader, reading) if isinstance(note, Mendable) else note
        warnings.warn(message, GeneswitchWarning, stacklevel=5)
    return model
