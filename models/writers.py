"""Write a model back as Antimony or SBML."""

from typing import Any

import sympy as sp

from .errors import OutOfReach
from .formula import formula_text, parse_tree
from .model import Model, number_text
from .reaction import side_text


def _refuse_bursts(model: Model) -> None:
    for reaction in model.reactions:
        if reaction.burst:
            raise OutOfReach(f"reaction '{reaction}' has a burst, which Antimony and SBML cannot express")


def _identifier(model: Model) -> str:
    """The model's name, made safe and different from every keyword and every name inside it."""
    name = "model_" + "".join(c if c.isascii() and c.isalnum() else "_" for c in model.name.removeprefix("model_"))
    while name in {*model.rates, *model.initial, *model.observables}:
        name += "_"
    return name


def _rules(model: Model) -> dict[str, sp.Expr]:
    """Observables other than the boundary species, which are rates that report themselves."""
    return {name: value for name, value in model.observables.items() if name not in model.rates}


def to_antimony(model: Model) -> str:
    _refuse_bursts(model)
    boundary = [f"${name}" for name in model.observables if name in model.rates]
    lines = [f"substanceOnly species {', '.join([*model.initial, *boundary, *_rules(model)])}"]
    for reaction in model.reactions:
        lines.append(f"{side_text(reaction.reactants)} => {side_text(reaction.products)}; {formula_text(reaction.law)}")
    lines += [f"{name} := {formula_text(value)}" for name, value in _rules(model).items()]
    lines += [f"{name} = {formula_text(value)}" for name, value in model.initial.items()]
    lines += [f"{name} = {number_text(value)}" for name, value in model.rates.items()]
    return "\n".join([f"model {_identifier(model)}", *(f"  {line.strip()}" for line in lines), "end", ""])


def to_sbml(model: Model) -> str:
    """SBML level 3, version 2, in amounts."""
    import libsbml

    _refuse_bursts(model)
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
        if name in model.observables:
            assign(species(name, True), "InitialAmount", value)
        else:
            assign(fill(sbml.createParameter(), Id=name, Constant=True), "Value", value)
    for name, value in _rules(model).items():
        species(name, True)
        fill(sbml.createAssignmentRule(), Variable=name, Math=parse_tree(formula_text(value)))
    for number, reaction in enumerate(model.reactions, 1):
        written = fill(sbml.createReaction(), Id=f"{_identifier(model)}_reaction{number}", Reversible=False)
        for create, side in ((written.createReactant, reaction.reactants), (written.createProduct, reaction.products)):
            for name, amount in side:
                fill(create(), Species=name, Stoichiometry=float(amount), Constant=True)
        for name in sorted({s.name for s in reaction.law.free_symbols} - reaction.names):
            if sbml.getSpecies(name) is not None:
                fill(written.createModifier(), Species=name)
        fill(written.createKineticLaw(), Math=parse_tree(formula_text(reaction.law)))
    return libsbml.writeSBMLToString(document)
