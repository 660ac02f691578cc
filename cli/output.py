"""Tables, JSON and progress. A table shows only the digits that the error leaves standing."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import mpmath
import numpy as np

from ..models import Model
from ..numeric.base.progress import listening
from ..numeric.results.summary import Path, Summary

_SHOWN_DIGITS = 12


def _significant(value: Any, digits: int) -> str:
    return (
        mpmath.nstr(mpmath.mpmathify(value), digits, min_fixed=-5, max_fixed=min(digits, 9), strip_zeros=False)
        .replace(".e", "e")
        .rstrip(".")
    )


def trusted(value: Any, error: Any, digits: int | None = None, statistical: bool = False) -> str:
    """Digits that are right to within one unit of the last; with fewer than three, the error is shown too.

    >>> trusted(0.123456789, 2e-6), trusted(0.1234, 0.02), trusted(1e-20, 1e-15), trusted(0.0, 0.0)
    ('0.12346', '0.123 ± 0.020', '0 ± 1.0e-15', '0')
    """
    if value == 0 and not error:
        return "0"
    if abs(value) <= error and not statistical:
        return f"0 ± {_significant(error + abs(value), 2)}"
    most = digits or _SHOWN_DIGITS
    if not error:
        return _significant(value, most)
    lead = int(mpmath.floor(mpmath.log10(abs(value) or error)))
    right = lead + 1 - int(mpmath.ceil(mpmath.log10(2 * error)))
    if right >= min(3, most) and not statistical:
        return _significant(value, min(right, most))
    places = max(1, lead + 2 - int(mpmath.floor(mpmath.log10(error))))
    return f"{_significant(value, places)} ± {_significant(error, 2)}"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are text. The table is never squeezed, which would cut digits off."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="left" if number < left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    Console(width=1_000_000, markup=False, highlight=False, emoji=False).print(table)


def print_summary(model: Model, summary: Summary, digits: int | None = None, statistical: bool = False) -> None:
    def cell(*path: str) -> str:
        return (
            trusted(summary.values[path], summary.errors[path], digits, statistical) if path in summary.values else ""
        )

    tree = summary.nested()
    species = list(next(iter(tree["partial_mean"].values())))
    shown = model.labelled
    rows = [[shown(s), cell("probability", s), *(cell("partial_mean", s, x) for x in species)] for s in model.states]
    print_table(["state", "probability", *(f"partial mean {shown(x)}" for x in species)], rows)
    print()
    kinds = [kind for kind in ("mean", "sd") if kind in tree]
    print_table(["species", *kinds], [[shown(x), *(cell(kind, x) for kind in kinds)] for x in tree["mean"]])


def heading(model: Model, path: Path) -> str:
    pattern = {"probability": "P({})", "partial_mean": "{1} in {0}"}.get(path[0], f"{path[0]} {{}}")
    return pattern.format(*map(model.labelled, path[1:]))


def json_number(value: Any, digits: int | None = None) -> Any:
    """A float, a list of them, or with `digits` a decimal string. JSON has no infinity, so that is null."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if not mpmath.isfinite(value):
        return None
    return float(value) if digits is None else _significant(value, digits) if value else "0"


def json_summary(summary: Summary, digits: int | None = None) -> dict[str, Any]:
    errors = summary.nested(summary.errors, lambda error: json_number(error, digits and 3))
    return summary.nested(convert=lambda value: json_number(value, digits)) | {"errors": errors}


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def radius_text(radius: float) -> str:
    return (
        "could not be estimated"
        if math.isnan(radius)
        else "no singularity found"
        if math.isinf(radius)
        else f"about {radius:.3g}"
    )


@contextmanager
def progress() -> Iterator[None]:
    """Show how far long work is, on a terminal only."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task("working", total=None)

        def update(text: str, done: int | None, total: int | None) -> None:
            display.tasks[0].total = total and total + 1e-9
            display.update(task, description=f"{text} {done}/{total}" if total else text, completed=done or 0)

        with listening(update):
            yield
