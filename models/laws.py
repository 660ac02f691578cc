"""From the rate laws of a deterministic model to propensities."""

from collections.abc import Collection

import sympy as sp

from .operations import unnested
from .reaction import Reaction
from .switch import vanishes_when_short


def _vanishes(law: sp.Expr, name: str, needed: int) -> bool:
    positive = unnested(law).xreplace({symbol: sp.Symbol(symbol.name, positive=True) for symbol in law.free_symbols})
    return vanishes_when_short(positive, sp.Symbol(name, positive=True), needed)


def overdrawn(reaction: Reaction) -> list[str]:
    """The species of which the reaction can take more than there is."""
    return [name for name, _ in reaction.reactants if not _vanishes(reaction.law, name, -reaction.change(name))]


def scaled(law: sp.Expr, species: Collection[str], size: sp.Expr) -> sp.Expr:
    """With `size` molecules to a unit of amount, a rate v(amounts) is the propensity size * v(counts / size)."""
    return size * in_counts(law, species, size)


def in_counts(formula: sp.Expr, species: Collection[str], size: sp.Expr) -> sp.Expr:
    return formula.xreplace({symbol: symbol / size for symbol in formula.free_symbols if symbol.name in species})


def _guarded(reaction: Reaction) -> sp.Expr:
    """Zero wherever a reactant is short."""
    lacking = [(name, amount) for name, amount in reaction.reactants if not _vanishes(reaction.law, name, amount)]
    present = sp.And(*(sp.Symbol(name) >= amount for name, amount in lacking))
    return sp.Piecewise((reaction.law, present), (0, True))


def _combinatorial(reaction: Reaction) -> sp.Expr:
    """For a reactant that takes part s times, a factor A^s counts distinct molecules: A (A - 1) ... (A - s + 1)."""
    law = reaction.law
    for name, amount in reaction.reactants:
        count, factored = sp.Symbol(name), sp.factor_terms(law)
        power = sp.S(factored.as_powers_dict()[count])
        if power.is_Integer and min(power, amount) > 1 and not _vanishes(law, name, amount):
            taken = int(min(power, amount))
            law = sp.Mul(factored / count**taken, *(count - k for k in range(taken)))
    return law


def treated(reaction: Reaction, laws: str) -> Reaction:
    """The reaction with its law read in one of the ways of --laws."""
    if laws == "as-written":
        return reaction
    law = _guarded(reaction) if laws == "guarded" else _combinatorial(reaction)
    return Reaction(reaction.reactants, reaction.products, law, reaction.burst)
