"""Read Antimony by way of SBML."""

import re
import threading
from collections import Counter
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import antimony

from .errors import MAX_FORMULA_PARTS, InputError, place
from .formula import plain_text, require_modest
from .model import Model, require_size
from .reading import Reading
from .sbml_document import parse_document
from .sbml_reactions import BURST_LAW
from .sbml_reader import read_document

# Antimony keeps its modules in one process-wide registry.
_REGISTRY = threading.Lock()
_SUFFIX = "__plain"
_COMMENT_OR_STRING = re.compile(r'"[^"\n]*"|```.*?```|/\*.*?\*/|(?://|#)[^\n]*', re.DOTALL)
_RESERVED = re.compile(r"'(\w+)' is a reserved word")
# A declaration has a name after it on the same line.
_KEYWORD_AS_NAME = re.compile(r"\b(gene|operator|DNA|formula|unit|var|const)\b(?![ \t]+[\w$])")
_LABEL = re.compile(r'(?:^|;)[ \t]*(\w+)[ \t]+is[ \t]+"([^"\n]*)"', re.MULTILINE)
BURST_DEFINITION = f"function {BURST_LAW}(mean) mean end"
# Antimony takes a time that grows faster than this count.
_MAX_STATEMENTS = 20_000
_SPECIES_FORMULAS_REACTIONS = 1, 2, 6
_LITERALS = {"time", "inf", "infinity", "nan", "notanumber", "true", "false"}


def _without_comments(text: str) -> str:
    """Blank the comments and strings, which may be in any code page, and keep the line numbers."""

    def blank(match: re.Match[str]) -> str:
        return ('""' if match[0][0] in '"`' else " ") + "\n" * match[0].count("\n")

    return _COMMENT_OR_STRING.sub(blank, text)


def _brief(message: str) -> str:
    """Of a libSBML report passed on by Antimony, keep the sentence about this model."""
    detail = re.search(r"Reference: L\dV\d Section [\d.]+ (.*?\.)(?: |$)", message)
    return (detail[1] if detail else message).replace("Error in model string, ", "").replace(_SUFFIX, "")


def _released(text: str, message: str) -> str:
    """Rename one of Antimony's own words, such as gamma or gene, where the user means it as a name."""
    if (reserved := _RESERVED.search(message)) and reserved[1].lower() not in _LITERALS:
        return re.sub(rf"\b{reserved[1]}\b(?!\s*\()", reserved[1] + _SUFFIX, text)
    return _KEYWORD_AS_NAME.sub(rf"\g<0>{_SUFFIX}", text)


def _refuse_unused_modules(text: str) -> None:
    """Antimony keeps one model of a file, and would drop the others without a word."""
    main = antimony.getMainModuleName()
    for name in antimony.getModuleNames():
        used = name == main or re.search(rf"(?<![\w*]){name}\s*\(", re.sub(r"\b(model|module)\s+\w+", "", text))
        filled = any(antimony.getNumSymbolsOfType(name, kind) for kind in _SPECIES_FORMULAS_REACTIONS)
        if not used and filled and not re.search(rf"\bfunction\s+{name}\b", text):
            first, second = ("what stands outside any model" if n == "__main" else f"model {n}" for n in (name, main))
            raise InputError(f"the file holds both {first} and {second}; keep one model in a file")


def _refuse_repeated_labels(text: str) -> None:
    """A second reaction of the same name would silently replace the first."""
    for block in re.split(r"\b(?:model|module|end)\b", text):
        labels = Counter(re.findall(r"(?:^|;)\s*(\w+)\s*(?:in \w+\s*)?:(?!=)[^;\n]*[-=]>", block, re.MULTILINE))
        for label in (label for label, uses in labels.items() if uses > 1):
            raise InputError(f"two reactions are named {label}")


