"""Write a model back as Antimony or SBML."""

import re
from itertools import count
from typing import Any

import sympy as sp

from .formula import formula_text, parse_tree
from .model import Model, number_text
from .names import AMOUNT_SUFFIX
from .reaction import Reaction, side_text


def _identifier(model: Model) -> str:
    """The model's name, made safe and different from every keyword and every name inside it."""
    name = "model_" + "".join(c if c.isascii() and c.isalnum() else "_" for c in model.name.removeprefix("model_"))
    while name in {*model.rates, *model.initial, *model.observables}:
        name += "_"
    return name


def _is_boundary(model: Model, name: str) -> bool:
    """Whether a rate is also reported, as itself."""
    return name in model.rates and model.observables.get(name) == sp.Symbol(name)


def _rules(model: Model) -> dict[str, str]:
    """The name to write for each observable that needs a rule.

    A boundary species given as a concentration is a rate, and an amount of the same name. A file needs two names.
    """
    ruled = [name for name in model.observables if not _is_boundary(model, name)]
    return {name: name + AMOUNT_SUFFIX if name in model.rates else name for name in ruled}


def _burst_names(model: Model) -> dict[int, str]:
    """A name of its own for the stoichiometry of each reaction, by its number, that has a burst."""
    taken = {*model.rates, *model.initial, *model.observables}
    free = (name for i in count(1) if (name := f"burst{i}") not in taken)
    return {number: next(free) for number, reaction in enumerate(model.reactions, 1) if reaction.burst}


def _products(reaction: Reaction, stoichiometry: str | None) -> str:
    burst = f"{stoichiometry} {reaction.burst.species}" if reaction.burst else ""
    return " + ".join(filter(None, [side_text(reaction.products), burst]))


def _draw(reaction: Reaction) -> str:
    assert reaction.burst is not None
    return f"geometric({formula_text(reaction.burst.mean)})"


def to_antimony(model: Model) -> str:
    """Antimony, in amounts. A burst is a named stoichiometry `n := geometric(mean)`; other tools see its mean.

    Parameters
    ==========
    model : Model
        The reactions.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> print(to_antimony(load("telegraph")).splitlines()[2])
      S0 => S0 + X; S0*g
    """
    from .antimony_reader import BURST_DEFINITION, spelling

    boundary = [f"${name}" for name in model.observables if _is_boundary(model, name)]
    rules, bursts = _rules(model), _burst_names(model)
    lines = [", ".join([*model.initial, *boundary, *rules.values()])]
    for number, reaction in enumerate(model.reactions, 1):
        products = _products(reaction, bursts.get(number))
        lines.append(f"{side_text(reaction.reactants)} => {products}; {formula_text(reaction.law)}")
    lines += [f"{name} := {_draw(model.reactions[number - 1])}" for number, name in bursts.items()]
    lines += [f"{name} := {formula_text(model.observables[key])}" for key, name in rules.items()]
    lines += [f"{name} = {formula_text(value)}" for name, value in model.initial.items()]
    lines += [f"{name} = {number_text(value)}" for name, value in model.rates.items()]
    spelt = spelling([*model.initial, *model.rates, *model.observables])
    lines = [re.sub(r"(?<![\w.])[A-Za-z_]\w*\b(?!\()", lambda word: spelt.get(word[0], word[0]), x) for x in lines]
    lines[0] = f"substanceOnly species {lines[0]}"
    lines += [f'{spelt.get(name, name)} is "{label}"' for name, label in model.labels.items()]
    body = [f"model {_identifier(model)}", *(f"  {line.strip()}" for line in lines), "end", ""]
    return "\n".join([BURST_DEFINITION] * bool(bursts) + body)


def to_sbml(model: Model) -> str:
    """SBML level 3, version 2, in amounts.

    Parameters
    ==========
    model : Model
        The reactions.

    Examples
    ========
    >>> from geneswitch.models import from_text, load
    >>> from_text(to_sbml(load("general"))) == load("general")
    True
    """
    import libsbml

    document = libsbml.SBMLDocument(3, 2)
    sbml = document.createModel()

    def fill(element: Any, **attributes: object) -> Any:
        for attribute, value in attributes.items():
            getattr(element, f"set{attribute}")(value)
        return element

    def assign(element: Any, attribute: str, value: sp.Expr) -> None:
        if value.is_Rational and "/" not in number_text(value):
            fill(element, **{attribute: float(value)})
        else:
            fill(sbml.createInitialAssignment(), Symbol=element.getId(), Math=parse_tree(formula_text(value)))

    def species(name: str, boundary: bool) -> Any:
        flags = {"HasOnlySubstanceUnits": True, "BoundaryCondition": boundary, "Constant": False}
        return fill(sbml.createSpecies(), Id=name, Compartment=cell, **flags)

    cell = f"{_identifier(model)}_cell"
    fill(sbml, Id=_identifier(model))
    fill(sbml.createCompartment(), Id=cell, Size=1.0, Constant=True, SpatialDimensions=3)
    for name, amount in model.initial.items():
        assign(species(name, False), "InitialAmount", amount)
    for name, value in model.rates.items():
        if _is_boundary(model, name):
            assign(species(name, True), "InitialAmount", value)
        else:
            assign(fill(sbml.createParameter(), Id=name, Constant=True), "Value", value)
    for key, name in _rules(model).items():
        species(name, True)
        fill(sbml.createAssignmentRule(), Variable=name, Math=parse_tree(formula_text(model.observables[key])))
    for name, label in model.labels.items():
        fill(sbml.getElementBySId(name), Name=label)
    if bursts := _burst_names(model):
        fill(sbml.createFunctionDefinition(), Id="geometric", Math=libsbml.parseL3Formula("lambda(mean, mean)"))
    for number, reaction in enumerate(model.reactions, 1):
        written = fill(sbml.createReaction(), Id=f"{_identifier(model)}_reaction{number}", Reversible=False)
        for create, side in ((written.createReactant, reaction.reactants), (written.createProduct, reaction.products)):
            for name, amount in side:
                fill(create(), Species=name, Stoichiometry=float(amount), Constant=True)
        if reaction.burst:
            fill(written.createProduct(), Id=bursts[number], Species=reaction.burst.species, Constant=False)
            fill(sbml.createAssignmentRule(), Variable=bursts[number], Math=parse_tree(_draw(reaction)))
        for name in sorted({s.name for s in reaction.law.free_symbols} - reaction.names):
            if sbml.getSpecies(name) is not None:
                fill(written.createModifier(), Species=name)
        fill(written.createKineticLaw(), Math=parse_tree(formula_text(reaction.law)))
    return libsbml.writeSBMLToString(document)
