"""Products of Poisson laws, which solve the master equation of a network in complex balance.

A propensity k N (N - 1) ... needs a complex y of molecules, and leaves another. With P_s(N) = w_s x^N / N! the
equations of the generating functions hold exactly if, at every complex, the fluxes k w_s x^y in and out balance.
"""

from collections.abc import Iterator

import sympy as sp

from ...models import Model, OutOfReach
from ..equations.generator import falling_terms, generator
from ..notation.powers import Powers, monomial, unit
from ..notation.symbols import equation, notation
from .form import Form, Step, variables_of
from .fractions import Field, Ratio
from .linear import solved
from .lumping import transitions_of
from .substitution import nearby_rates, require_solution

# A state with counts: a complex, or a point of the lattice.
Node = tuple[str, Powers]
Edges = dict[tuple[Node, Node], sp.Expr]
# A closed system is written out term by term, which is of use only up to this many points.
_MOST_POINTS = 2000


def _edges(model: Model, at_rates: bool) -> Edges:
    edges: Edges = {}
    for t in transitions_of(model, at_rates):
        if t.jump_law.is_random:
            raise OutOfReach(f"reaction '{t.reaction}' has a burst")
        for orders, rate in falling_terms(t, model.counts):
            if model.evaluate(rate).is_negative:
                raise OutOfReach(f"reaction '{t.reaction}' does not follow mass action")
            pair = (t.before, orders), (t.after, tuple(n + step for n, step in zip(orders, t.jump, strict=True)))
            edges[pair] = edges.get(pair, 0) + rate
    return edges


def _balanced_ratios(edges: Edges) -> Iterator[tuple[Node, Node, Ratio]]:
    """For each complex, the first of its linkage class, and the ratio of w x^y at the two that balances the fluxes."""
    nodes, field = sorted({node for pair in edges for node in pair}), Field([sp.Dummy(), *edges.values()])
    classes = sp.utilities.iterables.strongly_connected_components((nodes, list(edges)))
    if any((before in members) != (after in members) for members in classes for before, after in edges):
        raise OutOfReach("the network is not weakly reversible")
    for first, *rest in map(sorted, classes):
        leaving = {node: sum(rate for (before, _), rate in edges.items() if before == node) for node in rest}
        matrix = [[field(leaving[a] if a == b else -edges.get((b, a), 0)) for b in rest] for a in rest]
        ratios = solved(matrix, [field(edges.get((first, node), 0)) for node in rest]) or []
        yield from ((node, first, ratio) for node, ratio in zip(rest, ratios, strict=True))


def _parameters(model: Model, edges: Edges) -> tuple[list[sp.Expr], dict[str, sp.Expr]]:
    """The means x and the weights w. In their logarithms the balance is linear."""

    def exponents(node: Node) -> sp.Matrix:
        return sp.Matrix([[*node[1], *(int(state == node[0]) for state in model.states)]])

    found = list(_balanced_ratios(edges))
    matrix = sp.Matrix.vstack(*(exponents(node) - exponents(first) for node, first, _ in found))
    echelon, pivots = matrix.row_join(sp.eye(len(found))).rref()
    values = [sp.S.One] * matrix.cols
    for row, pivot in enumerate(pivots):
        powers = list(zip((ratio for *_, ratio in found), echelon[row, matrix.cols :], strict=True))
        root = sp.ilcm(1, *(power.q for _, power in powers))
        value = sp.prod((ratio ** int(power * root) for ratio, power in powers), found[0][2] ** 0).expression
        if pivot < matrix.cols:
            values[pivot] = value ** sp.Rational(1, root)
        elif value != 1:
            raise OutOfReach("the complexes cannot all balance at once")
    return values[: len(model.species)], dict(zip(model.states, values[len(model.species) :], strict=True))


def _reached(edges: Edges, start: Node) -> list[Node]:
    """Breadth first, until there are more than _MOST_POINTS."""
    found, seen = [start], {start}
    for state, counts in found:
        for (before, needed), (after, left) in edges:
            if before == state and all(n >= k for n, k in zip(counts, needed, strict=True)):
                point = after, tuple(n - k + j for n, k, j in zip(counts, needed, left, strict=True))
                found += [point] * (point not in seen)
                seen.add(point)
        if len(found) > _MOST_POINTS:
            break
    return found


def poisson_product(model: Model, at_rates: bool) -> Form:
    edges, names, size = _edges(model, at_rates), notation(model), len(model.species)
    if not edges:
        raise OutOfReach("no reaction fires")
    means, weights = _parameters(model, edges)
    points = _reached(edges, (model.initial_state, model.initial_counts))
    term = monomial(means, names.counts) / sp.Mul(*map(sp.factorial, names.counts))
    text = "The fluxes balance at every complex, so "
    if len(points) <= _MOST_POINTS:
        parts = dict.fromkeys(model.states, sp.S.Zero)
        for state, counts in points:
            parts[state] += term.xreplace(dict(zip(names.counts, map(sp.S, counts), strict=True))) * monomial(
                names.z, counts
            )
        mass = sp.Add(*(weights[state] * names.at_one(part) for state, part in parts.items()))
        states = {state: weights[state] * part / mass for state, part in parts.items()}
        total = sp.Add(*(weights[state] * part for state, part in parts.items())) / mass
        formulas = [equation(names.P(state), weights[state] * term / sp.Symbol("Z")) for state in model.states]
        text += f"on the {len(points)} points that the start leads to, with $Z$ their sum, the law is a product"
        steps: tuple[Step, ...] = (Step("law", text, tuple(formulas)),)
    else:
        # Propensities only grow with the counts, so single steps from the origin reach everything.
        origin = (0,) * size
        needed = {(state, origin) for state in model.states} | {(model.states[0], unit(size, i)) for i in range(size)}
        if not needed <= set(_reached(edges, (model.states[0], origin))):
            raise OutOfReach("the stationary law depends on the start")
        total = sp.exp(sp.Add(*(sp.Mul(mean, z - 1) for mean, z in zip(means, names.z, strict=True))))
        states = {state: sp.factor(weight / sum(weights.values())) * total for state, weight in weights.items()}
        law = equation(sp.Function("P")(*names.counts), term * sp.exp(-sp.Add(*means)))
        steps = (
            Step(
                "law",
                text + "the counts are independent Poisson variables.",
                (equation(sp.Function("G")(*names.z), total),),
            ),
            Step("probability", "Its Taylor coefficients are the probabilities.", (law,)),
        )
    own = {model.symbols[name]: value for name, value in model.rates.items()}
    require_solution(generator(model), states, own if at_rates else nearby_rates(model))
    return Form("complex balance", variables_of(model), total, states, steps)
