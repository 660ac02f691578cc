"""The generator of the process, acting on probabilities and on generating functions.

Sign convention: dP/dt = L P and dK/dt = L K.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from ...models import InputError, Model, OutOfReach
from ...models.errors import unknown
from ...models.reaction import Transition
from ..notation.display import StateEquations
from ..notation.powers import Powers, falling_expansion, monomial
from ..notation.symbols import Notation, at, equation, notation, tidy, time


@dataclass(frozen=True)
class Operator:
    """A differential operator in z: pairs of derivative orders and their coefficient."""

    z: tuple[sp.Symbol, ...]
    terms: tuple[tuple[Powers, sp.Expr], ...]

    def __call__(self, function: sp.Expr) -> sp.Expr:
        terms = []
        for orders, coefficient in self.terms:
            steps = [(z, order) for z, order in zip(self.z, orders, strict=True) if order]
            terms.append(coefficient * (sp.diff(function, *steps) if steps else function))
        return sp.Add(*terms)

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def order(self) -> int:
        return max((sum(orders) for orders, _ in self.terms), default=0)

    def coefficient(self, species: int | None = None) -> sp.Expr:
        """The coefficient of one first derivative or, without `species`, of the function itself."""
        return dict(self.terms).get(tuple(int(i == species) for i in range(len(self.z))), sp.S.Zero)


def polynomial_terms(transition: Transition, counts: Sequence[sp.Symbol]) -> list[tuple[Powers, sp.Expr]]:
    if not transition.propensity.is_polynomial(*counts):
        raise OutOfReach(f"reaction '{transition.reaction}' has a law that is not a polynomial in the counts")
    return sp.Poly(transition.propensity, *counts).terms()


def falling_terms(transition: Transition, counts: Sequence[sp.Symbol]) -> list[tuple[Powers, sp.Expr]]:
    """The propensity in falling factorials, each of which becomes z^k d^k/dz^k."""
    terms: dict[Powers, sp.Expr] = {}
    for powers, coefficient in polynomial_terms(transition, counts):
        for orders, weight in falling_expansion(powers):
            terms[orders] = terms.get(orders, 0) + weight * coefficient
    return [(orders, coefficient) for orders, coefficient in terms.items() if sp.expand(coefficient) != 0]


@dataclass(frozen=True)
class Generator:
    """Transitions with their propensities in the counts of `names`."""

    names: Notation
    transitions: tuple[Transition, ...]

    def only(self, keep: Callable[[Transition], bool]) -> "Generator":
        return Generator(self.names, tuple(filter(keep, self.transitions)))

    def _flows(self, after: str, before: str) -> Iterator[tuple[Transition, bool]]:
        """Each transition that brings probability to `after` (True) or takes it away (False)."""
        for transition in self.transitions:
            if transition.before == before:
                if transition.after == after:
                    yield transition, True
                if before == after:
                    yield transition, False

    def block(self, after: str, before: str) -> Operator:
        """The operator that acts on K of `before` in the equation for `after`."""
        return _block(self, after, before)

    def on_generating(self, state: str, function: Callable[[str], sp.Expr]) -> sp.Expr:
        return sp.Add(*(self.block(state, other)(function(other)) for other in self.names.states))

    def on_lattice(self, state: str, probability: Callable[[str], sp.Expr]) -> sp.Expr:
        """Gain minus loss of probability at the counts N in one state, grouped by rate."""
        counts, size = self.names.counts, sp.Symbol("j", integer=True, nonnegative=True)
        groups: dict[sp.Expr, sp.Expr] = {}
        for other in self.names.states:
            for transition, gain in self._flows(state, other):
                rate, shape = transition.propensity.as_independent(*counts, as_Add=False)
                flux = shape * probability(other)
                if gain:
                    law = transition.jump_law
                    origin = [count - step for count, step in zip(counts, law.of_size(size), strict=True)]
                    flux = at(flux, counts, origin)
                    if law.is_random:
                        largest = origin[law.direction.index(1)] + size
                        flux = sp.Sum(law.chance(size) * flux, (size, 0, largest))
                groups[rate] = groups.get(rate, 0) + (flux if gain else -flux)
        return sp.Add(*(rate * flux for rate, flux in groups.items()))


@lru_cache(maxsize=4096)
def _block(generator: Generator, after: str, before: str) -> Operator:
    z, terms = generator.names.z, dict[Powers, sp.Expr]()
    for transition, gain in generator._flows(after, before):
        factor = transition.jump_law.generating(z) if gain else -1
        for orders, coefficient in falling_terms(transition, generator.names.counts):
            terms[orders] = terms.get(orders, 0) + coefficient * factor * monomial(z, orders)
    tidied = ((orders, tidy(terms[orders], z)) for orders in sorted(terms))
    return Operator(z, tuple(term for term in tidied if term[1] != 0))


def generator(model: Model, transitions: Sequence[Transition] | None = None) -> Generator:
    """The model's generator, or that of some of its transitions."""
    names = notation(model)
    chosen = model.transitions if transitions is None else transitions
    return Generator(names, tuple(replace(t, propensity=at(t.propensity, model.counts, names.counts)) for t in chosen))


