"""Write the generated files: those named on the command line (derivation, errata, closures, api, gallery), or all."""

import importlib
import inspect
import re
import runpy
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
GENERATED = "<!-- What follows is written by docs/generate.py. -->\n"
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


def _entry(name: str, item: object) -> str:
    """One public name, with its docstring turned into Markdown."""
    text = inspect.getdoc(item) or ""
    if inspect.isclass(item) and issubclass(item, BaseException):
        return f"### `{name}`\n\n{text}"
    summary, *rest = re.split(r"^(\w+)\n=+\n", text, flags=re.MULTILINE)
    sections = {heading: body.strip("\n") for heading, body in zip(rest[::2], rest[1::2], strict=True)}
    entries = re.findall(r"^(\S.*)\n((?: +.*\n?)*)", sections.pop("Parameters", "") + "\n", re.MULTILINE)
    bullets = [f"- `{head}`" + (f": {' '.join(words.split())}" if words else "") for head, words in entries]
    example = f"```pycon\n{sections.pop('Examples')}\n```" if "Examples" in sections else ""
    signature = ""
    if inspect.isfunction(item):
        bare = (x.replace(annotation=x.empty) for x in inspect.signature(item).parameters.values())
        signature = str(inspect.Signature(list(bare)))
    others = [f"{heading}: {' '.join(body.split())}" for heading, body in sections.items()]
    return "\n\n".join(
        filter(None, [f"### `{name}{signature}`", summary.strip(), "\n".join(bullets), example, *others])
    )


def api_page() -> str:
    parts = [(DOCS / "api.md").read_text("utf-8").partition(GENERATED)[0] + GENERATED.rstrip()]
    for package in ("models", "symbolic", "numeric", "derivations", "paper_checks.verify"):
        module = importlib.import_module(f"geneswitch.{package}")
        parts.append(f"## geneswitch.{package}")
        parts += [_entry(name, getattr(module, name)) for name in getattr(module, "__all__", ["verify"])]
    return "\n\n".join(parts) + "\n"


def gallery() -> None:
    runpy.run_path(str(DOCS / "gallery.py"))["write"]()


def api() -> None:
    (DOCS / "api.md").write_text(api_page(), "utf-8")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (derivation, errata, closures, api, gallery)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