def _refuse_excess(text: str) -> None:
    """Refuse from the text alone what Antimony would take minutes over, or crash on."""
    require_size(len(re.findall(r"[-=]>", text)))
    statements = [(n, part) for n, line in enumerate(text.split("\n"), 1) for part in line.split(";") if part.strip()]
    if len(statements) > _MAX_STATEMENTS:
        raise InputError(f"the file has {len(statements)} statements, and the limit is {_MAX_STATEMENTS}")
    for number, statement in statements:
        with place(f"line {number}"):
            require_modest(statement)
    assigned = re.findall(r"\b(\w+)[ \t]*:?=(?![=>])([^;\n]*)", text)
    functions = re.findall(r"\bfunction\s+(\w+)\s*\([^)]*\)(.*?)\bend\b", text, re.DOTALL)
    uses = {name: re.findall(r"[A-Za-z_]\w*", body) for name, body in assigned + functions}
    # Antimony follows every path through the definitions, and their number can double at each step.
    lengths: dict[str, int] = {}
    with suppress(CycleError):
        for name in TopologicalSorter({key: set(used) - {key} for key, used in uses.items()}).static_order():
            lengths[name] = 1 + sum(lengths.get(other, 1) for other in uses.get(name, ()))
            if lengths[name] > MAX_FORMULA_PARTS:
                raise InputError(f"written out, {name} has more than {MAX_FORMULA_PARTS} parts, which is the limit")


def spelling(names: list[str]) -> dict[str, str]:
    """For each of these names that Antimony keeps for itself, a spelling that is read back as that name."""

    def accepted(words: list[str]) -> bool:
        antimony.clearPreviousLoads()
        if antimony.loadAntimonyString("".join(f"{word} = 3\n" for word in words)) < 0:
            return False
        return set(words) <= set(antimony.getSymbolNamesOfType(antimony.getMainModuleName(), 0))

    with _REGISTRY:
        return {} if accepted(names) else {name: name + _SUFFIX for name in names if not accepted([name])}


def _to_sbml(text: str) -> str:
    with _REGISTRY:
        while True:
            antimony.clearPreviousLoads()
            if antimony.loadAntimonyString(text) >= 0:
                _refuse_unused_modules(text)
                return antimony.getSBMLString(antimony.getMainModuleName())
            message = " ".join(antimony.getLastError().split())
            renamed = _released(text, message)
            if renamed == text:
                raise InputError(_brief(message))
            text = renamed


def read_antimony(text: str, name: str, reading: Reading) -> Model:
    remarks_apart = _COMMENT_OR_STRING.sub(lambda match: match[0] if match[0][0] == '"' else " ", text)
    labels = {word.replace(_SUFFIX, ""): label for word, label in _LABEL.findall(remarks_apart)}
    text = _without_comments(plain_text(text))
    for number, line in enumerate(text.split("\n"), 1):
        if odd := re.search(r"[^\t -~]", line):
            raise InputError(f"line {number}: the character {odd[0]!r} is allowed only in a comment")
        if re.search(r'\bimport\s*"', line):
            raise InputError(f"line {number}: import is not supported; put the model in one file")
    _refuse_repeated_labels(text)
    _refuse_excess(text)
    if re.search(rf"\b{BURST_LAW}\s*\(", text) and not re.search(rf"\bfunction\s+{BURST_LAW}\b", text):
        text = f"{BURST_DEFINITION} {text}"
    parsed = parse_document(_to_sbml(text + "\n"))
    sbml = parsed[0].getModel()
    # Antimony reads 1e999, and a product written without its *, as a number with an undefined unit.
    for unit in sbml.getListOfUnitDefinitions():
        word = unit.getId()
        if not unit.getNumUnits() and not re.search(rf"\bunit\s+{word}\b", text):
            found = re.search(rf"[\d.]+\s*{word}\b", text)
            if found:
                line_number = text.count("\n", 0, found.start()) + 1
                raise InputError(
                    f"line {line_number}: {found[0]!r} is not a finite number; "
                    f"write * for a product, or define the unit {word}"
                )
    return read_document(parsed, name, reading, lambda word: word.replace(_SUFFIX, ""), labels)
