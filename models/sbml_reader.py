"""Assemble a model from an SBML document, and propose other readings of one that cannot stand as it is."""

from dataclasses import replace
from typing import Any

import sympy as sp

from .errors import MAX_COUNT, AbsentSwitch, BelowZero, InputError, place
from .laws import in_counts, overdrawn, treated
from .model import Model
from .names import AMOUNT_SUFFIX, exact, natural_order
from .operations import substituted
from .reaction import Reaction
from .reading import Mendable, Notes, Reading, Remedy, read
from .sbml_reactions import ReactionReader
from .sbml_scope import Rename, Scope
from .sbml_units import declared_moles

# A start this close to a whole number, relative to it, is that number spoilt by a tool's rounding.
_ROUNDING = sp.Rational(1, 10**9)
_SIZES_TO_SUGGEST = [10**power for power in range(1, 7)]


def _empty_sites(reactions: list[Reaction], empty: set[str]) -> list[str]:
    """One species of each group that only turn into each other: the one that makes something, if any does."""
    groups = {name: {name} for name in empty}
    for reaction in reactions:
        linked = set().union(*(groups[name] for name in reaction.names & empty if reaction.change(name)))
        groups |= dict.fromkeys(linked, linked)
    felt = [(reaction, {symbol.name for symbol in reaction.law.free_symbols}) for reaction in reactions]
    active = {name for reaction, names in felt for name in names if not reaction.change(name)}
    members = {tuple(sorted(group, key=natural_order)) for group in groups.values() if len(group) > 1}
    return [min(group, key=lambda name: name not in active) for group in sorted(members)]


