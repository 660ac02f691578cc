"""Exact equations for the moments restricted to each switch state.

The moment of a state s and exponents e is the sum over N of N^e P_s(N); a factorial moment has falling
factorials in place of the powers. Moments are keyed by (state, exponents).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product
from math import comb, factorial, prod
from typing import Any

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from ..models import InputError, Model
from ..models.errors import MAX_MOMENT_ORDER, MAX_MOMENTS, require_within, unknown
from ..models.jumps import JumpLaw
from ..models.reaction import Transition
from .generator import Powers, falling_terms, polynomial_terms
from .notation import equation, time
from .symmetry import Symmetry, symmetries

Key = tuple[str, Powers]
Row = dict[Key, sp.Expr]
BASES = ("raw", "factorial")


class Moment(sp.Symbol):
    """Named m[state|exponents], or f[...] if factorial; printed with the paper's overbar."""

    def _latex(self, printer: Any) -> str:
        state, listed = self.name[2:-1].split("|")
        powers = [int(power) for power in listed.split(",")]
        if not any(powers):
            return f"r_{{{state}}}"
        parts = []
        for i, power in enumerate(powers):
            mark = rf"\underline{{{power}}}" if self.name[0] == "f" else power
            count = f"N_{{{i + 1}}}" if len(powers) > 1 else "N"
            parts += [count + (f"^{{{mark}}}" if power > 1 else "")] if power else []
        body = " ".join(parts)
        return rf"\overline{{{body if sum(powers) == 1 else f'({body})'}^{{{state}}}}}"


@cache
def moment_symbol(state: int, powers: Powers, basis: str = "raw") -> Moment:
    letter = "f" if basis == "factorial" and max(powers) > 1 else "m"
    return Moment(f"{letter}[{state}|{','.join(map(str, powers))}]", real=True)


def exponents(species: int, order: int) -> Iterator[Powers]:
    """Every tuple of exponents with total at most `order`, by rising total."""

    def with_total(size: int, total: int) -> Iterator[Powers]:
        if size == 1:
            yield (total,)
            return
        for first in range(total, -1, -1):
            yield from ((first, *rest) for rest in with_total(size - 1, total - first))

    for total in range(order + 1):
        yield from with_total(species, total)


@cache
def _all_exponents(species: int, order: int) -> tuple[Powers, ...]:
    return tuple(exponents(species, order))


def below(powers: Powers) -> Iterator[Powers]:
    return product(*(range(power + 1) for power in powers))


def choose(top: Powers, bottom: Powers) -> int:
    return prod(map(comb, top, bottom))


def minus(left: Powers, right: Powers) -> Powers:
    return tuple(a - b for a, b in zip(left, right, strict=True))


def change_basis(powers: Powers, wanted: str, given: str, moment: Callable[[Powers], Any]) -> Any:
    """One moment of the wanted kind from moments of the given kind."""
    if wanted == given:
        return moment(powers)
    kind = 2 if wanted == "raw" else 1
    weights = (
        (lower, prod(int(stirling(n, k, kind=kind, signed=kind == 1)) for n, k in zip(powers, lower, strict=True)))
        for lower in below(powers)
    )
    return sum(weight * moment(lower) for lower, weight in weights if weight)


@cache
def _jump_moment(jump: JumpLaw, order: int, basis: str) -> Any:
    """The expected power, or falling factorial, of the jump of one species."""
    value = sp.expand(change_basis((order,), basis, "factorial", lambda powers: jump.factorial_moment(*powers)))
    return int(value) if value.is_Integer else value


@cache
def _axis(order: int, jump: JumpLaw, law: int, basis: str) -> tuple[tuple[int, Any], ...]:
    """For one species: basis(N + jump, order) * basis(N, law), expanded in the basis."""
    terms: dict[int, Any] = {}
    for kept in range(order + 1):
        weight = comb(order, kept) * _jump_moment(jump, order - kept, basis)
        # Falling factorials overlap: a product of two has a term for each number of shared factors.
        for shared in range(min(kept, law) + 1 if basis == "factorial" else 1):
            ways = comb(kept, shared) * comb(law, shared) * factorial(shared)
            terms[kept + law - shared] = terms.get(kept + law - shared, 0) + weight * ways
    return tuple((power, weight) for power, weight in terms.items() if weight != 0)


