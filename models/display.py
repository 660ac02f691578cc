"""A model as mathematics."""

from typing import TYPE_CHECKING

import sympy as sp

from .names import Name
from .reaction import Reaction, Side

if TYPE_CHECKING:
    from .model import Model


def _scheme(model: "Model", reaction: Reaction) -> str:
    def shown(formula: sp.Expr) -> str:
        return str(sp.latex(model.named(formula), mul_symbol=r"\,"))

    def terms(side: Side) -> list[str]:
        return [shown(amount * sp.Symbol(name)) for name, amount in side]

    left, right = terms(reaction.reactants), terms(reaction.products)
    if burst := reaction.burst:
        right.append(rf"\mathrm{{Geom}}({shown(burst.mean)})\,{shown(sp.Symbol(burst.species))}")
    before, after = (" + ".join(side) or r"\emptyset" for side in (left, right))
    return rf"{before} \xrightarrow{{{shown(reaction.law)}}} {after}"


def reaction_lines(model: "Model") -> list[sp.Basic]:
    """Each reaction with its propensity over the arrow, as a symbol that prints so."""
    return [Name(str(reaction), _scheme(model, reaction)) for reaction in model.reactions]
