"""From text to a flat SBML document of level 2 or 3. What cannot be honoured is refused by name."""

from typing import Any
from xml.parsers import expat

import libsbml

from .errors import MAX_OPERATIONS, InputError
from .model import require_size

# libSBML recurses in C. A flat difference is nested once for each operation.
_MAX_XML_DEPTH = MAX_OPERATIONS + 50
_MAX_ELEMENTS_IN_FORMULA = 10 * MAX_OPERATIONS
# Packages that draw or annotate a model, and never change its dynamics.
_DECORATIVE = ("layout", "render", "groups")
# Attributes that level 3 requires, with the values that level 2 gave them.
_DEFAULTS: dict[str, dict[str, object]] = {
    "species": {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False},
    "reaction": {"Reversible": True},
    "speciesReference": {"Stoichiometry": 1.0},
}


def _require_modest(text: str) -> None:
    """Read the XML once without building anything, since libSBML crashes on what is too deep."""
    parser, depth, in_formula, reactions = expat.ParserCreate(), 0, None, 0

    def opened(tag: str, _: object) -> None:
        nonlocal depth, in_formula, reactions
        name = tag.rpartition(":")[2]
        depth, reactions = depth + 1, reactions + (name == "reaction")
        in_formula = 0 if name == "math" else None if in_formula is None else in_formula + 1
        if depth > _MAX_XML_DEPTH:
            raise InputError(f"line {parser.CurrentLineNumber}: the XML is nested more than {_MAX_XML_DEPTH} deep")
        if in_formula is not None and in_formula > _MAX_ELEMENTS_IN_FORMULA:
            raise InputError(f"line {parser.CurrentLineNumber}: a formula has more than {in_formula - 1} elements")

    def closed(tag: str) -> None:
        nonlocal depth, in_formula
        depth, in_formula = depth - 1, None if tag.rpartition(":")[2] == "math" else in_formula

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"invalid SBML: {error}") from None
    require_size(reactions)


def _is_harmless(error: Any) -> bool:
    """Whether a fault leaves the dynamics beyond doubt."""
    message = f"{error.getShortMessage()} {error.getMessage()}".lower()
    if error.getPackage() in _DECORATIVE or any(f"{package}:" in message for package in _DECORATIVE):
        return True
    detail = error.getMessage().strip().splitlines()[-1].lower()
    missing = "missing" in detail and not any(f"'{key}'" in detail for key in ("id", "species", "variable", "symbol"))
    summary = error.getShortMessage().lower()
    harmless = any(word in summary for word in ("annotation", "notes", "xhtml", "sbo", "metaid", "empty"))
    return harmless or (missing and "attribute" in detail)


def _fill_defaults(sbml: Any, notes: list[str]) -> None:
    references = [r for x in sbml.getListOfReactions() for r in (*x.getListOfReactants(), *x.getListOfProducts())]
    assumed = {}
    for element in [*sbml.getListOfSpecies(), *sbml.getListOfReactions(), *references]:
        for attribute, value in _DEFAULTS[element.getElementName()].items():
            computed = attribute == "Stoichiometry" and element.isSetId()
            if not getattr(element, f"isSet{attribute}")() and not computed:
                getattr(element, f"set{attribute}")(value)
                assumed[attribute[0].lower() + attribute[1:]] = str(value).lower().removesuffix(".0")
    if assumed:
        listed = ", ".join(f"{attribute} = {value}" for attribute, value in assumed.items())
        notes.append(f"the file leaves out attributes that SBML requires; assuming {listed}")


def _convert(document: Any, options: Any, what: str) -> None:
    # The converters would otherwise refuse a model with unset values, which are reported more clearly later.
    document.setApplicableValidators(0)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise InputError(f"{what} failed")


def _flatten(document: Any) -> None:
    """Bring level 1 up to level 2, and write out the submodels of the package comp."""
    if document.getLevel() == 1:
        options = libsbml.ConversionProperties(libsbml.SBMLNamespaces(2, 4))
        options.addOption("setLevelAndVersion", True)
        options.addOption("strict", False)
        _convert(document, options, "converting SBML level 1")
    if (comp := document.getPlugin("comp")) is not None:
        if comp.getNumExternalModelDefinitions():
            raise InputError("external models are not supported; put the model in one file")
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        _convert(document, options, "flattening the submodels")


def _refuse_unsupported(document: Any, notes: list[str]) -> None:
    sbml = document.getModel()
    for event in sbml.getListOfEvents():
        raise InputError(f"event {event.getId() or '(unnamed)'}: events are not supported")
    for rule in sbml.getListOfRules():
        if not rule.isAssignment():
            kind = f"rate rule for {rule.getVariable()}" if rule.isRate() else "algebraic rule"
            raise InputError(f"{kind}: only assignment rules are supported")
    if sbml.getNumConstraints():
        notes.append("the model's constraints are not checked")
    for i in range(document.getNumPlugins() if document.getLevel() == 3 else 0):
        package = document.getPlugin(i).getPackageName()
        # A function of the package distrib is refused by name where it is used.
        if package not in ("l3v2extendedmath", "distrib", *_DECORATIVE) and document.getPackageRequired(package):
            raise InputError(f"the SBML package {package!r} is not supported")


def parse_document(text: str) -> tuple[Any, list[str]]:
    """The document, and a note for everything that had to be assumed."""
    _require_modest(text)
    document, notes, passed_over = libsbml.readSBMLFromString(text), list[str](), []
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            fault = f"line {error.getLine()}: {error.getShortMessage().strip()}"
            if error.isFatal() or not _is_harmless(error):
                raise InputError(fault.replace(":", ": invalid SBML:", 1))
            passed_over.append(fault)
    if document.getModel() is None:
        raise InputError("the SBML document holds no model")
    _flatten(document)
    if document.getLevel() == 3:
        _fill_defaults(document.getModel(), notes)
    if passed_over and not notes:
        others = f", and {len(passed_over) - 1} more" * (len(passed_over) > 1)
        notes.append(f"passing over a fault in the SBML that does not touch the reactions ({passed_over[0]}{others})")
    _refuse_unsupported(document, notes)
    require_size(document.getModel().getNumReactions(), document.getModel().getNumSpecies())
    return document, notes
