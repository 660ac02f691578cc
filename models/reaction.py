"""Reactions as a user writes them, and transitions as the mathematics needs them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from .errors import InputError, require_within
from .formula import formula, formula_text, plain_text
from .jumps import Burst, JumpLaw
from .names import natural_order, require_identifier

Side = tuple[tuple[str, int], ...]
_MAX_STOICHIOMETRY = 10_000


def _side(spec: str | Mapping[str, int] | Side) -> Side:
    amounts: Counter[str] = Counter()
    if isinstance(spec, str):
        text = plain_text(spec).strip()
        for term in text.split("+") if text not in ("", "0") else []:
            match = re.fullmatch(r"(\d*)\s*(\w+)", term.strip())
            if match is None:
                raise InputError(f"cannot read {spec!r} as one side of a reaction, such as 'A + 2 B'")
            amounts[match[2]] += int(match[1] or 1)
    else:
        amounts.update(dict(spec))
    for name, amount in amounts.items():
        require_within(f"the stoichiometry of {require_identifier(name)}", amount, 0, _MAX_STOICHIOMETRY)
    return tuple((name, int(amounts[name])) for name in sorted(amounts, key=natural_order) if amounts[name])


def _burst(spec: tuple[str, object]) -> Burst:
    if isinstance(spec, str) or len(spec) != 2:
        raise InputError(f"a burst is a species and a mean size, such as ('X', 'm'), not {spec!r}")
    species, mean = spec
    return Burst(require_identifier(species), formula(mean))


def side_text(side: Side) -> str:
    return " + ".join(name if amount == 1 else f"{amount} {name}" for name, amount in side)


@dataclass(frozen=True, init=False)
class Reaction:
    """One reaction. The chance that it fires within dt is law * dt, with no combinatorial factor added.

    Parameters
    ==========
    reactants, products : str or mapping
        Such as "A + 2 B", or "" for nothing.
    law : str, number or expression
        The propensity.
    burst : (species, mean) or None
        Also make j = 0, 1, 2, ... molecules, with probability mean^j / (1 + mean)^(j + 1).

    Examples
    ========
    >>> print(Reaction("A + A", "B", "k*A*(A - 1)/2"))
    2 A -> B; A*k*(A - 1)/2
    """

    reactants: Side
    products: Side
    law: sp.Expr
    burst: Burst | None

    def __init__(
        self,
        reactants: str | Mapping[str, int] | Side,
        products: str | Mapping[str, int] | Side,
        law: object,
        burst: tuple[str, object] | None = None,
    ) -> None:
        object.__setattr__(self, "reactants", _side(reactants))
        object.__setattr__(self, "products", _side(products))
        object.__setattr__(self, "law", formula(law))
        object.__setattr__(self, "burst", None if burst is None else _burst(burst))
        if not isinstance(self.law, sp.Expr) or self.law.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
            raise InputError(f"the law of '{self.scheme}' is not a finite number")

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Reaction":
        """The reaction with values put in for some names."""
        burst = self.burst and (self.burst.species, sp.S(self.burst.mean.xreplace(values)))
        return Reaction(self.reactants, self.products, sp.S(self.law.xreplace(values)), burst)

    def change(self, name: str) -> int:
        return dict(self.products).get(name, 0) - dict(self.reactants).get(name, 0)

    @property
    def names(self) -> set[str]:
        """The species that take part."""
        return {name for name, _ in self.reactants + self.products} | ({self.burst.species} if self.burst else set())

    @property
    def scheme(self) -> str:
        burst = [f"burst of {self.burst.species} (mean {formula_text(self.burst.mean)})"] if self.burst else []
        products = " + ".join(filter(None, [side_text(self.products), *burst]))
        return f"{side_text(self.reactants)} -> {products}".strip()

    def __str__(self) -> str:
        return f"{self.scheme}; {formula_text(self.law)}"

    def __repr__(self) -> str:
        parts = [repr(side_text(self.reactants)), repr(side_text(self.products)), repr(formula_text(self.law))]
        if self.burst:
            parts.append(f"burst={(self.burst.species, formula_text(self.burst.mean))!r}")
        return f"Reaction({', '.join(parts)})"


@dataclass(frozen=True)
class Transition:
    """A reaction in one switch state: the counts jump, and the switch goes from `before` to `after`."""

    before: str
    after: str
    jump: tuple[int, ...]
    propensity: sp.Expr
    burst: Burst | None
    reaction: Reaction = field(compare=False)

    @property
    def jump_law(self) -> JumpLaw:
        return JumpLaw(self.jump, self.burst)

    @property
    def switches(self) -> bool:
        return self.before != self.after
