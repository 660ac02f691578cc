"""What geneswitch derives from the reactions, in the shapes that the checks need."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import sympy as sp

from .. import symbolic
from ..models import Model
from ..symbolic.equations.generator import generator, split
from ..symbolic.notation.symbols import at
from .numerics import RATE_SETS, Numbers
from .statements import meaning
from .symbols import N1, N2, names, r0, r1, r2


def function_of(expression: sp.Expr, *variables: sp.Symbol) -> Callable[..., sp.Expr]:
    return lambda *values: at(expression, variables or (N1, N2), values)


class Derived:
    """Each result is derived when a check first needs it."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def numbers(self) -> list[Numbers]:
        return [Numbers(self.model.with_rates(**rates)) for rates in RATE_SETS]

    @cached_property
    def master(self) -> list[sp.Eq]:
        return list(symbolic.master_equations(self.model).values())

    @cached_property
    def pdes(self) -> list[sp.Eq]:
        return list(symbolic.generating_equations(self.model).values())

    def operator(self, state: int, function: sp.FunctionClass, *held: sp.Symbol) -> sp.Expr:
        """L_state at u = 0, applied to a function of the counts and of any further arguments."""
        own, unperturbed = f"S{state}", split(self.model)[0]
        return unperturbed.on_lattice(own, lambda other: function(N1, N2, *held) * int(other == own))

    def switching(self, state: int, probability: Callable[[str], sp.Expr]) -> sp.Expr:
        """The terms of the master equation in which the switch moves."""
        return generator(self.model).only(lambda t: t.switches).on_lattice(f"S{state}", probability)

    @cached_property
    def slow(self) -> Any:
        return symbolic.slow_limit(self.model)

    @cached_property
    def fast(self) -> Any:
        return symbolic.fast_limit(self.model)

    def in_fast_limit(self, expression: Any) -> Any:
        weights = {names.function("r", state): function_of(r) for state, r in self.fast.conditional.items()}
        return meaning(expression, weights).xreplace(self.fast.ratios)

    @cached_property
    def hierarchy(self) -> Any:
        return symbolic.moment_hierarchy(self.model, 2)

    def moment_equation(self, state: int, powers: tuple[int, int]) -> sp.Eq:
        return self.hierarchy.equations[list(self.hierarchy.rows).index((f"S{state}", powers))]

    def symmetric(self, expression: sp.Expr) -> sp.Expr:
        """Use the derived symmetry, and normalisation."""
        identities = {identity.lhs: identity.rhs for identity in self.hierarchy.identities}
        return expression.xreplace({r0: 1 - r1 - r2}).xreplace(identities)

    @cached_property
    def _stationary(self) -> dict[sp.Symbol, sp.Expr]:
        equations = [self.symmetric(e.rhs) for e in symbolic.moment_hierarchy(self.model, 1).equations]
        unknowns = sp.Tuple(*equations).free_symbols - set(self.model.symbols.values())
        return sp.solve(equations, list(sp.ordered(unknowns)), dict=True)[0]

    def stationary(self, expression: sp.Expr) -> sp.Expr:
        """Use the general solution of the stationary equations of order one."""
        return self.symmetric(expression).xreplace(self._stationary)

    @cached_property
    def mean_field(self) -> Any:
        return symbolic.mean_field(self.model)

    def in_mean_field(self, expression: sp.Expr) -> sp.Expr:
        """In terms of the conditional mean x alone."""
        identities = {identity.lhs: identity.rhs for identity in self.hierarchy.identities}
        return expression.xreplace(identities).xreplace({e.lhs: e.rhs for e in self.mean_field.moments})

    @cached_property
    def series(self) -> Any:
        return symbolic.perturbation_series(self.model, 2)

    def source(self, state: int, n: object, previous: object) -> sp.Expr:
        return self.series.scheme.lattice_source(f"S{state}", n, previous)

    def in_zeroth_order(self, expression: sp.Expr) -> sp.Expr:
        known = {e.lhs.func: function_of(e.rhs, *e.lhs.args) for e in self.series.zeroth_order}
        mirror = self.series.scheme.image({"S1": self.series.zeroth_order[1].rhs}, "S2", (N1, N2))
        return meaning(expression, known | {names.function("P", "S2", 0): function_of(mirror)})

    def state(self, state: int) -> Any:
        return symbolic.characteristics(self.model, f"S{state}")

    @cached_property
    def greens(self) -> list[Any]:
        return [symbolic.green_function(self.model, state) for state in ("S0", "S1")]

    @cached_property
    def first_order(self) -> Any:
        return symbolic.first_order(self.model)

    @cached_property
    def matrices(self) -> Any:
        return symbolic.matrix_form(self.model)

    @cached_property
    def coupling(self) -> sp.Matrix:
        return self.matrices.coupling
