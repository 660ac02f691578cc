"""Stationary quantities and the relaxation rate over a grid of rates."""

import csv
import hashlib
import io
import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext
from itertools import product
from pathlib import Path

import sympy as sp
from threadpoolctl import threadpool_limits

from ..models import GeneswitchError, InputError, Model
from ..models.errors import MAX_GRID_POINTS, require_within
from ..models.files import PathLike, require_destination, write_text
from ..models.model import number_text
from ..models.names import exact
from .distribution import Distribution
from .exact import solve_stationary
from .progress import report
from .relaxation import relaxation_after
from .storage import csv_rows
from .summary import reported

Row = dict[str, str]
_SAVE_EVERY_SECONDS = 0.2


def grid(text: str) -> list[sp.Rational]:
    """Read START:STOP:COUNT, the same with :log, or a list split by commas.

    >>> grid("1:100:3:log"), grid("0:1:3"), grid("0.1,1/3")
    ([1, 10, 100], [0, 1/2, 1], [1/10, 1/3])
    """
    if ":" not in text:
        return [exact(item, "a value to sweep") for item in text.split(",")]
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (3, 4) or parts[3:] not in ([], ["log"], ["lin"]):
        raise InputError(f"cannot read the range {text!r}: write START:STOP:COUNT, with :log for equal ratios")
    start, stop, count = (exact(part, "a range's start, stop and count") for part in parts[:3])
    require_within("the number of points", count, 1, MAX_GRID_POINTS)
    if parts[3:] == ["log"] and not (1e-100 <= start <= 1e100 and 1e-100 <= stop <= 1e100):
        raise InputError(f"a logarithmic range needs ends between 1e-100 and 1e100, unlike {text!r}")
    shares = [i / (int(count) - 1) for i in range(1, int(count) - 1)]
    low, high = float(start), float(stop)
    inner = [low * (high / low) ** s if parts[3:] == ["log"] else low + (high - low) * s for s in shares]
    return [start, *(exact(f"{value:.12g}") for value in inner), stop][: int(count)]


def _column(path: tuple[str, ...]) -> str:
    return path[0] + "".join(f"[{key}]" for key in path[1:])


def result_columns(model: Model) -> list[str]:
    paths: list[tuple[str, ...]] = [("probability", state) for state in model.states]
    paths += [("partial_mean", state, species) for state in model.states for species in model.species]
    paths += [(kind, name) for kind in ("mean", "sd") for name in reported(model)]
    return [*map(_column, paths), "error", "relaxation_rate", "relaxation_error", "reason"]


def solve_point(model: Model, rates: Mapping[str, sp.Rational]) -> Row:
    """One row's results. A failure keeps what was found before it, and gives its reason."""
    row: Row = {}
    try:
        solved = solve_stationary(model.with_rates(**rates))
        result = Distribution.on(solved.lattice, solved.vector, "exact", solved.error)
        row |= {_column(path): repr(value) for path, value in result.summary.values.items()}
        row["error"] = f"{result.error:.2e}"
        rate = relaxation_after(solved)
        row |= {"relaxation_rate": repr(rate.value), "relaxation_error": f"{rate.error:.2e}"}
    except (GeneswitchError, MemoryError) as error:
        row["reason"] = str(error) or "out of memory"
    return row


def _prepare_worker() -> None:
    """One thread each, deaf to Ctrl-C, and gone when the parent is."""
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def follow() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def local_pool(workers: int | None = None) -> Iterator[Executor]:
    if workers is None:
        workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    require_within("the number of workers", workers, 1, 1024)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


class _Ledger:
    """The rows so far, keyed by their rates. Each row names its model, so that two sweeps are never mixed."""

    def __init__(self, model: Model, names: Sequence[str], path: Path | None) -> None:
        self.names, self.path, self.saved_at = names, path, 0.0
        self.rows: dict[tuple[sp.Rational, ...], Row] = {}
        results = [*result_columns(model), "model"]
        self.headings = [f"rate[{name}]" if name in results else name for name in names]
        self.columns = [*self.headings, *results]
        fixed = {name: str(value) for name, value in model.rates.items() if name not in names}
        parts = [*map(str, model.reactions), fixed, dict(model.initial), dict(model.observables)]
        self.fingerprint = "m" + hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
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
            raise InputError(
                f"{path} holds something other than this sweep; remove it, or choose another file"
            ) from None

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


def sweep(
    model: Model,
    vary: Mapping[str, Sequence[object]],
    out: PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> list[Row]:
    """The CSV row of each point of the grid, on `executor` or else on local processes.

    Finished rows already in `out` are kept and not computed again; failed ones are tried again.
    """
    if not vary or not 0 < math.prod(map(len, vary.values())) <= MAX_GRID_POINTS:
        raise InputError(f"a sweep needs between 1 and {MAX_GRID_POINTS} points")
    axes = [[exact(value, f"rate {model.rate_symbol(name)}") for value in values] for name, values in vary.items()]
    for name, values in zip(vary, axes, strict=True):
        if min(values) < 0:
            raise InputError(f"rate {name} is negative: {number_text(min(values))}")
    points = list(dict.fromkeys(product(*axes)))
    ledger = _Ledger(model, list(vary), None if out is None else require_destination(out, ".csv"))
    waiting = [point for point in points if point not in ledger.rows or ledger.rows[point]["reason"]]
    with local_pool(workers) if executor is None else nullcontext(executor) as pool:
        futures = {}
        try:
            for point in waiting:
                futures[pool.submit(solve_point, model, dict(zip(vary, point, strict=True)))] = point
            for done, future in enumerate(as_completed(futures), len(points) - len(waiting) + 1):
                failure = future.exception()
                ledger.add(
                    futures[future], {"reason": f"{type(failure).__name__}: {failure}"} if failure else future.result()
                )
                report("sweeping", done, len(points))
        finally:
            ledger.save()
            for future in futures:
                future.cancel()
    return [ledger.rows[point] for point in points]
