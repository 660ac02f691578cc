"""Distributions as CSV and NPZ files."""

import csv
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import mpmath
import numpy as np

from ...models import InputError
from ...models.files import PathLike, decode, require_destination, whole_file
from ..base.display import Tabulated, TextTable
from ..base.precision import Array, working_digits
from .display import points_table

NPZ_VERSION = 1


@dataclass(frozen=True, eq=False)
class Table(Tabulated):
    """One row for each point: the state's name, the counts, and the probability. A CSV keeps no `error`."""

    species: tuple[str, ...]
    state: Array
    counts: Array
    probability: Array
    error: float | None = None

    def table(self) -> TextTable:
        return points_table(self.species, self.state, self.counts, self.probability, self.error)

    def __repr__(self) -> str:
        return f"<saved distribution of {', '.join(self.species)} on {len(self.state)} points>"


def write_table(table: Table, path: PathLike, digits: int | None = None) -> None:
    target = require_destination(path, ".csv", ".npz")
    texts = [mpmath.nstr(value, digits) for value in table.probability] if digits else None
    with whole_file(target) as scratch:
        if target.suffix.lower() == ".npz":
            arrays = {"version": NPZ_VERSION, "species": np.array(table.species), "state": table.state}
            arrays |= {"counts": table.counts, "probability": table.probability.astype(float), "error": table.error}
            np.savez_compressed(scratch, **arrays, **({"decimal": np.array(texts)} if texts else {}))  # type: ignore[arg-type]
            return
        with scratch.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(["state", *table.species, "probability"])
            columns = table.state.tolist(), *table.counts.T.tolist(), texts or table.probability.tolist()
            writer.writerows(zip(*columns, strict=True))


def _numbers(texts: list[str]) -> Array:
    """Floats, or mpmath numbers if the text has more digits than a float."""
    longest = max(len(text.lower().partition("e")[0].lstrip("-0.")) for text in texts)
    if longest <= 18:
        return np.array(texts, dtype=float)
    with working_digits(longest + 5):
        return np.array([mpmath.mpf(text) for text in texts], dtype=object)


def csv_rows(path: Path) -> list[list[str]]:
    """The rows of a CSV file that are not empty, in whatever encoding it was saved."""
    rows = csv.reader(io.StringIO(decode(path.read_bytes()), newline=None))
    return [[cell.strip() for cell in row] for row in rows if any(cell.strip() for cell in row)]


def read_table(path: PathLike) -> Table:
    """A distribution that `Distribution.save` wrote, with one row for each point:

        probability[i] = P(state[i], counts[i]).

    `.state` holds the names of states, and `.species` names the columns of `.counts`. `.error` is the L1 error,
    or None for a CSV file, which does not keep it.

    Parameters
    ==========

    path : path
        A CSV or NPZ file.

    Examples
    ========

    >>> from tempfile import TemporaryDirectory
    >>> from geneswitch.models import load
    >>> from geneswitch.numeric import stationary
    >>> with TemporaryDirectory() as folder:
    ...     stationary(load("exclusive")).save(f"{folder}/switch.csv")
    ...     saved = read_table(f"{folder}/switch.csv")
    >>> saved.species, f"{saved.probability.sum():.9f}"
    (('X1', 'X2'), '1.000000000')
    """
    source = Path(path)
    try:
        if source.suffix.lower() == ".npz":
            with np.load(source, allow_pickle=False) as data:
                if data["version"] > NPZ_VERSION:
                    raise ValueError("it was written by a newer release")
                values = _numbers(data["decimal"].tolist()) if "decimal" in data else data["probability"]
                species = tuple(data["species"].tolist())
                return Table(species, data["state"], data["counts"], values, float(data["error"]))
        header, *rows = csv_rows(source)
        if header[0] != "state" or header[-1] != "probability" or any(len(row) != len(header) for row in rows):
            raise ValueError("every row must have the columns state, the species and probability, split by commas")
        states, counts = np.array([row[0] for row in rows]), np.array([row[1:-1] for row in rows], dtype=int)
        return Table(tuple(header[1:-1]), states, counts, _numbers([row[-1] for row in rows]))
    except (OSError, ValueError, KeyError, csv.Error, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is not a saved distribution: {error}") from None
