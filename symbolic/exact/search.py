"""Find a model's exact law, by trying each method in the order in which a textbook would prefer its result."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import sympy as sp

from ...models import Model, OutOfReach
from ..notation.display import Displayed
from ..notation.symbols import time
from .form import Form, Method
from .independent import independent_law
from .networks import network_law, network_law_in_time
from .one_count import closed_law, implicit_law
from .one_step import one_step_law
from .poisson import poisson_product


def _methods(model: Model, in_time: bool) -> dict[str, Method]:
    """By the words that introduce each one's reason for failing."""
    if in_time:
        in_parts = partial(independent_law, solve=partial(derived, in_time=True))
        copies = sum(model.occupancy[model.initial_state].values())
        return ({"in parts": in_parts} if copies > 1 else {}) | {
            "as a network": network_law_in_time,
            "in parts": in_parts,
        }
    single = len(model.species) == 1
    joint: dict[str, Method] = {
        "in parts": partial(independent_law, solve=derived),
        **({"as one ODE": closed_law} if single else {}),
        **({"by detailed balance": one_step_law} if single and len(model.states) == 1 else {}),
        "as a Poisson product": poisson_product,
        "as a network": network_law,
    }
    if single:
        return joint | {"by recurrences": implicit_law}
    return joint | {"for the total count": closed_law, "by recurrences": implicit_law}


@lru_cache(maxsize=64)
def derived(model: Model, at_rates: bool, in_time: bool = False) -> Form:
    reasons: dict[str, str] = {}
    for name, method in _methods(model, in_time).items():
        try:
            return method(model, at_rates)
        except OutOfReach as reason:
            reasons.setdefault(str(reason), name)
    stopped = "; ".join(f"{name}, {reason}" for reason, name in reasons.items() if "no independent" not in reason)
    raise OutOfReach(f"no exact law{' in time' * in_time} was found: {stopped}")


@dataclass(frozen=True, eq=False, repr=False)
class ExactLaw(Displayed):
    """The law for general rates, and the same law derived again with the model's own rates in.

    The second derivation is what gives the right limit at special rates, where the general form is singular.
    """

    model: Model
    in_time: bool
    particular: Form

    time = time

    @cached_property
    def general(self) -> Form:
        """For general rates. Out of reach if those formulas grow too long; `particular` still stands."""
        try:
            return derived(self.model, False, self.in_time)
        except OutOfReach as reason:
            raise OutOfReach(f"the law is known at the model's own rates; for general ones, {reason}") from None

    @property
    def form(self) -> Form:
        """The general form if there is one."""
        try:
            return self.general
        except OutOfReach:
            return self.particular

    @property
    def variables(self) -> dict[str, sp.Symbol]:
        """The z of each species. Where only their total is solved, they share one."""
        return dict(self.particular.variables)

    @property
    def generating_function(self) -> sp.Expr:
        if self.general.variables != self.particular.variables:
            raise OutOfReach("for general rates only the law of the total count is known, which `.general` holds")
        return self.general.total

    @property
    def at_rates(self) -> sp.Expr:
        return self.particular.total

    @property
    def states(self) -> dict[str, sp.Expr]:
        """The generating function of each state."""
        return dict(self.general.states)

    @property
    def probability(self) -> tuple[sp.Basic, ...]:
        """P(N), then what it uses; empty if there is no such formula."""
        return tuple(formula.xreplace(dict(self.general.meanings)) for formula in self.general.step("probability"))

    @property
    def equation(self) -> tuple[sp.Basic, ...]:
        return self.general.step("equation")

    @property
    def recurrences(self) -> tuple[sp.Basic, ...]:
        return self.general.step("recurrences")

    def displayed(self) -> Any:
        return self.form

    def described(self) -> str:
        return f"of {self.model.name}{' in time' * self.in_time}, {self.particular.described()}"


def exact_law(model: Model, in_time: bool = False) -> ExactLaw:
    """The generating function of the counts, derived from the reactions and substituted back into its equation.

        G(z) = sum over states s and counts N of z^N P_s(N)

    It covers one species, or a total that closes, with any number of states; networks of first order, also in time;
    complex balance; one-step processes with rational rates; and products of these. The result has `.variables`,
    `.time`, `.generating_function`, `.at_rates` (for `evalf`) and `.states`. For one count it also has `.probability`,
    `.equation` and `.recurrences`. Where no solution of that equation is a pFq, the general G is left as an unknown
    function, and `.at_rates` evaluates through the recurrence. `OutOfReach` says what stopped each method.

    Parameters
    ==========
    model : Model
        The reactions.
    in_time : bool
        The law at a time after the model's initial state, in place of the stationary one.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> law = exact_law(load("telegraph"))
    >>> law.generating_function
    hyper((u/d,), ((b + u)/d,), g*(z - 1)/d)
    >>> law.at_rates.subs(law.variables["X"], 0).evalf(6)
    0.674068
    """
    return ExactLaw(model, in_time, derived(model, True, in_time))
