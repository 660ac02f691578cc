"""The immutable model."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import sympy as sp

from .errors import MAX_COUNT, MAX_EXPONENT, InputError, unknown
from .formula import formula, formula_text
from .jumps import JumpLaw
from .names import Name, exact, natural_order, require_identifier
from .reaction import Reaction, Transition
from .switch import count_symbol, find_switch


def _by_name(values: Mapping[str, Any]) -> Mapping[str, Any]:
    names = sorted(map(require_identifier, values), key=natural_order)
    return MappingProxyType({name: values[name] for name in names})


def _rate(name: str, value: object) -> sp.Rational:
    number = exact(value, f"rate {name}")
    if number < 0:
        raise InputError(f"rate {name} is negative: {value}")
    if number != 0 and not 1e-100 <= number <= 1e100:
        raise InputError(f"rate {name} must be zero or between 1e-100 and 1e100, not {number.evalf(3)}")
    return number


class Model:
    """Reactions, exact rates and initial amounts. The switch and its states are found from these.

    `observables` are further quantities to report, as formulas in the species and rates.

    >>> gene = Model(
    ...     [Reaction("On", "On + X", "g*On"), Reaction("X", "", "d*X"),
    ...      Reaction("On", "Off", "b*On"), Reaction("Off", "On", "u*Off")],
    ...     rates={"g": 5, "d": 1, "b": "1/3", "u": 0.1}, initial={"On": 1})
    >>> gene.states, gene.species, gene.with_rates(u="0.2").rates["u"]
    (('Off', 'On'), ('X',), 1/5)
    """

    name: str
    reactions: tuple[Reaction, ...]
    rates: Mapping[str, sp.Rational]
    initial: Mapping[str, sp.Expr]
    observables: Mapping[str, sp.Expr]
    symbols: Mapping[str, sp.Symbol]
    states: tuple[str, ...]
    species: tuple[str, ...]
    transitions: tuple[Transition, ...]
    occupancy: Mapping[str, Mapping[str, int]]
    initial_state: str
    initial_counts: tuple[int, ...]

    def __init__(
        self,
        reactions: Iterable[Reaction],
        rates: Mapping[str, object],
        initial: Mapping[str, object] | None = None,
        name: str = "model",
        observables: Mapping[str, object] | None = None,
    ) -> None:
        fields, given = self.__dict__, initial or {}
        fields["name"] = str(name)
        fields["reactions"] = tuple(sorted(reactions, key=lambda reaction: natural_order(str(reaction))))
        if not self.reactions:
            raise InputError("the model has no reactions")
        fields["rates"] = _by_name({key: _rate(key, value) for key, value in rates.items()})
        names = set(given).union(*(reaction.names for reaction in self.reactions))
        fields["initial"] = _by_name({key: formula(given.get(key, 0)) for key in names})
        fields["observables"] = _by_name({key: formula(value) for key, value in (observables or {}).items()})
        self._check_names()

        amounts = {key: self._amount(key) for key in self.initial}
        rate_symbols = tuple(
            Name(key, positive=True) if value else Name(key, nonnegative=True) for key, value in self.rates.items()
        )
        switch = find_switch(self.reactions, tuple(amounts.items()), rate_symbols)
        if switch.sites and not set(switch.sites) & set(given):
            raise InputError(f"none of {', '.join(switch.sites)} has an initial amount, so the switch is absent")
        fields["symbols"] = _by_name({s.name: s for s in (*rate_symbols, *map(count_symbol, switch.species))})
        fields.update(states=switch.states, species=switch.species, transitions=switch.transitions)
        fields["occupancy"] = MappingProxyType(
            {
                state: MappingProxyType(dict(zip(switch.sites, held, strict=True)))
                for state, held in zip(switch.states, switch.occupancy, strict=True)
            }
        )
        fields["initial_state"] = switch.initial_state
        fields["initial_counts"] = tuple(amounts[key] for key in switch.species)
        self._check_values()

    def _check_names(self) -> None:
        for clash in set(self.rates) & set(self.initial):
            raise InputError(f"{clash} is both a rate and a species")
        known = {*self.rates, *self.initial}
        uses = [(f"reaction '{reaction}'", reaction.law, known) for reaction in self.reactions]
        uses += [(f"the burst of '{r}'", r.burst.mean, set(self.rates)) for r in self.reactions if r.burst]
        uses += [(f"the initial amount of {key}", value, set(self.rates)) for key, value in self.initial.items()]
        uses += [(f"the observable {key}", value, known) for key, value in self.observables.items()]
        for place, expression, allowed in uses:
            for missing in sorted({symbol.name for symbol in expression.free_symbols} - allowed):
                raise InputError(f"{place} uses {missing}, which has no value")

    def _amount(self, name: str) -> int:
        amount = self.initial[name].xreplace({sp.Symbol(key): value for key, value in self.rates.items()})
        if not (amount.is_Integer and 0 <= amount <= MAX_COUNT):
            raise InputError(
                f"the initial amount of {name} must be a whole number of molecules "
                f"from 0 to {MAX_COUNT:.0e}, not {sp.N(amount, 8)}"
            )
        return int(amount)

    def _check_values(self) -> None:
        for transition in self.transitions:
            exponents = [self.evaluate(power.exp) for power in transition.propensity.atoms(sp.Pow)]
            if any(exponent.is_Number and abs(exponent) > MAX_EXPONENT for exponent in exponents):
                raise InputError(f"reaction '{transition.reaction}' has an exponent above {MAX_EXPONENT}")
            for value in (transition.propensity, transition.jump_law.mean_size):
                value = self.evaluate(value)
                if value.has(sp.nan, sp.zoo, sp.I) or (value != 0 and value.is_nonpositive):
                    raise InputError(f"reaction '{transition.reaction}' has a negative or non-finite rate")

    @property
    def counts(self) -> tuple[sp.Symbol, ...]:
        """The symbols that stand for the species in each propensity."""
        return tuple(self.symbols[name] for name in self.species)

    def evaluate(self, expression: sp.Expr) -> sp.Expr:
        """Put the exact values of the rates into a derived expression."""
        return sp.S(expression).xreplace({self.symbols[key]: value for key, value in self.rates.items()})

    def jump_law(self, transition: Transition) -> JumpLaw:
        """The law of a transition's jump, at the model's rates."""
        return transition.jump_law.at({self.symbols[key]: value for key, value in self.rates.items()})

    def in_state(self, expression: sp.Expr, state: str) -> sp.Expr:
        """A formula in the model's names, as a function of the counts in one switch state."""
        held = {name: sp.Integer(amount) for name, amount in self.occupancy[state].items()}
        values = {**self.rates, **held, **dict(zip(self.species, self.counts, strict=True))}
        for name in sorted({symbol.name for symbol in expression.free_symbols} - set(values)):
            raise unknown("name", name, values)
        return expression.xreplace({symbol: values[symbol.name] for symbol in expression.free_symbols})

    def rate_symbol(self, name: str) -> sp.Symbol:
        if name not in self.rates:
            raise unknown("rate", name, self.rates)
        return self.symbols[name]

    def state_index(self, state: str) -> int:
        if state not in self.states:
            raise unknown("state", state, self.states)
        return self.states.index(state)

    def with_rates(self, /, **rates: object) -> "Model":
        """A copy with some rates changed; each is read as an exact decimal or fraction."""
        for name in rates:
            self.rate_symbol(name)
        return Model(self.reactions, {**self.rates, **rates}, self.initial, self.name, self.observables)

    def _key(self) -> tuple[Any, ...]:
        return (self.reactions, *(tuple(part.items()) for part in (self.rates, self.initial, self.observables)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a model is immutable; with_rates makes a changed copy")

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.reactions, dict(self.rates), dict(self.initial), self.name, dict(self.observables))

    def __repr__(self) -> str:
        """Python source that builds this model."""

        def texts(formulas: Mapping[str, sp.Expr]) -> dict[str, object]:
            return {key: int(f) if f.is_Integer else formula_text(f) for key, f in formulas.items()}

        lines = ["Model(", "    [", *(f"        {reaction!r}," for reaction in self.reactions), "    ],"]
        lines.append(f"    rates={ {key: number_text(value) for key, value in self.rates.items()}!r},")
        lines += [f"    initial={texts(self.initial)!r},", f"    name={self.name!r},"]
        if self.observables:
            lines.append(f"    observables={texts(self.observables)!r},")
        return "\n".join([*lines, ")"])


def number_text(value: sp.Rational) -> str:
    """A short decimal if that is exact, or else a fraction."""
    decimal = f"{float(value):.15g}"
    return decimal if exact(decimal) == value else str(value)
