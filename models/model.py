"""The immutable model."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any

import sympy as sp

from .display import reaction_lines
from .errors import (
    MAX_COUNT,
    MAX_DEGREE,
    MAX_EXPONENT,
    MAX_REACTIONS,
    MAX_SPECIES,
    AbsentSwitch,
    GeneswitchWarning,
    InputError,
    place,
    unknown,
)
from .formula import formula, formula_text
from .jumps import JumpLaw
from .names import Name, exact, looks, natural_order, require_identifier, unique_labels
from .operations import degree_bound, substituted, unnested
from .reaction import Reaction, Transition
from .switch import count_symbol, find_switch


def _by_name(values: Mapping[str, Any]) -> Mapping[str, Any]:
    names = sorted(map(require_identifier, values), key=natural_order)
    return MappingProxyType({name: values[name] for name in names})


def _rate(name: str, value: object) -> sp.Rational:
    number = exact(value, f"rate {name}")
    if number != 0 and not 1e-100 <= abs(number) <= 1e100:
        raise InputError(f"rate {name} must be zero or between 1e-100 and 1e100, not {number.evalf(3)}")
    return number


def _rate_symbol(name: str, value: sp.Rational, look: str | None) -> Name:
    sign = "positive" if value > 0 else "nonnegative" if value == 0 else "negative"
    return Name(name, look, **{sign: True})


def _is_negative(law: sp.Expr) -> bool:
    return bool(law != 0 and law.is_nonpositive)


def require_sign(name: str, new: sp.Rational, old: sp.Expr) -> None:
    """Only a parameter that the model itself makes negative, such as an energy, may be set below zero."""
    if new < 0 and not old.is_negative:
        raise InputError(f"rate {name} is negative: {number_text(new)}")


def require_size(reactions: int, species: int = 0) -> None:
    for what, count, limit in (("reactions", reactions, MAX_REACTIONS), ("species", species, MAX_SPECIES)):
        if count > limit:
            raise InputError(f"the model has {count} {what}, and the limit is {limit}")


class Model:
    """Reactions, exact rates and initial amounts. The switch and its states are found from these.

    A model is immutable. It has `.states`, `.species`, `.rates`, `.symbols`, `.with_rates(u="0.05")`,
    `.with_start(X=10)`, `.evaluate(expression)` and `.source()`.

    Parameters
    ==========
    reactions : iterable of Reaction
        In any order.
    rates : mapping
        Each value is read as an exact decimal or fraction.
    initial : mapping
        Molecules at the start; 0 where none is given.
    name : str
        For titles.
    observables : mapping
        Further quantities to report, as formulas in the species and rates.
    labels : mapping
        What to show for a name in tables, plots and formulas.
    idle : names
        The species of `initial` that are meant to take no part.

    Examples
    ========
    >>> gene = Model(
    ...     [
    ...         Reaction("On", "On + X", "g*On"),
    ...         Reaction("X", "", "d*X"),
    ...         Reaction("On", "Off", "b*On"),
    ...         Reaction("Off", "On", "u*Off"),
    ...     ],
    ...     rates={"g": 5, "d": 1, "b": "1/3", "u": 0.1},
    ...     initial={"On": 1},
    ... )
    >>> gene.states, gene.species, gene.with_rates(u="0.2").rates["u"]
    (('Off', 'On'), ('X',), 1/5)
    """

    name: str
    reactions: tuple[Reaction, ...]
    rates: Mapping[str, sp.Rational]
    initial: Mapping[str, sp.Expr]
    observables: Mapping[str, sp.Expr]
    labels: Mapping[str, str]
    idle: tuple[str, ...]
    symbols: Mapping[str, sp.Symbol]
    states: tuple[str, ...]
    species: tuple[str, ...]
    transitions: tuple[Transition, ...]
    occupancy: Mapping[str, Mapping[str, int]]
    initial_state: str
    initial_counts: tuple[int, ...]
    _names: Mapping[str, sp.Symbol]
    _values: Mapping[sp.Symbol, sp.Rational]

    def __init__(
        self,
        reactions: Iterable[Reaction],
        rates: Mapping[str, object],
        initial: Mapping[str, object] | None = None,
        name: str = "model",
        observables: Mapping[str, object] | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        idle: Iterable[str] = (),
    ) -> None:
        fields, given, reactions = self.__dict__, initial or {}, list(reactions)
        require_size(len(reactions))
        fields["name"] = str(name)
        fields["reactions"] = tuple(sorted(reactions, key=lambda reaction: natural_order(str(reaction))))
        if not self.reactions:
            raise InputError("the model has no reactions")
        fields["rates"] = _by_name({key: _rate(key, value) for key, value in rates.items()})
        names = set(given).union(*(reaction.names for reaction in self.reactions))
        require_size(len(reactions), len(names))
        fields["initial"] = _by_name({key: formula(given.get(key, 0)) for key in names})
        fields["observables"] = _by_name({key: formula(value) for key, value in (observables or {}).items()})
        fields["labels"] = _by_name(unique_labels([*self.initial, *self.rates, *self.observables], labels or {}))
        self._check_names()
        fields["idle"] = self._idle_species(set(given), set(idle))

        amounts = {key: self._amount(key) for key in self.initial}
        look = looks([*self.rates, *self.initial], self.labels)
        symbols = {key: _rate_symbol(key, value, look.get(key)) for key, value in self.rates.items()}
        symbols |= {key: count_symbol(key, look.get(key)) for key in self.initial}
        self._check_values(symbols)
        switch = find_switch(self.reactions, tuple(amounts.items()), tuple(symbols.values()))
        if switch.sites and not set(switch.sites) & set(given):
            raise AbsentSwitch(f"none of {', '.join(switch.sites)} has an initial amount, so the switch is absent")
        fields["symbols"] = _by_name({key: symbols[key] for key in (*self.rates, *switch.species)})
        fields["_names"] = symbols
        fields["_values"] = {symbols[key]: value for key, value in self.rates.items()}
        fields.update(states=switch.states, species=switch.species, transitions=switch.transitions)
        fields["occupancy"] = MappingProxyType(
            {
                state: MappingProxyType(dict(zip(switch.sites, held, strict=True)))
                for state, held in zip(switch.states, switch.occupancy, strict=True)
            }
        )
        fields["initial_state"] = switch.initial_state
        fields["initial_counts"] = tuple(amounts[key] for key in switch.species)
        self._check_transitions()

    def _check_names(self) -> None:
        for clash in set(self.rates) & set(self.initial):
            raise InputError(f"{clash} is both a rate and a species")
        known = {*self.rates, *self.initial}
        uses = [(f"reaction '{reaction}'", reaction.law, known) for reaction in self.reactions]
        uses += [(f"the burst of '{r}'", r.burst.mean, set(self.rates)) for r in self.reactions if r.burst]
        uses += [(f"the initial amount of {key}", value, set(self.rates)) for key, value in self.initial.items()]
        uses += [(f"the observable {key}", value, known) for key, value in self.observables.items()]
        for where, expression, allowed in uses:
            for missing in sorted({symbol.name for symbol in expression.free_symbols} - allowed):
                why = "but may depend only on rates" if missing in known else "which has no value"
                raise InputError(f"{where} uses {missing}, {why}")

    def _idle_species(self, given: set[str], declared: set[str]) -> tuple[str, ...]:
        """A start for a species that nothing mentions is taken for a slip, unless every species has been listed."""
        formulas = [*(reaction.law for reaction in self.reactions), *self.observables.values()]
        reacting = set().union(*(reaction.names for reaction in self.reactions))
        mentioned = reacting | {symbol.name for part in formulas for symbol in part.free_symbols}
        for name in sorted(given - mentioned - declared):
            if not reacting <= given:
                raise unknown("species", name, sorted(reacting, key=natural_order))
            warnings.warn(f"{name} has an initial amount but takes part in nothing", GeneswitchWarning, stacklevel=3)
        return tuple(key for key in self.initial if key not in mentioned)

    def _amount(self, name: str) -> int:
        with place(f"the initial amount of {name}"):
            amount = substituted(self.initial[name], {sp.Symbol(key): value for key, value in self.rates.items()})
        if not (amount.is_Integer and 0 <= amount <= MAX_COUNT):
            raise InputError(
                f"the initial amount of {name} must be a whole number of molecules "
                f"from 0 to {MAX_COUNT:.0e}, not {sp.N(amount, 8)}"
            )
        return int(amount)

    def _check_values(self, symbols: Mapping[str, Name]) -> None:
        """Put the rates into every formula once with the limits on, so that no later substitution can hang."""
        values = {sp.Symbol(key): self.rates.get(key, symbol) for key, symbol in symbols.items()}
        for name, observable in self.observables.items():
            with place(f"the observable {name}"):
                substituted(unnested(observable), values)
        for reaction in self.reactions:
            for part in (reaction.law, *([reaction.burst.mean] if reaction.burst else [])):
                with place(f"reaction '{reaction.scheme}'"):
                    value = substituted(unnested(part), values)
                    if any(power.exp.is_Number and abs(power.exp) > MAX_EXPONENT for power in value.atoms(sp.Pow)):
                        raise InputError(f"a power is too large: the limit on exponents is {MAX_EXPONENT}")
                    if degree_bound(value) > MAX_DEGREE:
                        raise InputError(f"multiplied out, its law has a degree above the limit of {MAX_DEGREE}")
                for name in sorted(symbol.name for symbol in part.free_symbols) if _is_negative(value) else ():
                    require_sign(name, self.rates.get(name, sp.S.Zero), sp.S.Zero)

    def _check_transitions(self) -> None:
        laws = {part: t.reaction for t in self.transitions for part in (t.propensity, t.jump_law.mean_size)}
        for law, reaction in laws.items():
            value = substituted(law, self._values)
            if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) or _is_negative(value):
                raise InputError(f"reaction '{reaction}' has a negative or non-finite rate")

    @property
    def counts(self) -> tuple[sp.Symbol, ...]:
        """The symbols that stand for the species in each propensity."""
        return tuple(self.symbols[name] for name in self.species)

    def evaluate(self, expression: sp.Expr) -> sp.Expr:
        """Put the exact values of the rates into a derived expression."""
        return sp.S(expression).xreplace(self._values)

    def jump_law(self, transition: Transition) -> JumpLaw:
        """The law of a transition's jump, at the model's rates."""
        return transition.jump_law.at(self._values)

    def in_state(self, expression: sp.Expr, state: str) -> sp.Expr:
        """A formula in the model's names, as a function of the counts in one switch state."""
        held = {name: sp.Integer(amount) for name, amount in self.occupancy[state].items()}
        values = {**self.rates, **held, **dict(zip(self.species, self.counts, strict=True))}
        for name in sorted({symbol.name for symbol in expression.free_symbols} - set(values)):
            raise unknown("name", name, values)
        return unnested(expression).xreplace({symbol: values[symbol.name] for symbol in expression.free_symbols})

    def named(self, expression: sp.Expr) -> sp.Expr:
        """A reaction's law or an observable, in the symbols that print as the model's names do."""
        return expression.xreplace({symbol: self._names[symbol.name] for symbol in expression.free_symbols})

    def identify(self, word: str) -> str:
        """The name that a label stands for. Any other word is its own name."""
        return next((name for name, label in self.labels.items() if label == word), word)

    def labelled(self, text: str) -> str:
        """A name, a state or a reaction as it is shown, with labels in place of names."""
        return re.sub(r"[A-Za-z_]\w*", lambda word: self.labels.get(word[0], word[0]), text)

    def rate_symbol(self, name: str) -> sp.Symbol:
        if self.identify(name) not in self.rates:
            raise unknown("rate", name, map(self.labelled, self.rates))
        return self.symbols[self.identify(name)]

    def state_index(self, state: str) -> int:
        if state not in self.states:
            raise unknown("state", state, self.states)
        return self.states.index(state)

    def with_rates(self, /, **rates: object) -> "Model":
        """A copy with some rates changed; each is read as an exact decimal or fraction."""
        changed = {self.rate_symbol(name).name: _rate(name, value) for name, value in rates.items()}
        for name, value in changed.items():
            require_sign(name, value, self.rates[name])
        return _rebuilt(self._arguments() | {"rates": {**self.rates, **changed}})

    def with_start(self, /, **amounts: object) -> "Model":
        """A copy that starts with other numbers of molecules."""
        changed = {self.identify(name): amount for name, amount in amounts.items()}
        for name in sorted(changed.keys() - self.initial.keys()):
            raise unknown("species", name, map(self.labelled, self.initial))
        return _rebuilt(self._arguments() | {"initial": {**self.initial, **changed}})

    def _arguments(self) -> dict[str, Any]:
        tables = {key: dict(getattr(self, key)) for key in ("rates", "initial", "observables", "labels")}
        return {"reactions": self.reactions, "name": self.name, "idle": self.idle, **tables}

    def _key(self) -> tuple[Any, ...]:
        tables = self.rates, self.initial, self.observables, self.labels
        return (self.reactions, *(tuple(table.items()) for table in tables))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a model is immutable; with_rates makes a changed copy")

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._arguments(),)

    @staticmethod
    def built_in(name: str) -> "Model":
        from .builtin import BUILT_IN

        if name not in BUILT_IN:
            raise unknown("model", name, BUILT_IN)
        return BUILT_IN[name]()

    def displayed(self) -> list[sp.Basic]:
        """The reactions, and one line with the values of the rates."""
        values = {self.symbols[key]: number_text(value) for key, value in self.rates.items()}
        text = ", ".join(f"{symbol} = {value}" for symbol, value in values.items())
        powers = {x: re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", value) for x, value in values.items()}
        look = r",\quad ".join(f"{sp.latex(symbol)} = {value}" for symbol, value in powers.items())
        return [*reaction_lines(self), *([Name(text, look)] if values else [])]

    def _repr_latex_(self) -> str:
        lines = " \\\\\n".join(f"& {sp.latex(line)}" for line in self.displayed())
        return f"$$\n\\begin{{aligned}}\n{lines}\n\\end{{aligned}}\n$$"

    def __repr__(self) -> str:
        """The shortest Python that gives this model back."""
        with suppress(InputError):
            original = self.built_in(self.name)
            changed = {key: number_text(x) for key, x in self.rates.items() if x != original.rates.get(key)}
            if original.with_rates(**changed) == self:
                listed = ", ".join(f"{key}={value!r}" for key, value in changed.items())
                return f"Model.built_in({self.name!r})" + f".with_rates({listed})" * bool(changed)
        return self.source()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        counts = f"{len(self.reactions)} reactions, {len(self.states)} states, {len(self.species)} species"
        printer.text(f"<model {self.name}: {counts}>")

    def source(self) -> str:
        """Python that builds this model from its reactions."""

        def texts(formulas: Mapping[str, sp.Expr]) -> dict[str, object]:
            return {key: int(f) if f.is_Integer else formula_text(f) for key, f in formulas.items()}

        lines = ["Model(", "    [", *(f"        {reaction!r}," for reaction in self.reactions), "    ],"]
        lines.append(f"    rates={ {key: number_text(value) for key, value in self.rates.items()}!r},")
        lines += [f"    initial={texts(self.initial)!r},", f"    name={self.name!r},"]
        if self.observables:
            lines.append(f"    observables={texts(self.observables)!r},")
        if self.labels:
            lines.append(f"    labels={dict(self.labels)!r},")
        if self.idle:
            lines.append(f"    idle={list(self.idle)!r},")
        return "\n".join([*lines, ")"])


def _rebuilt(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def number_text(value: sp.Rational) -> str:
    """A short decimal if that is exact, or else a fraction."""
    decimal = f"{float(value):.15g}" if abs(value) < 1e300 else "0"
    return decimal if exact(decimal) == value else str(value)
