"""The CSV file of a sweep, which is saved as it grows and can be resumed."""

import csv
import hashlib
import io
import time
from collections.abc import Sequence
from pathlib import Path

import sympy as sp

from ...models import InputError, Model
from ...models.files import write_text
from ...models.model import number_text
from ...models.names import exact, natural_order
from ..results.storage import csv_rows
from ..results.summary import reported

Row = dict[str, str]
# Each save rewrites the file, so saving after every quick point would take longer than the points.
_SAVE_EVERY_SECONDS = 0.2


def column(path: tuple[str, ...]) -> str:
    return path[0] + "".join(f"[{key}]" for key in path[1:])


def result_columns(model: Model) -> list[str]:
    paths: list[tuple[str, ...]] = [("probability", state) for state in model.states]
    paths += [("partial_mean", state, species) for state in model.states for species in model.species]
    paths += [(kind, name) for kind in ("mean", "sd") for name in reported(model)]
    return [*map(column, paths), "error", "relaxation_rate", "relaxation_error", "reason"]


def fingerprint(model: Model, varied: Sequence[str]) -> str:
    """A hash of everything but the varied rates. Its text is part of the file format.

    A fixed boundary species enters as its amount, whether the file states that or its concentration.
    """
    rates = {name: value for name, value in model.rates.items() if name not in varied}
    as_amounts = {}
    for name in rates.keys() & model.observables.keys():
        volume, symbol = model.observables[name].as_coeff_Mul()
        if symbol == sp.Symbol(name):
            as_amounts[symbol], rates[name] = symbol / volume, rates[name] * volume
    reactions = sorted((str(reaction.at(as_amounts)) for reaction in model.reactions), key=natural_order)
    formulas = ({key: x.xreplace(as_amounts) for key, x in part.items()} for part in (model.initial, model.observables))
    parts = [*reactions, {name: str(value) for name, value in rates.items()}, *formulas]
    return "m" + hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


class Ledger:
    """The rows so far, keyed by their rates. Each row names its model, so that two sweeps are never mixed."""

    def __init__(self, model: Model, names: Sequence[str], path: Path | None) -> None:
        self.names, self.path, self.saved_at = names, path, 0.0
        self.rows: dict[tuple[sp.Rational, ...], Row] = {}
        results = [*result_columns(model), "model"]
        self.headings = [f"rate[{name}]" if name in results else name for name in names]
        self.columns = [*self.headings, *results]
        self.fingerprint = fingerprint(model, names)
        if path is not None and path.exists():
            self._resume(path)

    def _resume(self, path: Path) -> None:
        try:
            header, *lines = csv_rows(path) or [self.columns]
            # A last line that was cut short is simply done again.
            lines = lines[:-1] if lines and lines[-1][-1] != self.fingerprint and self._cut(lines[-1]) else lines
            rows = [dict(zip(header, line, strict=True)) for line in lines]
            if header != self.columns or any(row["model"] != self.fingerprint for row in rows):
                raise ValueError
            self.rows = {tuple(exact(row[name]) for name in self.headings): row for row in rows}
        except (ValueError, OSError, csv.Error):
            message = f"{path} holds something other than this sweep; remove it, or choose another file"
            raise InputError(message) from None

    def _cut(self, line: list[str]) -> bool:
        return len(line) < len(self.columns) or self.fingerprint.startswith(line[-1])

    def add(self, point: tuple[sp.Rational, ...], results: Row) -> None:
        rates = dict(zip(self.headings, map(number_text, point), strict=True))
        self.rows[point] = dict.fromkeys(self.columns, "") | rates | results | {"model": self.fingerprint}
        if time.monotonic() - self.saved_at > _SAVE_EVERY_SECONDS * (1 + len(self.rows) / 1000):
            self.save()

    def save(self) -> None:
        if self.path is not None and self.rows:
            text = io.StringIO()
            writer = csv.DictWriter(text, self.columns, lineterminator="\n")
            writer.writeheader()
            writer.writerows(self.rows[point] for point in sorted(self.rows, key=lambda p: tuple(map(float, p))))
            write_text(self.path, text.getvalue())
            self.saved_at = time.monotonic()