def _add_transition(rows: dict[Key, Any], t: Transition, model: Model, order: int, basis: str) -> None:
    size = len(model.species)
    jump_law, none = t.jump_law, JumpLaw((0,))
    moved = [i for i, (step, along) in enumerate(zip(t.jump, jump_law.direction, strict=True)) if step or along]
    jumps, still = [jump_law.of_species(i) if i in moved else none for i in range(size)], [none] * size
    law_terms = (polynomial_terms if basis == "raw" else falling_terms)(t, model.counts)
    pieces = [(law, *part.as_coeff_Mul()) for law, c in law_terms for part in sp.Add.make_args(sp.expand(c))]
    # Within a state, gain and loss cancel for a moment of counts that do not move.
    changed = [powers for powers in _all_exponents(size, order) if t.switches or any(powers[i] for i in moved)]
    for (law, number, rate), powers in product(pieces, changed):
        scale = int(number) if number.is_Integer else number
        for state, sign, jump in ((t.after, scale, jumps), (t.before, -scale, still)):
            row = rows[state, powers]
            for pick in product(*map(_axis, powers, jump, law, [basis] * size)):
                target, weights = zip(*pick, strict=True)
                entry = row.setdefault((t.before, target), {})
                entry[rate] = entry.get(rate, 0) + sign * prod(weights)


@cache
def _around_a_moment(coefficient: sp.Expr) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    example = moment_symbol(0, (0,))
    factors = sp.Mul.make_args(coefficient * example)
    return factors[: factors.index(example)], factors[factors.index(example) + 1 :]


def _times(coefficient: sp.Expr, moment: sp.Symbol) -> sp.Expr:
    """coefficient * moment. Every moment sorts alike among the rates, so SymPy need order the factors only once."""
    before, after = _around_a_moment(coefficient)
    return sp.Mul(*before, moment, *after, evaluate=False) if before or after else moment


@dataclass(frozen=True)
class Hierarchy:
    """d(moment)/dt = sum of coefficient * moment, for every moment up to `order`.

    If `symmetric`, one moment stands for each class that the model's symmetry makes equal.
    """

    model: Model
    order: int
    basis: str
    rows: Mapping[Key, Row]
    symmetric: bool = False

    def symbol(self, state: str, powers: Powers) -> sp.Symbol:
        if self.symmetric:
            state, powers = self.representative((state, powers))
        return moment_symbol(self.model.state_index(state), tuple(powers), self.basis)

    def right_side(self, key: Key) -> sp.Expr:
        return sp.Add(*(_times(coefficient, self.symbol(*other)) for other, coefficient in self.rows[key].items()))

    @property
    def equations(self) -> list[sp.Eq]:
        return [equation(sp.Derivative(self.symbol(*key), time), self.right_side(key)) for key in self.rows]

    @cached_property
    def unclosed(self) -> tuple[Key, ...]:
        """The moments that the equations use but do not determine."""
        return tuple(sorted({key for row in self.rows.values() for key in row} - set(self.rows)))

    def representative(self, key: Key) -> Key:
        states, index = self.model.states, self.model.states.index(key[0])
        images = ((s.states[index], s.move(key[1])) for s in self.symmetries)
        first, powers = min(images, key=lambda image: (image[0], [-power for power in image[1]]))
        return key if (states[first], powers) == key else self.representative((states[first], powers))

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        return symmetries(self.model)

    @property
    def identities(self) -> list[sp.Eq]:
        """What the symmetry says of the stationary moments."""
        states = self.model.states

        def plain(key: Key) -> sp.Symbol:
            return moment_symbol(states.index(key[0]), key[1], self.basis)

        keys = product(states, exponents(len(self.model.species), self.order))
        return [equation(plain(k), plain(self.representative(k))) for k in keys if self.representative(k) != k]

    def reduced(self) -> "Hierarchy":
        """The equations for symmetric states, such as the stationary one."""
        rows: dict[Key, Row] = {}
        for key, row in self.rows.items():
            if self.representative(key) == key:
                rows[key] = {}
                for other, coefficient in row.items():
                    standing = self.representative(other)
                    rows[key][standing] = rows[key].get(standing, 0) + coefficient
                rows[key] = {other: c for other, c in rows[key].items() if c != 0}
        return Hierarchy(self.model, self.order, self.basis, rows, symmetric=True)

    def raw(self, state: str, powers: Powers) -> sp.Expr:
        return sp.S(change_basis(powers, "raw", self.basis, lambda lower: self.symbol(state, lower)))

    def conditional(self, state: str | None, powers: Powers) -> sp.Expr:
        """A raw moment given the state, or over all states if that is None."""
        if state is None:
            return sp.Add(*(self.raw(s, powers) for s in self.model.states)) if any(powers) else sp.S.One
        return self.raw(state, powers) / self.raw(state, (0,) * len(powers))

    def central_moment(self, powers: Powers, state: str | None = None) -> sp.Expr:
        return sp.expand(central_moment(powers, lambda lower: self.conditional(state, lower)))

    def cumulant(self, powers: Powers, state: str | None = None) -> sp.Expr:
        return sp.expand(cumulants(lambda lower: self.conditional(state, lower))(powers))

    @property
    def statistics(self) -> list[sp.Eq]:
        """Over all states: the raw moments M, the central moments mu and, from order 4, the cumulants C."""
        every = list(exponents(len(self.model.species), self.order))[1:]

        def name(letter: str, powers: Powers) -> sp.Expr:
            return sp.Symbol(f"{letter}_{','.join(map(str, powers))}") if any(powers) else sp.S.One

        whole = partial(name, "M")
        found = [equation(whole(e), self.conditional(None, e)) for e in every]
        found += [equation(name("mu", e), sp.expand(central_moment(e, whole))) for e in every if sum(e) > 1]
        return found + [equation(name("C", e), sp.expand(cumulants(whole)(e))) for e in every if sum(e) > 3]

    def rate_of_change(self, quantity: sp.Expr) -> sp.Expr:
        """d/dt of any function of the moments, such as a central moment or a cumulant."""
        return sp.Add(*(quantity.diff(self.symbol(*key)) * self.right_side(key) for key in self.rows))

    def exact_relations(self) -> list[sp.Eq]:
        """Stationary relations that need no closure: the equations with the unclosed moments eliminated.

        The moments of the highest order go first, so the later relations are the simpler ones.
        """
        from sympy.polys.matrices import DomainMatrix

        columns = [*self.unclosed, *sorted(self.rows, key=lambda key: -sum(key[1]))]
        matrix = sp.Matrix([[row.get(key, 0) for key in columns] for row in self.rows.values()])
        echelon, pivots = DomainMatrix.from_Matrix(matrix).to_field().rref()
        relations, symbols = [], [self.symbol(*key) for key in columns]
        for index, pivot in enumerate(pivots):
            if pivot >= len(self.unclosed):
                top, _ = sp.fraction(sp.together(echelon.to_Matrix().row(index).dot(symbols)))
                relations.append(equation(sp.collect(sp.expand(top), symbols, sp.factor), sp.S.Zero))
        return relations


