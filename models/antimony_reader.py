"""Read Antimony by way of SBML."""

import re
import threading
from collections import Counter

import antimony

from .errors import InputError
from .formula import plain_text
from .model import Model
from .sbml_reader import parse_document, read_document

# Antimony keeps its modules in one process-wide registry.
_REGISTRY = threading.Lock()
_SUFFIX = "__plain"
_COMMENT_OR_STRING = re.compile(r'"[^"\n]*"|```.*?```|/\*.*?\*/|(?://|#)[^\n]*', re.DOTALL)
_RESERVED = re.compile(r"'(\w+)' is a reserved word")
# A declaration has a name after it on the same line.
_KEYWORD_AS_NAME = re.compile(r"\b(gene|operator|DNA|formula|unit|var|const)\b(?![ \t]+[\w$])")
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


def read_antimony(text: str, name: str) -> Model:
    text = _without_comments(plain_text(text))
    for number, line in enumerate(text.split("\n"), 1):
        if odd := re.search(r"[^\t -~]", line):
            raise InputError(f"line {number}: the character {odd[0]!r} is allowed only in a comment")
        if re.search(r'\bimport\s*"', line):
            raise InputError(f"line {number}: import is not supported; put the model in one file")
    _refuse_repeated_labels(text)
    document = parse_document(_to_sbml(text + "\n"))
    sbml = document.getModel()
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
    return read_document(document, name, lambda word: word.replace(_SUFFIX, ""))
