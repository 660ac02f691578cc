"""Write a derivation to a folder."""

from pathlib import Path

from ..models import InputError
from ..models.files import PathLike, write_text
from .article import compile_pdf, to_article
from .document import Document
from .notebook import to_notebook


def make_folder(folder: PathLike) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    return Path(folder)


def export(book: Document, folder: PathLike = ".", pdf: bool = False) -> list[Path]:
    """Write derivation.tex and derivation.ipynb, and give their paths.

    Parameters
    ==========
    book : Document
        From `derive`.
    folder : path
        It is made if it does not exist.
    pdf : bool
        Also compile derivation.pdf, which needs pdflatex.

    Examples
    ========
    >>> from geneswitch.derivations import derive
    >>> from geneswitch.models import load
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     [path.name for path in export(derive(load("telegraph"), 0), folder)]
    ['derivation.tex', 'derivation.ipynb']
    """
    texts = {"derivation.tex": to_article(book), "derivation.ipynb": to_notebook(book)}
    paths = [make_folder(folder) / name for name in texts]
    for path in paths:
        write_text(path, texts[path.name])
    return [*paths, compile_pdf(paths[0])] if pdf else paths
