"""Render a document as a LaTeX article, and compile it."""

import re
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import sympy as sp

from ..models import AccuracyError, GeneswitchWarning, Model, OutOfReach
from ..models.files import whole_file
from ..models.model import number_text
from ..symbolic.notation.symbols import notation
from ..symbolic.notation.typeset import aligned, inline
from .document import Document, literal, spans

# In em: the text block below, less room for an equation's number.
PAGE_WIDTH = 44.5
_PREAMBLE = r"""\documentclass[a4paper,fleqn]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,graphicx,longtable}
\setlength{\mathindent}{1em}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6ex}
\setlength{\emergencystretch}{4em}
\renewcommand{\arraystretch}{1.15}
\allowdisplaybreaks
"""
_ESCAPES = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"$\backslash$",
    "~": r"$\sim$",
    "^": r"\^{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}


def _typewriter(text: str) -> str:
    """Every character by its code, where TeX would read it; a long word may break anywhere."""
    letters = [
        c if c.isalnum() or c in " +-*/(),.;=<>" else rf"\symbol{{{ord(c)}}}"
        for c in text.encode("ascii", "replace").decode()
    ]
    glue = r"\allowbreak{}" if max(map(len, text.split()), default=0) > 24 else ""
    return r"\texttt{" + glue.join(letters).replace("--", "-{}-") + "}"


def tex(text: str) -> str:
    """Document text as LaTeX."""

    def prose(part: str) -> str:
        return "".join(_ESCAPES.get(c, c) for c in part.encode("ascii", "replace").decode()).replace("--", "-{}-")

    render = {"`": _typewriter, "$": lambda part: f"${part}$", "": prose}
    return "".join(render[kind](part) for kind, part in spans(text))


def whole_article(title: str, body: list[str]) -> str:
    heading = [rf"\title{{{tex(title)}}}", r"\author{}", r"\date{}", r"\begin{document}", r"\maketitle"]
    return _PREAMBLE + "\n".join(heading) + "\n\n" + "\n\n".join(body) + "\n\n\\end{document}\n"


def title(model: Model) -> str:
    return f"A derivation for the model {literal(model.name)}"


def legend(model: Model) -> str:
    """What the indices of the derivation stand for."""
    states = ", ".join(f"{i} is {literal(model.labelled(state))}" for i, state in enumerate(model.states))
    counts = ", ".join(
        f"{inline(n)} counts {literal(model.labelled(x))}"
        for n, x in zip(notation(model).counts, model.species, strict=True)
    )
    rates = ", ".join(f"{inline(model.symbols[name])} = {number_text(value)}" for name, value in model.rates.items())
    return (
        f"The states of the switch are numbered: {states}. Of the free molecules, {counts}. "
        "Every formula is derived by geneswitch from the reactions alone"
        + (f", and holds for general rates; the model's own are {rates}." if rates else ".")
    )


def _reactions(model: Model) -> str:
    rows = []
    for reaction in model.reactions:
        sides = [model.labelled(side.strip()) or "nothing" for side in reaction.scheme.split("->")]
        law = model.named(reaction.law)
        shown = inline(law) if sp.count_ops(law) < 16 else literal(model.labelled(str(reaction).partition(";")[2]))
        rows.append(rf"{_typewriter(sides[0])} $\to$ {_typewriter(sides[1])} & {tex(shown)} \\")
    columns = r"p{0.48\textwidth}p{0.42\textwidth}"
    return "\n".join(
        [rf"\begin{{longtable}}{{{columns}}}", r"reaction & propensity \\ \hline", *rows, r"\end{longtable}"]
    )


def to_article(book: Document) -> str:
    body = [r"\section{The model}", tex(legend(book.model)), _reactions(book.model)]
    for section in book.sections:
        body.append(rf"\section{{{tex(section.title)}}}")
        for step in section.steps:
            formulas = (
                [f"% {step.name}", aligned(step.formulas.relations, PAGE_WIDTH, "align")] if step.formulas else []
            )
            body.append("\n".join([tex(step.text), *formulas]))
    return whole_article(title(book.model), body)


def require_tex() -> str:
    program = shutil.which("pdflatex")
    if program is None:
        raise OutOfReach(
            "making a PDF needs pdflatex: install TeX Live (on Debian or Ubuntu, the package "
            "texlive-latex-recommended), MacTeX or MiKTeX; the LaTeX source has been written"
        )
    return program


def compile_pdf(source: Path) -> Path:
    """Run pdflatex beside the source, leaving only the PDF."""
    program, target = require_tex(), source.with_suffix(".pdf")
    with tempfile.TemporaryDirectory() as scratch:
        command = [
            program,
            "-no-shell-escape",
            "-interaction=nonstopmode",
            "-halt-on-error",
            f"-output-directory={scratch}",
        ]
        # The second pass settles the widths of long tables.
        for _ in range(2):
            run = subprocess.run(
                [*command, source.name], cwd=source.parent, capture_output=True, stdin=subprocess.DEVNULL
            )
            log = run.stdout.decode(errors="replace")
            if missing := re.search(r"File `(\S+)' not found", log):
                raise OutOfReach(f"TeX lacks {missing[1]}: install texlive-latex-recommended or its equivalent")
            if run.returncode:
                reason = re.search(r"^! (.*)", log, re.MULTILINE)
                raise AccuracyError(f"pdflatex failed on {source}: {reason[1] if reason else 'no reason given'}")
        with whole_file(target) as partial:
            shutil.copyfile(Path(scratch, target.name), partial)
    if excess := [float(points) for points in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log) if float(points) > 2]:
        message = f"{len(excess)} lines of {target.name} run into the margin, by up to {max(excess):.0f} pt"
        warnings.warn(message, GeneswitchWarning, stacklevel=2)
    return target
