"""The built-in models. They share the rates that Venegas-Ortiz and Evans use for E. coli."""

from collections.abc import Callable

import sympy as sp

from .model import Model
from .reaction import Reaction

_RATES = {"g": "0.05", "d": "0.005", "b": "0.1", "u": "0.005"}


def _mass_action(reactants: str, products: str, rate: str) -> Reaction:
    return Reaction(reactants, products, sp.Mul(*map(sp.Symbol, [rate, *reactants.split(" + ")])))


def _repression(free: str, bound: str, protein: str) -> list[Reaction]:
    return [
        _mass_action(f"{free} + {protein}", bound, "b"),
        _mass_action(bound, f"{free} + {protein}", "u"),
        _mass_action(protein, "", "d"),
    ]


def _expression(gene: str, protein: str) -> Reaction:
    return _mass_action(gene, f"{gene} + {protein}", "g")


def _toggling() -> list[Reaction]:
    return [_mass_action("S0", "S1", "b"), _mass_action("S1", "S0", "u"), _mass_action("X", "", "d")]


def exclusive() -> Model:
    """Two proteins compete for one site, and the bound one represses the other."""
    reactions = []
    for bound, protein in (("S1", "X1"), ("S2", "X2")):
        reactions += [_expression("S0", protein), _expression(bound, protein), *_repression("S0", bound, protein)]
    return Model(reactions, _RATES, {"S0": 1}, "exclusive")


def general() -> Model:
    """Two genes repress each other, each at its own site (A for X1, B for X2; 0 is free)."""
    reactions = [_expression("A0", "X1"), _expression("B0", "X2")]
    reactions += _repression("A0", "A1", "X2") + _repression("B0", "B1", "X1")
    return Model(reactions, _RATES, {"A0": 1, "B0": 1}, "general")


def telegraph() -> Model:
    """One gene turns off (S1) at rate b and on (S0) at rate u, whatever its protein does."""
    return Model([_expression("S0", "X"), *_toggling()], _RATES, {"S0": 1}, "telegraph")


def self_repressor() -> Model:
    """One gene is silenced (S1) while its own protein is bound."""
    return Model([_expression("S0", "X"), *_repression("S0", "S1", "X")], _RATES, {"S0": 1}, "self-repressor")


def bursty() -> Model:
    """The telegraph gene, making its protein in geometric bursts of mean size m."""
    g, on, m = sp.symbols("g S0 m")
    burst = Reaction("S0", "S0", g * on, burst=("X", m))
    return Model([burst, *_toggling()], {**_RATES, "m": 4}, {"S0": 1}, "bursty")


BUILT_IN: dict[str, Callable[[], Model]] = {
    "exclusive": exclusive,
    "general": general,
    "telegraph": telegraph,
    "self-repressor": self_repressor,
    "bursty": bursty,
}