def split_transitions(model: Model, parameter: str) -> tuple[tuple[Transition, ...], tuple[Transition, ...]]:
    """The transitions at parameter = 0, and the coefficient of the parameter in each."""
    if parameter not in model.rates:
        raise InputError(f"{unknown('rate', parameter, model.rates)}; name the rate to expand in with --in")
    small = model.rate_symbol(parameter)
    constant, linear = [], []
    for transition in model.transitions:
        slope = transition.propensity.diff(small)
        if sp.simplify(slope.diff(small)) != 0 or transition.jump_law.mean_size.has(small):
            raise OutOfReach(f"{parameter} does not enter reaction '{transition.reaction}' linearly")
        rest = transition.propensity.xreplace({small: sp.S.Zero})
        if rest != 0:
            constant.append(replace(transition, propensity=rest))
        if slope != 0:
            linear.append(replace(transition, propensity=slope.xreplace({small: sp.S.Zero})))
    if not linear:
        raise OutOfReach(f"no reaction depends on {parameter}")
    return tuple(constant), tuple(linear)


def split(model: Model, parameter: str = "u") -> tuple[Generator, Generator]:
    """The generator as L + parameter * V."""
    constant, linear = split_transitions(model, parameter)
    return generator(model, constant), generator(model, linear)


def master_equations(model: Model) -> dict[str, sp.Eq]:
    """The master equation of each state of the switch, keyed by the state.

        dP_s(N)/dt = sum over reactions into s of a(N - jump) P(N - jump) - sum over reactions out of s of a(N) P_s(N)

    Here a is a propensity, and P is zero at negative counts.

    Parameters
    ==========
    model : Model
        The reactions.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> master_equations(load("telegraph"))["S1"].rhs
    b*P_0(N) + d*(-N*P_1(N) + (N + 1)*P_1(N + 1)) - u*P_1(N)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations 1 to 3.
    """
    whole = generator(model)
    P = whole.names.P
    return StateEquations(
        {state: equation(sp.Derivative(P(state), time), whole.on_lattice(state, P)) for state in model.states}
    )


def generating_equations(model: Model) -> dict[str, sp.Eq]:
    """The stationary PDE of each state's generating function, keyed by the state. Its left side is dK/dt.

        K_s(z) = sum over N of z^N P_s(N)

    A falling factorial of k factors in a propensity becomes z^k d^k/dz^k, so the laws must be polynomials.

    Parameters
    ==========
    model : Model
        The reactions.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> generating_equations(load("telegraph"))["S1"].lhs
    b*K_0(z) + d*(1 - z)*Derivative(K_1(z), z) - u*K_1(z)

    References
    ==========
    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equations 44 to 47.
    """
    whole = generator(model)
    return StateEquations(
        {state: equation(whole.on_generating(state, whole.names.K), sp.S.Zero) for state in model.states}
    )