def unit(size: int, axis: int) -> Powers:
    return tuple(int(i == axis) for i in range(size))


def central_moment(powers: Powers, moment: Callable[[Powers], Any]) -> Any:
    means = [moment(unit(len(powers), i)) for i in range(len(powers))]
    return sum(
        choose(powers, lower)
        * moment(lower)
        * prod((-mean) ** n for mean, n in zip(means, minus(powers, lower), strict=True) if n)
        for lower in below(powers)
    )


def partition_terms(powers: Powers) -> Iterator[tuple[int, Powers, Powers]]:
    """Triples in: moment(powers) = cumulant(powers) + sum of weight * cumulant(block) * moment(rest)."""
    first = unit(len(powers), next(i for i, power in enumerate(powers) if power))
    others = minus(powers, first)
    for rest in below(others):
        if any(rest):
            yield choose(others, rest), minus(powers, rest), rest


def cumulants(moment: Callable[[Powers], Any]) -> Callable[[Powers], Any]:
    """Cumulants from normalised moments, or factorial cumulants from factorial moments."""

    @cache
    def cumulant(powers: Powers) -> Any:
        return moment(powers) - sum(w * cumulant(block) * moment(rest) for w, block, rest in partition_terms(powers))

    return cumulant


def moment_hierarchy(model: Model, order: int, basis: str = "raw") -> Hierarchy:
    """Derive the open equations up to `order`.

    >>> from geneswitch.models import load
    >>> moment_hierarchy(load("exclusive"), 1).unclosed
    (('S0', (0, 2)), ('S0', (1, 1)), ('S0', (2, 0)))
    """
    require_within("the order of the moments", order, 0, MAX_MOMENT_ORDER)
    if basis not in BASES:
        raise unknown("basis", basis, BASES)
    size = len(model.states) * comb(order + len(model.species), order)
    if size > MAX_MOMENTS:
        raise InputError(f"order {order} needs {size} moments, and the limit is {MAX_MOMENTS}")
    rows: dict[Key, Any] = {(s, powers): {} for s in model.states for powers in exponents(len(model.species), order)}
    for transition in model.transitions:
        _add_transition(rows, transition, model, order, basis)

    @cache
    def coefficient(entry: tuple[tuple[sp.Expr, Any], ...]) -> sp.Expr:
        return sp.Add(*(rate * weight for rate, weight in entry if weight))

    summed = {key: {k: coefficient(tuple(entry.items())) for k, entry in row.items()} for key, row in rows.items()}
    return Hierarchy(
        model, order, basis, {key: {k: c for k, c in row.items() if c is not sp.S.Zero} for key, row in summed.items()}
    )
