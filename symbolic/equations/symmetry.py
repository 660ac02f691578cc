"""Conserved quantities of a model, and the relabellings that leave it unchanged."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, islice, permutations
from typing import Any, TypeVar

import sympy as sp

from ...models import Model
from ..notation.display import Displayed
from ..notation.symbols import Notation, at, equation

Item = TypeVar("Item")
# Any subset of the group gives true identities, so the search may stop early.
_MOST_TRIED = 720


@dataclass(frozen=True)
class Symmetry(Displayed):
    """State s becomes states[s], and species i becomes species[i]."""

    states: tuple[int, ...]
    species: tuple[int, ...]

    def displayed(self) -> Any:
        names = Notation.sized(tuple(map(str, range(len(self.states)))), len(self.species))
        moved = [at(names.P(state), names.counts, self.arguments(names.counts)) for state in names.states]
        return [equation(names.P(str(image)), law) for image, law in zip(self.states, moved, strict=True)]

    def move(self, values: Sequence[Item]) -> tuple[Item, ...]:
        """Carry one value per species to the species' images."""
        return tuple(values[self.species.index(i)] for i in range(len(values)))

    def arguments(self, values: Sequence[Item]) -> tuple[Item, ...]:
        """A function of the image state at `values` equals that of the original state at these."""
        return tuple(values[image] for image in self.species)


class _Group(Displayed, tuple[Symmetry, ...]):
    def displayed(self) -> Any:
        return [symmetry.displayed() for symmetry in self[1:] or self]

    def described(self) -> str:
        return f"of {len(self)} symmetries"


def point_vector(model: Model, state: str, counts: Sequence[int]) -> sp.Matrix:
    """The counts, followed by an indicator of the state."""
    return sp.Matrix([*counts, *(int(other == state) for other in model.states)])


def conservation_laws(model: Model) -> list[sp.Matrix]:
    """A basis of the linear forms in `point_vector` that no transition changes."""
    none, changes = [0] * len(model.species), set()
    for t in model.transitions:
        changes.add(tuple(point_vector(model, t.after, t.jump) - point_vector(model, t.before, none)))
        changes.add((*t.jump_law.direction, *[0] * len(model.states)))
    width = len(none) + len(model.states)
    return sp.Matrix(len(changes), width, [x for change in sorted(changes) for x in change]).nullspace()


def _edges(
    model: Model, relabel: Symmetry, values: dict[sp.Symbol, sp.Expr]
) -> dict[tuple[int, int], dict[Any, sp.Expr]]:
    edges: dict[tuple[int, int], dict[Any, sp.Expr]] = {}
    for t in model.transitions:
        edge = edges.setdefault((model.states.index(t.before), model.states.index(t.after)), {})
        kind = t.jump_law.relabelled(relabel.species).at(values)
        law = at(t.propensity, model.counts, relabel.arguments(model.counts)).xreplace(values)
        edge[kind] = edge.get(kind, 0) + sp.expand(law)
    return edges


def _matchings(moved: dict[Any, Any], original: dict[Any, Any], size: int, start: Any = ()) -> Iterator[Any]:
    state = len(start)
    if state == size:
        yield start
        return
    for image in range(size):
        trial = (*start, image)
        if image not in start and all(
            moved.get((state, other)) == original.get((image, trial[other]))
            and moved.get((other, state)) == original.get((trial[other], image))
            for other in range(state + 1)
        ):
            yield from _matchings(moved, original, size, trial)


@lru_cache(maxsize=32)
def symmetries(model: Model, fixed: tuple[str, ...] = ()) -> tuple[Symmetry, ...]:
    """The relabellings of states and species that leave the generator unchanged, the identity first.

        P_image(N, relabelled) = P_s(N)  in the stationary state, where image is what s becomes

    Parameters
    ==========
    model : Model
        The reactions.
    fixed : tuple of str
        Rates that keep their present values, which may add symmetries. The others are general.

    Examples
    ========
    >>> from geneswitch.models import load
    >>> symmetries(load("exclusive"))[1]
    Symmetry(states=(0, 2, 1), species=(1, 0))
    """
    orders = islice(permutations(range(len(model.species))), _MOST_TRIED)
    return _Group(_preserving(model, orders, fixed))


@lru_cache(maxsize=32)
def exchanges(model: Model, at_rates: bool) -> tuple[Symmetry, ...]:
    """The symmetries that exchange just two species. They generate all those of like competitors, however many."""
    size = range(len(model.species))
    swaps = (tuple({i: j, j: i}.get(k, k) for k in size) for i, j in combinations(size, 2))
    return tuple(_preserving(model, swaps, tuple(model.rates) if at_rates else ()))


def _preserving(model: Model, orders: Iterable[tuple[int, ...]], fixed: tuple[str, ...]) -> Iterator[Symmetry]:
    """The symmetries that relabel the species in one of these orders."""
    values = {model.rate_symbol(name): model.rates[name] for name in fixed}
    original = _edges(model, Symmetry((), tuple(range(len(model.species)))), values)
    start, laws = point_vector(model, model.initial_state, model.initial_counts), conservation_laws(model)
    for order in orders:
        moved = _edges(model, Symmetry((), order), values)
        for states in islice(_matchings(moved, original, len(model.states)), _MOST_TRIED):
            symmetry = Symmetry(states, order)
            image_state = model.states[states[model.states.index(model.initial_state)]]
            shift = point_vector(model, image_state, symmetry.move(model.initial_counts)) - start
            if all(law.dot(shift) == 0 for law in laws):
                yield symmetry


def representatives(model: Model) -> dict[str, tuple[str, Symmetry]]:
    """For each state, the first state that a symmetry carries to it, and that symmetry."""
    found: dict[str, tuple[str, Symmetry]] = {}
    for index, state in enumerate(model.states):
        if state not in found:
            for symmetry in symmetries(model):
                found.setdefault(model.states[symmetry.states[index]], (state, symmetry))
    return found
