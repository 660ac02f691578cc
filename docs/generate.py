"""Write the generated files: those named on the command line (derivation, errata, closures), or all."""

import sys
import warnings
from pathlib import Path

from geneswitch.derivations import derive, export
from geneswitch.models import AccuracyError, GeneswitchWarning, Model, load
from geneswitch.numeric import stationary, stationary_moments
from geneswitch.paper_checks.report import errata_markdown
from geneswitch.paper_checks.table import RATE_SETS, cells
from geneswitch.paper_checks.verify import verify
from geneswitch.symbolic.moments.closures import CLOSURES

DOCS = Path(__file__).parent
TABLE_START = "<!-- The table below is written by docs/generate.py. -->\n"


def derivation() -> None:
    export(derive(load("exclusive"), 3), DOCS.parent / "derivations" / "exclusive")


def errata() -> None:
    (DOCS / "errata.md").write_text(errata_markdown(verify()), "utf-8")


def closure_cell(model: Model, order: int, closure: str) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GeneswitchWarning)
            result = stationary_moments(model, order, closure)
    except AccuracyError as error:
        return "unphysical" if "unphysical" in str(error) else "no root"
    worst = max(abs(ours / true - 1) for ours, true in zip(cells(result), cells(stationary(model)), strict=True))
    return ("<1e-10" if worst < 1e-10 else f"{worst:.2g}") + ("" if result.stable else " (unstable)")


def closures() -> None:
    lines = ["| rates | closure | " + " | ".join(f"order {n}" for n in range(1, 7)) + " |", "|---" * 8 + "|"]
    for name, rates in RATE_SETS.items():
        model = load("exclusive").with_rates(**rates)
        for closure in CLOSURES:
            row = [closure_cell(model, order, closure) for order in range(1, 7)]
            lines.append(f"| {name} | {closure} | {' | '.join(row)} |")
    page = DOCS / "closures.md"
    page.write_text(
        page.read_text("utf-8").partition(TABLE_START)[0] + TABLE_START + "\n" + "\n".join(lines) + "\n", "utf-8"
    )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (derivation, errata, closures)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
