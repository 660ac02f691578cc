"""Render a document as a Jupyter notebook whose cells derive each result."""

import re
from typing import Any

from .article import legend, title
from .document import Document, spans


def markdown(text: str) -> str:
    """Document text as Markdown."""
    return "".join(
        kind + (part if kind else re.sub(r"([\\*_<>\[\]$])", r"\\\1", part)) + kind for kind, part in spans(text)
    )


def to_notebook(book: Document) -> str:
    """The cells come with their output, so the notebook reads as a derivation before it is run."""
    import nbformat

    new: Any = nbformat.v4
    imports = {"geneswitch.models": {"Model", "Reaction"}, **book.imports}
    lines = [f"from {module} import {', '.join(sorted(names))}" for module, names in sorted(imports.items())]
    cells = [
        new.new_markdown_cell(f"# {markdown(title(book.model))}\n\n{markdown(legend(book.model))}"),
        new.new_code_cell("\n".join([*lines, "", f"model = {book.model.source()}"])),
    ]
    for section in book.sections:
        cells.append(new.new_markdown_cell(f"## {markdown(section.title)}"))
        for step in section.steps:
            cells.append(new.new_markdown_cell(markdown(step.text)))
            if step.formulas is not None:
                output = new.new_output("display_data", {"text/latex": step.formulas._repr_latex_()})
                cells.append(new.new_code_cell(step.code, outputs=[output]))
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.writes(new.new_notebook(cells=cells, metadata={"kernelspec": kernel})) + "\n"
