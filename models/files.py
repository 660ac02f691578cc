"""Models from names, text and files; and files that appear whole or not at all."""

import codecs
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from .builtin import BUILT_IN
from .errors import MAX_FILE_BYTES, InputError, unknown
from .model import Model
from .reading import Reading
from .writers import to_antimony, to_sbml

PathLike = str | os.PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_unfinished: set[Path] = set()


def decode(data: bytes) -> str:
    """Text from bytes in any of the encodings that editors save."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise InputError("this is not a text file") from None
        # Names are ASCII, so a wrong guess at the code page can only touch comments.
        return data.decode("cp1252", errors="replace")


def from_text(
    text: str,
    name: str = "model",
    *,
    hold: str | Iterable[str] = (),
    laws: str = "as-written",
    size: object = None,
    values: Mapping[str, object] | None = None,
) -> Model:
    """A model from text. It also takes the options of `load`.

    Parameters
    ==========
    text : str
        Antimony or SBML.
    name : str
        The model's name, unless the text gives one.

    Examples
    ========
    >>> from_text("=> X; g; X => ; d*X; g = 2; d = 1").species
    ('X',)
    """
    return _read(text, name, Reading.of(hold, laws, size, values))


def _read(text: str, name: str, reading: Reading) -> Model:
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"the model is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    text = re.sub("\r\r\n|\r\n|[\r\x85\u2028\u2029]", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file")
    if not text.lstrip().startswith("<"):
        from .antimony_reader import read_antimony

        return read_antimony(text, name, reading)
    from .sbml_document import parse_document
    from .sbml_reader import read_document

    if "<!ENTITY" in text:
        raise InputError("XML entity definitions are not supported")
    # The text is decoded already, so the encoding that it declares no longer holds.
    body = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    return read_document(parse_document('<?xml version="1.0" encoding="UTF-8"?>' + body), name, reading)


def _built_in(name: str, reading: Reading) -> Model:
    model = BUILT_IN[name]()
    if reading == Reading(values={key: x for key, x in reading.values.items() if key in model.rates}):
        return model.with_rates(**reading.values)
    read = _read(to_sbml(model), name, reading)
    return Model(read.reactions, read.rates, read.initial, name, read.observables, idle=read.idle)


def load(
    source: PathLike = "exclusive",
    *,
    hold: str | Iterable[str] = (),
    laws: str = "as-written",
    size: object = None,
    values: Mapping[str, object] | None = None,
) -> Model:
    """A built-in model by name, or the model in an Antimony or SBML file.

    Parameters
    ==========
    source : str or path
        The content of a file decides its format.
    hold : names
        Species to keep constant.
    laws : str
        "as-written"; "guarded", where a reaction that lacks its reactants stops; or "combinatorial", where A^2
        counts pairs, A (A - 1).
    size : number or None
        The molecules in one unit of amount. A rate v(amounts) becomes the propensity size v(counts / size).
    values : mapping
        Rates and starts to change, as writing them in the file would.

    Examples
    ========
    >>> load("exclusive").states
    ('S0', 'S1', 'S2')
    >>> load("telegraph", values={"X": 7}).initial_counts
    (7,)
    """
    reading = Reading.of(hold, laws, size, values)
    if isinstance(source, str) and source in BUILT_IN:
        return _built_in(source, reading)
    path = Path(source)
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
        return _read(decode(data), path.stem, reading)
    except OSError as error:
        if isinstance(error, FileNotFoundError) and path.name == path.stem == str(source):
            raise unknown("model or file", str(source), BUILT_IN) from None
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def require_destination(path: PathLike, *suffixes: str) -> Path:
    """Check, before any long work, that a result could be written here."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(f"{target}: the name must end in {' or '.join(suffixes)}")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: " + ("it is a folder" if target.is_dir() else "its folder does not exist"))
    return target


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Give a scratch path, which replaces `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix.lower()}")
    _unfinished.add(scratch)
    try:
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        _discard(scratch)


def _discard(scratch: Path) -> None:
    with suppress(OSError):
        scratch.unlink()
    _unfinished.discard(scratch)


def discard_unfinished() -> None:
    """Remove the files that are being written, for a process that must end without unwinding."""
    for scratch in list(_unfinished):
        _discard(scratch)


def write_text(path: PathLike, text: str) -> None:
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def save(model: Model, path: PathLike) -> None:
    """Write a model so that `load` gives it back. The file appears whole or not at all.

    Parameters
    ==========
    model : Model
        The reactions.
    path : path
        Ending in .ant or .txt for Antimony, or in .xml or .sbml for SBML.

    Examples
    ========
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save(load("bursty"), f"{folder}/gene.xml")
    ...     load(f"{folder}/gene.xml") == load("bursty")
    True
    """
    target = require_destination(path, ".ant", ".txt", ".xml", ".sbml")
    write_text(target, to_sbml(model) if target.suffix.lower() in (".xml", ".sbml") else to_antimony(model))