class _Assembly:
    def __init__(self, sbml: Any, reading: Reading, rename: Rename, labels: dict[str, str]) -> None:
        self.sbml, self.reading, self.size = sbml, reading, reading.size or sp.S.One
        self.scope = Scope(sbml, reading, rename, labels)
        self.reader = ReactionReader(self.scope, reading)
        self.reactions: list[Reaction] = []
        for source in sbml.getListOfReactions():
            with place(f"reaction {self._describe(source)}"):
                self.reactions += self.reader.one_way(source, self._describe(source))
        self.reacting = set().union(*(reaction.names for reaction in self.reactions))

    def _describe(self, source: Any) -> str:
        if not source.getId().startswith("_J"):
            return source.getId()
        sides = source.getListOfReactants(), source.getListOfProducts()
        return repr(" -> ".join(" + ".join(self.scope.rename(r.getSpecies()) for r in side) for side in sides).strip())

    def _value(self, formula: sp.Expr) -> sp.Expr:
        return substituted(formula, {sp.Symbol(name): value for name, value in self.scope.rates.items()})

    def _moles(self) -> tuple[str, float | None, bool] | None:
        for key, species in self.scope.species.items():
            if self.scope.rename(key) in self.reacting and species.getCompartment() in self.scope.compartments:
                compartment = self.scope.compartments[species.getCompartment()]
                volume = compartment.getSize() if compartment.getSize() > 0 else 1.0
                if (found := declared_moles(self.sbml, species, volume)) is not None:
                    return found
        return None

    def _sized(self, size: object, purpose: str) -> Remedy:
        return Remedy(replace(self.reading, size=exact(f"{size:.9g}")), purpose)

    def _note_units(self) -> None:
        if self.reading.size is None and (moles := self._moles()) is not None:
            unit, size, implied = moles
            how = "--size N, with N the number of molecules in one unit of amount, converts them"
            if size is not None:
                words = self._sized(size, "").reading.words_beyond(self.reading)
                how = f"pass {words} to count molecules" + ("" if implied else " in a cell of one femtolitre")
            self.scope.notes.append(f"amounts are in {unit}, but are read as numbers of molecules; {how}")

    def _starts(self) -> dict[str, sp.Expr]:
        """Whole numbers of molecules. Only with a size given is a start rounded by more than a tool's error."""
        scope, starts, fractions = self.scope, dict[str, sp.Expr](), {}
        for key, species in scope.species.items():
            name = scope.rename(key)
            if scope.is_fixed(species):
                continue
            if (stated := scope.stated_start(species)) is None:
                starts |= {} if name in self.reacting else {name: sp.S.Zero}
                continue
            starts[name] = amount = self.size * stated[0] * stated[1]
            with place(f"the initial amount of {name}"):
                value = self._value(amount)
            if value.is_Integer or not (value.is_nonnegative and value <= MAX_COUNT):
                continue
            nearest = sp.floor(value + sp.S.Half)
            if self.reading.size is None and not abs(value - nearest) <= _ROUNDING * nearest:
                fractions[name] = value
            starts[name] = sp.floor(amount + sp.S.Half)
            scope.notes.append(f"the initial amount of {name}, {float(value)!r} molecules, is rounded to {nearest}")
        for name, value in fractions.items():
            fault = f"the initial amount of {name} must be a whole number of molecules, not {float(value):.8g}"
            raise Mendable(fault, self._size_remedy(list(fractions.values())))
        return starts

    def _size_remedy(self, fractions: list[sp.Expr]) -> Remedy:
        moles = self._moles()
        if moles is not None and moles[1] is not None and moles[2]:
            return self._sized(moles[1], f"turn {moles[0]} into molecules")
        exact_sizes = [size for size in _SIZES_TO_SUGGEST[:3] if all((size * x).is_Integer for x in fractions)]
        size = min(exact_sizes or [size for size in _SIZES_TO_SUGGEST if size * max(fractions) >= 10] or [1])
        if max(fractions) < 1e-5:
            size = 10 ** int(1 - sp.floor(sp.log(max(fractions), 10)))
        return self._sized(size, f"count {size:g} molecules to a unit of amount (the noise depends on that number)")

    def _observables(self) -> dict[str, sp.Expr]:
        """Boundary species in molecules, and the rules that depend on a species in the file's own units."""
        scope, found = self.scope, {}
        fixed = [key for key, species in scope.species.items() if scope.is_fixed(species)]
        for key in (*fixed, *filter(scope.has_usable_value, scope.parameters)):
            species = scope.species.get(key)
            if key in self.reader.drawn or (species and key not in scope.rules and not scope.stated_start(species)):
                continue
            try:
                value = scope.value(key) * (self.size * scope.volume(species) if species else 1)
            except InputError as error:
                scope.notes.append(f"{scope.rename(key)}, which no reaction needs, is left out: {error}")
                continue
            if species or {symbol.name for symbol in value.free_symbols} - scope.rates.keys():
                found[scope.rename(key).removesuffix(AMOUNT_SUFFIX)] = in_counts(value, self.reader.counted, self.size)
        return found

    def _note_compartments(self) -> None:
        for key in self.scope.compartments.keys() & self.scope.rules.keys():
            if changing := sorted({symbol.name for symbol in self.scope.value(key).free_symbols} & self.reader.counted):
                self.scope.notes.append(
                    f"the size of compartment {self.scope.rename(key)} changes with {', '.join(changing)}; "
                    "as it does, the amounts in it stay and the concentrations change"
                )

    def _law_remedies(self, starts: dict[str, sp.Expr]) -> list[Remedy]:
        """For reactions that fire without their reactants: hold a pool, count distinct molecules, or stop them."""
        faulty = [(reaction, names) for reaction in self.reactions if (names := overdrawn(reaction))]
        felt = {symbol.name for reaction in self.reactions for symbol in reaction.law.free_symbols}
        lost = {name for reaction, names in faulty if not (reaction.products or reaction.burst) for name in names}
        pools = sorted({name for _, names in faulty for name in names} - felt - lost, key=natural_order)
        guard = Remedy(replace(self.reading, laws="guarded"), "stop a reaction that lacks its reactants")
        if pools:
            shown = [self.scope.labels.get(name, name) for name in pools]
            purpose = f"keep {' and '.join(shown)} constant, as a source that never runs out"
            hold = Remedy(replace(self.reading, hold=(*self.reading.hold, *shown)), purpose)
            # A guard on an empty pool would only switch its reaction off.
            return [hold, guard] if all(starts.get(name) for name in pools) else [hold]
        if self.reading.laws == "as-written":
            distinct = replace(self.reading, laws="combinatorial")
            trial = _Assembly(self.sbml, distinct, self.scope.rename, self.scope.labels)
            if not any(overdrawn(treated(reaction, distinct.laws)) for reaction in trial.reactions):
                return [Remedy(distinct, "read a power such as A^2 as the number of pairs A*(A - 1)")]
        return [guard] if self.reading.laws != "guarded" else []

    def _gene_remedy(self, empty: set[str]) -> Remedy | None:
        names = [self.scope.labels.get(name, name) for name in _empty_sites(self.reactions, empty)]
        reading = self.reading.with_values(dict.fromkeys(names, 1))
        return Remedy(reading, "give each gene one copy") if names and self.reading.size is None else None

    def _built(self, name: str, starts: dict[str, sp.Expr], observables: dict[str, sp.Expr]) -> Model:
        # A rate that fixes a stoichiometry becomes a number, so that changing it later cannot be half done.
        fixed = {sp.Symbol(key): self.scope.rates[key] for key in self.reader.frozen}
        rates = {key: value for key, value in self.scope.rates.items() if key not in self.reader.frozen}
        reactions = [reaction.at(fixed) for reaction in self.reactions] if fixed else self.reactions
        starts, observables = (
            {key: substituted(x, fixed) for key, x in part.items()} for part in (starts, observables)
        )
        return Model(reactions, rates, starts, name, observables, labels=self.scope.labels, idle=starts)

    def model(self, name: str) -> tuple[Model, Notes]:
        starts, observables = self._starts(), self._observables()
        self._note_units()
        self._note_compartments()
        try:
            model = self._built(name, starts, observables)
        except BelowZero as fault:
            raise Mendable(fault, *self._law_remedies(starts)) from None
        except AbsentSwitch as fault:
            trial = self._built(name, dict.fromkeys(self.reacting, sp.S.Zero) | starts, observables)
            sites = set(trial.occupancy[trial.initial_state])
            alone = Remedy(self.reading.with_values(dict.fromkeys(sorted(sites), 1)), "give each gene one copy")
            raise Mendable(fault, self._gene_remedy(sites) or alone) from None
        sites = set(model.occupancy[model.initial_state])
        empty = {site for site in sites if not any(held[site] for held in model.occupancy.values())}
        if (remedy := self._gene_remedy(empty)) is not None:
            absent = model.labelled(", ".join(sorted(empty, key=natural_order)))
            return model, [*self.scope.notes, Mendable(f"{absent} never have a molecule, and so never react", remedy)]
        return model, [*self.scope.notes]


def read_document(
    parsed: tuple[Any, list[str]],
    name: str,
    reading: Reading,
    rename: Rename = str,
    labels: dict[str, str] | None = None,
) -> Model:
    """`parsed` is a document with its notes. `rename` maps its ids to the model's names."""
    document, notes = parsed
    sbml = document.getModel()
    title = rename(sbml.getId() if sbml.getId() not in ("", "__main") else name)

    def reader(choice: Reading) -> tuple[Model, Notes]:
        model, assumed = _Assembly(sbml, choice, rename, labels or {}).model(title)
        return model, [*notes, *assumed]

    return read(reader, reading)
