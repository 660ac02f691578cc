"""What each name of an SBML model means, in terms of rates and amounts."""

import math
from collections.abc import Callable
from typing import Any

import sympy as sp

from .errors import InputError, unknown
from .formula import Lookup, children, from_tree
from .model import require_sign
from .names import exact, unique_labels
from .operations import number
from .reading import Reading

Rename = Callable[[str], str]


def _names_in(tree: Any) -> set[str]:
    found, waiting = set(), [tree] * (tree is not None)
    while waiting:
        node = waiting.pop()
        waiting += children(node)
        found |= {node.getName()} if node.isName() else set()
    return found


def local_parameters(law: Any) -> dict[str, Any]:
    if law is None:
        return {}
    return {local.getId(): local for local in (*law.getListOfLocalParameters(), *law.getListOfParameters())}


class Scope:
    """Resolves names under one reading, and gathers the rates that they lead to.

    A parameter or a boundary species is a rate, with the value that the file states. A compartment is a number.
    """

    def __init__(self, sbml: Any, reading: Reading, rename: Rename, labels: dict[str, str]) -> None:
        self.sbml, self.rename = sbml, rename
        self.rates: dict[str, sp.Rational] = {}
        self.notes: list[str] = []
        self.functions = {function.getId(): function for function in sbml.getListOfFunctionDefinitions()}
        self.rules = {rule.getVariable(): rule.getMath() for rule in sbml.getListOfRules()}
        self.starts = {a.getSymbol(): a.getMath() for a in sbml.getListOfInitialAssignments()}
        self.species = {species.getId(): species for species in sbml.getListOfSpecies()}
        self.parameters = {parameter.getId(): parameter for parameter in sbml.getListOfParameters()}
        self.compartments = {compartment.getId(): compartment for compartment in sbml.getListOfCompartments()}
        self.reactions = {reaction.getId(): reaction for reaction in sbml.getListOfReactions()}
        sides = (side for r in sbml.getListOfReactions() for side in (r.getListOfReactants(), r.getListOfProducts()))
        self.references = {ref.getId(): ref for side in sides for ref in side if ref.isSetId()}
        self._elements = {**self.species, **self.parameters, **self.compartments, **self.references}
        self._locals = self._name_locals()
        names = {rename(key): element.getName() for key, element in self._elements.items()}
        self.labels = unique_labels(names, names | labels)
        self.held = {self._identify(word, "species", self.species) for word in reading.hold}
        self.given = {self._identify(word, "rate or species", self._elements): x for word, x in reading.values.items()}
        self._check_choices()
        self._resolving: list[str] = []
        self._resolved: dict[tuple[str, bool], sp.Expr] = {}

    def _name_locals(self) -> dict[tuple[str, str], str]:
        """The local k of reaction R is the rate R_k, with as many more _ as make it the only one."""
        found = {}
        for reaction, source in self.reactions.items():
            for name, local in local_parameters(source.getKineticLaw()).items():
                unique = f"{reaction}_{name}"
                while unique in self._elements or unique in self.reactions or unique in self.functions:
                    unique += "_"
                found[reaction, name], self._elements[unique] = unique, local
        return found

    def _identify(self, word: str, kind: str, among: dict[str, Any]) -> str:
        known = {self.rename(key): key for key in among if not key.startswith(("_J", "default_compartment"))}
        known |= {self.rename(key): key for key in self._locals.values() if key in among}
        labelled = {self.labels[name]: key for name, key in known.items() if name in self.labels}
        if word not in known and word not in labelled:
            sharing = [name for name, key in known.items() if among[key].getName() == word]
            if sharing:
                raise InputError(f"{word!r} is the name of several things; use one of the ids {', '.join(sharing)}")
            raise unknown(kind, word, (self.labels.get(name, name) for name in known))
        return known.get(word) or labelled[word]

    def _check_choices(self) -> None:
        for key in sorted((self.held | self.given.keys()) & self.rules.keys()):
            sources = ", ".join(sorted(map(self.rename, _names_in(self.rules[key])))) or "its formula"
            raise InputError(f"{self.rename(key)} is fixed by an assignment rule, from {sources}")
        for key, value in self.given.items():
            if key in self.species and value < 0:
                raise InputError(f"the initial amount of {self.rename(key)} is negative: {value}")
            if key not in self.species and key not in self.compartments and key not in self.references:
                element = self._elements[key]
                unsigned = key not in self.starts and element.isSetValue() and element.getValue() >= 0
                require_sign(self.rename(key), value, sp.S.One if unsigned else -sp.S.One)

    def formula(self, tree: Any, lookup: Lookup | None = None) -> sp.Expr:
        return number(from_tree(tree, lookup or self.value, self.functions))

    def lookup_in(self, reaction: Any, at_start: bool = False) -> Lookup:
        """Inside a rate law, a local parameter hides any other thing of its name."""

        def lookup(name: str) -> sp.Expr:
            local = self._locals.get((reaction.getId(), name))
            return self.value(name, at_start) if local is None else self._parameter(local)

        return lookup

    def _definition(self, name: str, tree: Any, at_start: bool, lookup: Lookup | None = None) -> sp.Expr:
        if name in self._resolving:
            raise InputError(f"{self.rename(name)} is defined in terms of itself")
        if tree is None:
            raise InputError(f"the rule for {self.rename(name)} has no formula")
        if (name, at_start) not in self._resolved:
            self._resolving.append(name)
            try:
                self._resolved[name, at_start] = self.formula(tree, lookup or (lambda x: self.value(x, at_start)))
            finally:
                self._resolving.pop()
        return self._resolved[name, at_start]

    def _rate(self, key: str, value: sp.Rational) -> sp.Expr:
        self.rates[self.rename(key)] = value
        return sp.Symbol(self.rename(key))

    def _parameter(self, key: str) -> sp.Expr:
        shown, element = self.rename(key), self._elements.get(key)
        if key in self.given:
            return self._rate(key, self.given[key])
        if key in self.starts:
            value = self._definition(key, self.starts[key], True)
            return self._rate(key, value) if value.is_Rational else value
        if element is None:
            raise InputError(f"{shown} is not declared")
        if not element.isSetValue():
            raise InputError(f"rate {shown} has no value; give it one in the file, or pass --set {shown}=VALUE")
        return self._rate(key, exact(element.getValue(), f"rate {shown}"))

    def _size(self, key: str) -> sp.Expr:
        shown, compartment = self.rename(key), self.compartments[key]
        if key in self.given or key in self.starts:
            size = self.given[key] if key in self.given else self._definition(key, self.starts[key], True)
        elif compartment.isSetSize():
            size = exact(compartment.getSize(), f"the size of {shown}")
        else:
            self.notes.append(f"compartment {shown} has no size; assuming 1")
            size = sp.S.One
        if size.is_nonpositive:
            raise InputError(f"compartment {shown} needs a positive size; pass --set {shown}=1 for a unit one")
        return size

    def stoichiometry(self, key: str) -> sp.Expr:
        if key in self.given or key in self.starts:
            return self.given[key] if key in self.given else self._definition(key, self.starts[key], True)
        if not self.references[key].isSetStoichiometry():
            self.notes.append(f"the stoichiometry {self.rename(key)} has no value; assuming 1")
            return sp.S.One
        return exact(self.references[key].getStoichiometry(), f"the stoichiometry {self.rename(key)}")

    def volume(self, species: Any, at_start: bool = False) -> sp.Expr:
        """What divides the amount to give the value of the species in a formula."""
        if species.getHasOnlySubstanceUnits():
            return sp.S.One
        if (compartment := self.compartments.get(species.getCompartment())) is None:
            raise InputError(f"species {self.rename(species.getId())} is in no declared compartment")
        return (
            sp.S.One if compartment.getSpatialDimensionsAsDouble() == 0 else self.value(compartment.getId(), at_start)
        )

    def stated_start(self, species: Any) -> tuple[sp.Expr, sp.Expr] | None:
        """The start as the file states it, and the factor that makes it an amount. --set replaces the first."""
        key, what = species.getId(), f"the initial amount of {self.rename(species.getId())}"
        if key in self.starts:
            stated = self.given[key] if key in self.given else self._definition(key, self.starts[key], True)
            return stated, self.volume(species, True)
        if species.isSetInitialAmount():
            return self.given[key] if key in self.given else exact(species.getInitialAmount(), what), sp.S.One
        if species.isSetInitialConcentration():
            stated = self.given[key] if key in self.given else exact(species.getInitialConcentration(), what)
            return stated, self.value(species.getCompartment(), True)
        return (self.given[key], self.volume(species, True)) if key in self.given else None

    def is_fixed(self, species: Any) -> bool:
        key = species.getId()
        return species.getBoundaryCondition() or species.getConstant() or key in self.rules or key in self.held

    def _species_value(self, species: Any, at_start: bool) -> sp.Expr:
        key, fixed = species.getId(), self.is_fixed(species)
        if not (at_start or fixed):
            return sp.Symbol(self.rename(key)) / self.volume(species)
        if key in self._resolving and key not in self.starts:
            raise InputError(f"{self.rename(key)} is defined in terms of itself")
        start = self.stated_start(species)
        if start is None and fixed and key not in self.held:
            self.notes.append(f"the boundary species {self.rename(key)} has no value; assuming 0")
        stated, factor = start or (sp.S.Zero, sp.S.One)
        if fixed and stated.is_Rational:
            stated = self._rate(key, stated)
        return stated * factor / self.volume(species, at_start)

    def value(self, name: str, at_start: bool = False) -> sp.Expr:
        """What a name means in a formula. A reaction's name is its rate."""
        if name in self.rules:
            return self._definition(name, self.rules[name], at_start)
        if name in self.species:
            return self._species_value(self.species[name], at_start)
        if name in self.compartments:
            return self._size(name)
        if name in self.references:
            return self.stoichiometry(name)
        if name in self.reactions:
            law = self.reactions[name].getKineticLaw()
            if law is None or not law.isSetMath():
                return sp.S.Zero
            return self._definition(name, law.getMath(), at_start, self.lookup_in(self.reactions[name], at_start))
        return self._parameter(name)

    def has_usable_value(self, key: str) -> bool:
        """Whether a parameter that nothing uses can still be kept as a rate."""
        parameter = self.parameters[key]
        size = abs(parameter.getValue()) if parameter.isSetValue() else math.nan
        return key in self.rules or key in self.starts or key in self.given or size == 0 or 1e-100 <= size <= 1e100
