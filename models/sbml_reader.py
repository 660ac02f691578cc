"""Read SBML levels 2 and 3. Whatever cannot be honoured is refused by name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import libsbml
import sympy as sp

from .errors import InputError
from .formula import from_tree
from .model import Model
from .names import exact
from .reaction import Reaction
from .switch import vanishes_when_short

Rename = Callable[[str], str]


@contextmanager
def _place(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def parse_document(text: str) -> Any:
    document = libsbml.readSBMLFromString(text)
    for i in range(document.getNumErrors()):
        error = document.getError(i)
        if error.isError() or error.isFatal():
            raise InputError(f"line {error.getLine()}: invalid SBML: {error.getShortMessage().strip()}")
    if document.getModel() is None:
        raise InputError("the SBML document holds no model")
    if document.getLevel() < 2:
        raise InputError("SBML level 1 is not supported; convert it to level 2 or 3")
    return document


def _refuse_unsupported(document: Any) -> None:
    model = document.getModel()
    for event in model.getListOfEvents():
        raise InputError(f"event {event.getId() or '(unnamed)'}: events are not supported")
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            kind = f"rate rule for {rule.getVariable()}" if rule.isRate() else "algebraic rule"
            raise InputError(f"{kind}: only assignment rules are supported")
    if model.getNumConstraints():
        raise InputError("constraints are not supported")
    if model.isSetConversionFactor() or any(s.isSetConversionFactor() for s in model.getListOfSpecies()):
        raise InputError("conversion factors are not supported")
    for i in range(document.getNumPlugins() if document.getLevel() == 3 else 0):
        package = document.getPlugin(i).getPackageName()
        if package != "l3v2extendedmath" and document.getPackageRequired(package):
            raise InputError(f"the SBML package {package!r} is not supported; save the model flattened")


def _expand_functions(document: Any) -> None:
    if document.getModel().getNumFunctionDefinitions():
        options = libsbml.ConversionProperties()
        options.addOption("expandFunctionDefinitions", True)
        # The converter refuses models with unset values, which are reported more clearly later.
        document.setApplicableValidators(0)
        definitions = document.getModel().getListOfFunctionDefinitions()
        _refuse_recursion({f.getId(): set(_calls(f.getBody())) for f in definitions})
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError("the function definitions cannot be expanded")


def _calls(node: Any) -> Iterator[str]:
    if node is not None:
        if node.getType() == libsbml.AST_FUNCTION:
            yield node.getName()
        for i in range(node.getNumChildren()):
            yield from _calls(node.getChild(i))


def _refuse_recursion(calls: dict[str, set[str]]) -> None:
    while calls:
        remaining = {name: used for name, used in calls.items() if used & set(calls)}
        if len(remaining) == len(calls):
            raise InputError(f"function {min(remaining)} is defined in terms of itself")
        calls = remaining


class _Reader:
    def __init__(self, sbml: Any, rename: Rename) -> None:
        self.sbml, self.rename = sbml, rename
        self.rates: dict[str, object] = {}
        self.rules = {rule.getVariable(): rule.getMath() for rule in sbml.getListOfRules()}
        self.starts = {a.getSymbol(): a.getMath() for a in sbml.getListOfInitialAssignments()}
        self.resolving: list[str] = []
        self.resolved: dict[tuple[str, bool], sp.Expr] = {}

    def definition(self, name: str, tree: Any, at_start: bool) -> sp.Expr:
        if name in self.resolving:
            raise InputError(f"{self.rename(name)} is defined in terms of itself")
        if tree is None:
            raise InputError(f"the rule for {self.rename(name)} has no formula")
        if (name, at_start) not in self.resolved:
            self.resolving.append(name)
            self.resolved[name, at_start] = from_tree(tree, lambda other: self.value(other, at_start))
            self.resolving.pop()
        return self.resolved[name, at_start]

    def rate(self, name: str, value: object) -> sp.Expr:
        self.rates[name] = value
        return sp.Symbol(name)

    def volume(self, species: Any) -> sp.Expr:
        """What divides the amount to give the value of the species in a formula."""
        compartment = self.sbml.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"species {species.getId()} is in no declared compartment")
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return sp.S.One
        return self.value(compartment.getId())

    def initial_amount(self, species: Any) -> sp.Expr | None:
        name = species.getId()
        if name in self.starts:
            return self.definition(name, self.starts[name], True) * self.volume(species)
        what = f"the initial amount of {self.rename(name)}"
        if species.isSetInitialAmount():
            return exact(species.getInitialAmount(), what)
        if species.isSetInitialConcentration():
            return exact(species.getInitialConcentration(), what) * self.value(species.getCompartment())
        return None

    def is_fixed(self, species: Any) -> bool:
        return species.getBoundaryCondition() or species.getConstant() or species.getId() in self.rules

    def species_value(self, species: Any, at_start: bool) -> sp.Expr:
        name = self.rename(species.getId())
        if not (at_start or self.is_fixed(species)):
            return sp.Symbol(name) / self.volume(species)
        amount = self.initial_amount(species)
        if amount is None and self.is_fixed(species):
            raise InputError(f"the boundary species {name} has no value")
        if self.is_fixed(species) and amount is not None and amount.is_Rational:
            amount = self.rate(name, amount)
        return (amount or sp.S.Zero) / self.volume(species)

    def value(self, name: str, at_start: bool = False) -> sp.Expr:
        """What a name means in a formula, in terms of rates and amounts."""
        if name in self.rules:
            return self.definition(name, self.rules[name], at_start)
        if (species := self.sbml.getSpecies(name)) is not None:
            return self.species_value(species, at_start)
        shown, parameter = self.rename(name), self.sbml.getParameter(name)
        if name in self.starts:
            value = self.definition(name, self.starts[name], True)
            return self.rate(shown, value) if parameter is not None and value.is_Rational else value
        if (compartment := self.sbml.getCompartment(name)) is not None:
            if not (compartment.isSetSize() and compartment.getSize() > 0):
                raise InputError(f"compartment {shown} needs a positive size")
            return exact(compartment.getSize(), f"the size of {shown}")
        if parameter is None or not parameter.isSetValue():
            raise InputError(f"rate {shown} has no value")
        return self.rate(shown, parameter.getValue())

    def side(self, references: Any) -> dict[str, int]:
        amounts: dict[str, int] = {}
        for reference in references:
            species = self.sbml.getSpecies(reference.getSpecies())
            if species is None:
                raise InputError(f"species {reference.getSpecies()} is not declared")
            name = self.rename(species.getId())
            if reference.isSetStoichiometryMath() or reference.getId() in {**self.rules, **self.starts}:
                raise InputError(f"the stoichiometry of {name} is a formula; it must be a whole number")
            amount = reference.getStoichiometry()
            if not amount.is_integer():
                raise InputError(f"the stoichiometry of {name} must be a whole number, not {amount}")
            if species.getId() in self.rules and not species.getBoundaryCondition():
                raise InputError(f"{name} is changed both by this reaction and by a rule")
            if not self.is_fixed(species):
                amounts[name] = amounts.get(name, 0) + int(amount)
        return amounts

    def reactions(self, source: Any) -> list[Reaction]:
        law = source.getKineticLaw()
        if law is None or not law.isSetMath():
            raise InputError("it has no rate law")
        if source.isSetFast() and source.getFast():
            raise InputError("fast reactions are not supported")

        def lookup(name: str) -> sp.Expr:
            local = law.getLocalParameter(name) or law.getParameter(name)
            if local is None:
                return self.value(name)
            if not local.isSetValue():
                raise InputError(f"rate {name} has no value")
            unique = f"{source.getId()}_{name}"
            while self.sbml.getElementBySId(unique) is not None:
                unique += "_"
            return self.rate(unique, local.getValue())

        left, right = self.side(source.getListOfReactants()), self.side(source.getListOfProducts())
        whole = Reaction(left, right, from_tree(law.getMath(), lookup))
        difference = self.difference(law.getMath(), lookup) if source.getReversible() else None
        if difference is not None:
            forward, backward, outermost = difference
            pair = [Reaction(left, right, forward), Reaction(right, left, backward)]
            if all(map(_keeps_counts, pair)) and (outermost or not _keeps_counts(whole)):
                return pair
        return [whole]

    def difference(self, node: Any, lookup: Callable[[str], sp.Expr]) -> tuple[sp.Expr, sp.Expr, bool] | None:
        """Read a law as forward minus backward; the flag says that only a volume multiplies the difference."""
        kind, children = node.getType(), [node.getChild(i) for i in range(node.getNumChildren())]
        if kind == libsbml.AST_NAME and node.getName() in self.rules:
            return self.difference(self.rules[node.getName()], self.value)
        if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS):
            terms = [(sign, from_tree(term, lookup)) for sign, term in _signed_terms(node, 1)]
            terms = [(-s, -t) if t.could_extract_minus_sign() and not t.is_Add else (s, t) for s, t in terms]
            forward, backward = (sp.Add(*(t for s, t in terms if s == sign)) for sign in (1, -1))
            return (forward, backward, True) if forward != 0 and backward != 0 else None
        candidates = {libsbml.AST_TIMES: range(len(children)), libsbml.AST_DIVIDE: range(1)}.get(kind, ())
        for i in reversed(candidates):
            if (inner := self.difference(children[i], lookup)) is not None:
                others = children[:i] + children[i + 1 :]
                factor = sp.Mul(*(from_tree(other, lookup) for other in others))
                factor = 1 / factor if kind == libsbml.AST_DIVIDE else factor
                volume = all(o.isName() and self.sbml.getCompartment(o.getName()) is not None for o in others)
                return factor * inner[0], factor * inner[1], inner[2] and volume
        return None

    def model(self, name: str) -> Model:
        reactions = []
        for source in self.sbml.getListOfReactions():
            with _place(f"reaction {self.describe(source)}"):
                reactions += self.reactions(source)
        initial, observables = {}, {}
        for species in self.sbml.getListOfSpecies():
            key = species.getId()
            amount = None if key in self.rules else self.initial_amount(species)
            if self.is_fixed(species) and (key in self.rules or amount is not None):
                observables[self.rename(key)] = self.value(key) * self.volume(species)
            elif amount is not None:
                initial[self.rename(key)] = amount
            elif not self.is_fixed(species) and not any(self.rename(key) in r.names for r in reactions):
                initial[self.rename(key)] = sp.S.Zero
        for parameter in self.sbml.getListOfParameters():
            key = parameter.getId()
            if key in self.rules or key in self.starts or parameter.isSetValue():
                value = self.value(key)
                if key in self.rules and any(symbol.name not in self.rates for symbol in value.free_symbols):
                    observables[self.rename(key)] = value
        return Model(reactions, self.rates, initial, name, observables)

    def describe(self, source: Any) -> str:
        if not source.getId().startswith("_J"):
            return source.getId()
        sides = source.getListOfReactants(), source.getListOfProducts()
        return repr(" -> ".join(" + ".join(self.rename(r.getSpecies()) for r in side) for side in sides).strip())


def _signed_terms(node: Any, sign: int) -> Iterator[tuple[int, Any]]:
    kind, count = node.getType(), node.getNumChildren()
    if kind not in (libsbml.AST_PLUS, libsbml.AST_MINUS):
        yield sign, node
        return
    for i in range(count):
        negated = kind == libsbml.AST_MINUS and i == count - 1
        yield from _signed_terms(node.getChild(i), -sign if negated else sign)


def _keeps_counts(reaction: Reaction) -> bool:
    law = reaction.law.xreplace({s: sp.Symbol(s.name, positive=True) for s in reaction.law.free_symbols})
    return all(
        vanishes_when_short(law, sp.Symbol(name, positive=True), -reaction.change(name)) for name in reaction.names
    )


def read_document(document: Any, name: str, rename: Rename = str) -> Model:
    _refuse_unsupported(document)
    _expand_functions(document)
    sbml = document.getModel()
    title = sbml.getId() if sbml.getId() not in ("", "__main") else name
    return _Reader(sbml, rename).model(rename(title))
