"""Moments at a fixed value of one sum n of the counts, and in each state of the switch.

For a function f of the state and the counts, let F(n) be the sum of f P over the points where the sum is n. The adjoint
of the generator, split by the change in n, gives dF(n)/dt in terms of further such sums. If that ends, they close.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb, gcd
from typing import Any

import sympy as sp

from ...models import InputError, Model, OutOfReach
from ...models.errors import MAX_MOMENT_ORDER, require_within, unknown
from ...models.formula import formula
from ...models.reaction import Transition
from ..equations.symmetry import exchanges
from ..notation.display import Displayed
from ..notation.powers import Powers, exponents, falling_expansion
from ..notation.symbols import at, equation, notation, time
from .adjoint import jump_moment
from .span import Function, Span

n = sp.Symbol("n", integer=True, nonnegative=True)
# The size of a burst of the given count. A term that holds it is summed over it.
burst_size = sp.Symbol("j", integer=True, nonnegative=True)
# A moment of one state, or with None of all states together.
Wanted = tuple[str | None, Powers]
# Coefficients keyed by (basis function j, shift): the term is coefficient(n - shift) F_j(n - shift).
Row = dict[tuple[int, Any], sp.Expr]
# A law of degree p can need moments p times as high. A chain that passes this has no end.
_DEGREES_PER_ORDER = 4
# The cost of a solve grows with the cube of this.
_MOST_FUNCTIONS = 120


def weights_of(model: Model, given: str) -> tuple[int, ...]:
    """Read a sum such as "X1 + X2" or "M + 2*D"."""
    total = formula(given)
    names = {symbol: model.identify(symbol.name) for symbol in total.free_symbols}
    for name in sorted(set(names.values()) - set(model.species)):
        raise unknown("counted species", name, model.species)
    slopes = {name: total.diff(symbol) for symbol, name in names.items()}
    whole = all(slope.is_Integer and slope > 0 for slope in slopes.values())
    if not (slopes and whole and total.xreplace(dict.fromkeys(names, 0)) == 0):
        raise InputError(f"{given!r} must be a sum of species with positive whole weights, such as 'X1 + X2'")
    weights = tuple(int(slopes.get(name, 0)) // gcd(*map(int, slopes.values())) for name in model.species)
    if 1 not in weights:
        raise OutOfReach(f"one species of {given!r} must have the weight 1")
    return weights


def _law_terms(model: Model, t: Transition, span: Span, at_rates: bool) -> Iterator[tuple[sp.Expr, Any]]:
    """The propensity as a sum of factor(rates, n) * polynomial(counts), where only the factor need not be one."""
    total = sum(weight * count for weight, count in zip(span.weights, model.counts, strict=True))
    own, law = model.counts[span.replaced], model.evaluate(t.propensity) if at_rates else t.propensity
    factors = {}
    for part in sp.preorder_traversal(law):
        arithmetic = part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer and part.exp > 0)
        if isinstance(part, sp.Expr) and not (arithmetic or part.is_Atom) and part.has(*model.counts):
            factors[part] = sp.Dummy()
    plain = law.xreplace(factors)
    meanings = {}
    for part, name in ((part, name) for part, name in factors.items() if plain.has(name)):
        meanings[name] = part.xreplace({own: n + own - total})
        meanings[name] = meanings[name].expand() if meanings[name].has(*model.counts) else meanings[name]
        if meanings[name].has(*model.counts):
            raise OutOfReach(f"the law of reaction '{t.reaction}' is not a polynomial in the counts that are not given")
    for powers, coefficient in sp.Poly(plain, *model.counts).terms():
        for term in sp.Add.make_args(sp.expand(coefficient)):
            number, factor = term.as_coeff_Mul()
            yield factor.xreplace(meanings), span.ring({powers: sp.QQ(number.p, number.q)})


def _after_the_jump(model: Model, t: Transition, polynomial: Any, span: Span, at_rates: bool) -> Iterator[Any]:
    """The mean of the polynomial after the jump, as pairs of a factor in the rates and a polynomial."""
    jump = model.jump_law(t) if at_rates else t.jump_law
    if not jump.is_random or jump.combined(span.weights).is_random:
        moved = [(count, count + step) for count, step in zip(span.counts, jump.step, strict=True) if step]
        polynomial, order = polynomial.compose(moved) if moved else polynomial, 0
        # A burst of the given count shifts n by its size, so each size is kept apart, by Taylor's formula.
        while polynomial and jump.is_random:
            yield jump.chance(burst_size) * burst_size**order / sp.factorial(order), polynomial
            polynomial, order = polynomial.diff(span.counts[jump.direction.index(1)]), order + 1
        yield from [(sp.S.One, polynomial)] * bool(polynomial)
        return
    mean = sp.S.Zero
    for powers, coefficient in polynomial.terms():
        axes = zip(model.counts, powers, map(jump.of_species, range(len(powers))), strict=True)
        sums = (sum(comb(p, k) * x**k * jump_moment(law, p - k, "raw") for k in range(p + 1)) for x, p, law in axes)
        mean += sp.QQ.to_sympy(coefficient) * sp.Mul(*sums)
    for term in sp.Add.make_args(sp.expand(mean)):
        number, rest = term.as_coeff_Mul()
        factor, monomial = rest.as_independent(*model.counts, as_Add=False)
        yield factor, span.ring(number * monomial)


class Closing:
    """Grows a span until the adjoint of the generator leads nowhere new."""

    def __init__(self, model: Model, weights: Sequence[int], at_rates: bool) -> None:
        self.model, self.at_rates, self.span = model, at_rates, Span(model.counts, weights, n)
        self.laws = [(t, list(_law_terms(model, t, self.span, at_rates))) for t in model.transitions]
        for t in model.transitions:
            if any(weight * along > 1 for weight, along in zip(weights, t.jump_law.direction, strict=True)):
                raise OutOfReach(f"reaction '{t.reaction}' changes the given count by a multiple of a burst")

    def _flows(self, function: Function) -> Iterator[tuple[Transition, int, sp.Expr, Any]]:
        """Each gain and loss: its transition, its change in n, its factor, and its polynomial in the state before."""
        for t, terms in self.laws:
            (shift,) = t.jump_law.combined(self.span.weights).of_size(burst_size)
            after = function.get(t.after)
            gains = list(_after_the_jump(self.model, t, after, self.span, self.at_rates)) if after else []
            for factor, law in terms:
                yield from ((t, shift, factor * size, law * moved) for size, moved in gains)
                if t.before in function:
                    yield t, 0, factor, -law * function[t.before]

    def _row(self, function: Function, highest: int) -> Row:
        flows, groups = list(self._flows(function)), dict[tuple[int, sp.Expr], Function]()
        for t, shift, factor, polynomial in flows:
            group = groups.setdefault((shift, factor), {})
            group[t.before] = group.get(t.before, 0) + polynomial
        row: Row = {}
        for (shift, factor), group in groups.items():
            group = {state: polynomial for state, polynomial in group.items() if polynomial}
            plain_degree = max((sum(powers) for polynomial in group.values() for powers in polynomial), default=0)
            if plain_degree > highest and self.span.degree(group) > highest:
                own = [flow for flow in flows if flow[1:3] == (shift, factor)]
                t, *_ = max(own, key=lambda flow: (self.span.degree({"": flow[3]}), flow[0].switches))
                raise OutOfReach(f"the moments do not close: through reaction '{t.reaction}' each needs a higher one")
            for index, coefficient in self.span.coefficients(group).items():
                row[index, shift] = row.get((index, shift), 0) + factor * coefficient
        return {key: value for key, value in row.items() if value != 0}

    def rows(self, order: int) -> tuple[Row, ...]:
        """The equation of every function of the basis, which grows meanwhile. The highest go first."""
        found, basis = dict[int, Row](), self.span.basis
        while waiting := [i for i in range(len(basis)) if i not in found]:
            found[waiting[-1]] = self._row(basis[waiting[-1]], _DEGREES_PER_ORDER * order)
            if len(basis) > _MOST_FUNCTIONS:
                raise OutOfReach(f"the moments do not close within {_MOST_FUNCTIONS} functions")
        return tuple(found[i] for i in range(len(basis)))


@dataclass(frozen=True, eq=False, repr=False)
class MomentsGiven(Displayed):
    """F_j(n) is the sum of basis[j] P at that n, and rows[j] is its equation.

    A stationary moment is the sum over n and j of moments[state, exponents][j] F_j(n). The first functions of the basis
    are the weights of the states, summed over any that a symmetry exchanges.
    """

    model: Model
    weights: tuple[int, ...]
    order: int
    basis: tuple[Mapping[str, sp.Expr], ...]
    rows: tuple[Row, ...]
    moments: Mapping[Wanted, Mapping[int, sp.Expr]]

    @property
    def definitions(self) -> list[sp.Eq]:
        """n, and the summand f_j whose sum over the points of one n is F_j."""
        names = notation(self.model)
        total = sum(weight * count for weight, count in zip(self.weights, names.counts, strict=True))
        found = [equation(n, total)]
        for j, function in enumerate(self.basis):
            terms = (sp.factor(at(f, self.model.counts, names.counts)) * names.P(s) for s, f in function.items())
            found.append(equation(sp.Symbol(f"f_{j}"), sp.Add(*terms)))
        return found

    @property
    def equations(self) -> list[sp.Eq]:
        """The recurrences in n."""
        found = []
        for j, row in enumerate(self.rows):
            terms = []
            for (i, shift), coefficient in row.items():
                term = sp.factor(coefficient.xreplace({n: n - shift})) * _F(i, n - shift)
                terms.append(term if isinstance(shift, int) else sp.Sum(term, (burst_size, 0, n - shift + burst_size)))
            found.append(equation(sp.Derivative(_F(j, n), time), sp.Add(*terms)))
        return found

    @property
    def generating_equations(self) -> list[sp.Eq]:
        """The stationary ODEs of G_j(z), the sum of z^n F_j(n). A falling factorial of n becomes z^k d^k/dz^k."""
        z, found = sp.Symbol("z", real=True), []
        for row in self.rows:
            terms: dict[sp.Expr, sp.Expr] = {}
            for (i, shift), coefficient in row.items():
                if not coefficient.is_polynomial(n) or not isinstance(shift, int):
                    raise OutOfReach("ODEs are derived only for polynomial laws and steps of a fixed size")
                for powers, value in sp.Poly(coefficient, n).terms():
                    for (k,), ways in falling_expansion(powers):
                        unknown = sp.Function(f"G_{i}")(z).diff(z, k)
                        terms[unknown] = terms.get(unknown, 0) + value * ways * z ** (k + shift)
            found.append(equation(sp.Add(*(sp.factor(c) * unknown for unknown, c in terms.items())), sp.S.Zero))
        return found

    def displayed(self) -> Any:
        return [self.definitions, self.equations]

    def described(self) -> str:
        return f"one count of {self.model.name}: {len(self.rows)} functions"


def _F(index: int, where: sp.Expr) -> sp.Expr:
    return sp.Function(f"F_{index}")(where)


def orbit_mean(model: Model, span: Span, wanted: Wanted, at_rates: bool) -> Function:
    """A monomial averaged over the symmetries that keep n. Its stationary mean is the same, and fewer are needed."""
    group = [s for s in exchanges(model, at_rates) if s.move(span.weights) == tuple(span.weights)]
    state, powers = wanted
    starts = [(i, powers) for i, name in enumerate(model.states) if state in (None, name)]
    orbit = list(starts)
    for index, exponent in orbit:
        orbit += {(s.states[index], s.move(exponent)) for s in group} - set(orbit)
    function = Function()
    for index, exponent in sorted(orbit):
        term = span.ring({exponent: sp.QQ(len(starts), len(orbit))})
        function[model.states[index]] = function.get(model.states[index], 0) + term
    return function


def closed_system(closing: Closing, order: int, moments: Mapping[Wanted, Mapping[int, sp.Expr]]) -> MomentsGiven:
    rows = closing.rows(order)
    basis = tuple({state: f.as_expr() for state, f in function.items()} for function in closing.span.basis)
    return MomentsGiven(closing.model, tuple(closing.span.weights), order, basis, rows, moments)


@lru_cache(maxsize=16)
def moments_given(model: Model, given: str, order: int = 1, at_rates: bool = False) -> MomentsGiven:
    """Keep the switch and one sum n of the counts exact, and find the closed equations for the moments of the rest.

        F(n) = sum of f(state, N) P over the points with that n

    The laws may be any functions of n, and polynomials in the other counts. Nothing is approximated: if the moments do
    not close, `OutOfReach` names the reaction that stops them. The result has `.definitions`, the recurrences in n as
    `.equations`, and the ODEs of their generating functions as `.generating_equations`.

    Parameters
    ==========
    model : Model
        The reactions.
    given : str
        The sum, such as "X1 + X2".
    order : int
        The highest degree of the moments wanted. Weights and means are found for each state.
    at_rates : bool
        Put the values of the rates in first, which finds closures that hold only at those values.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> moments_given(load("exclusive"), "X1 + X2", 1).definitions[2]
    Eq(f_1, P_1(N1, N2) + P_2(N1, N2))
    """
    require_within("the order of the moments", order, 1, MAX_MOMENT_ORDER)
    closing, size = Closing(model, weights_of(model, given), at_rates), len(model.species)
    wanted: list[Wanted] = [(state, powers) for powers in exponents(size, 1) for state in model.states]
    wanted += [(None, powers) for powers in exponents(size, order) if sum(powers) > 1]
    moments = {key: closing.span.coefficients(orbit_mean(model, closing.span, key, at_rates)) for key in wanted}
    return closed_system(closing, order, moments)
