"""The stationary distribution of the truncated master equation, on a region that sizes itself."""

from dataclasses import dataclass, replace

import numpy as np

from ...models import AccuracyError, InputError, Model
from ..base.memory import memory_bytes
from ..base.precision import EPSILON, Array, working_digits
from ..base.progress import report
from ..results.distribution import Distribution
from ..space.advice import advising
from ..space.basins import landmarks, require_bounded
from ..space.builder import build_lattice, require_room
from ..space.flows import closed_classes
from ..space.growth import MOST_ROUNDS, on_growing_regions
from ..space.lattice import Lattice
from ..space.merging import merge, symmetric, usable_symmetries
from ..space.region import Region
from ..space.sizing import DEEP_TAIL, SHALLOW_TAIL, grown, likely_region
from .direct import DirectSolver, factor_bytes
from .iterative import iterate

# Corrections are computed in double precision, whose range ends near here.
MOST_WORKING_DIGITS = 280
# A large lattice is one whose factors would need this much memory. It aims at the looser tolerance.
LARGE_BYTES = 6e7
# L1 errors: near rounding; what GMRES can reach; and the most that is ever returned.
_TOLERANCE, _LARGE_TOLERANCE, _WORST_ACCEPTED = 1e-14, 1e-10, 1e-6
# Beyond this many points, a deep tail costs more than the round that it saves.
_DEAR = 15_000
# Past both this size and this multiple of the first guess, the tail is a power law or worse: more room cannot mend it.
_AMPLE, _MOST_GROWTH = 1e5, 300
# Each closed class costs a null vector.
MOST_CLASSES = 64
# The search for several ends must be cheap beside the method that it guards, so it sees only the likely points.
_MOST_SEARCHED, _SEARCHED_TAIL = 200_000, 1e-6
# Each hint costs a solve; the direct solver finds any further trap itself.
_MOST_HINTS = 24


@dataclass(frozen=True)
class Solved:
    """A stationary vector with its L1 errors: from rounding, and from the leak through each face."""

    lattice: Lattice
    vector: Array
    rounding: float
    truncation: Array
    tolerance: float
    iterated: bool = False

    @property
    def error(self) -> float:
        return float(self.rounding + self.truncation.sum())


def hints(model: Model, lattice: Lattice) -> list[int]:
    nearest = (lattice.nearest(state, counts) for state, counts in landmarks(model).points)
    return list(dict.fromkeys(nearest))[:_MOST_HINTS]


def describe(lattice: Lattice, point: int) -> str:
    model = lattice.model
    counts = [f"{name} = {n}" for name, n in zip(model.species, lattice.counts[point], strict=True)]
    return ", ".join(([model.states[lattice.state[point]]] if len(model.states) > 1 else []) + counts)


def several_stationary_states(lattice: Lattice, points: list[int]) -> InputError:
    first, second = (describe(lattice, point) for point in points[:2])
    return InputError(
        f"the model has several stationary states: it can end up around ({first}) or around ({second}), "
        "and neither leads to the other"
    )


def _solve_directly(
    lattice: Lattice, classes: list[Array], seeds: list[int], tolerance: float, digits: int | None
) -> Solved:
    sealed = lattice.sealed(classes)
    if len(sealed) > 1 or len(classes) > MOST_CLASSES:
        raise several_stationary_states(lattice, [int(end[0]) for end in (sealed if len(sealed) > 1 else classes)])
    solver = DirectSolver(lattice, lattice.channels, classes, seeds, digits is not None)
    shapes = [vector.astype(float) for vector in solver.null_vectors]
    # An excursion cut off at a face might have ended anywhere, and is felt until the chain has mixed.
    truncation = 4 * lattice.lost(np.sum(shapes, axis=0), solver.longest_wait())
    if len(classes) > 1 and truncation.sum() <= tolerance:
        raise several_stationary_states(lattice, solver.roots)
    if len(classes) > 1:
        return Solved(lattice, np.sum(shapes, axis=0), np.inf, truncation + tolerance * (truncation > 0), tolerance)
    unit = EPSILON if digits is None else 10.0**-digits
    # Rounding each rate moves the law by about the spread of the counts times that rounding.
    spread = float((shapes[0] @ abs(lattice.counts - shapes[0] @ lattice.counts)).sum())
    rounding = 4 * solver.accuracy + unit * (32 + 8 * spread)
    return Solved(lattice, solver.null_vectors[0], rounding, truncation, tolerance)


def _solve_iteratively(lattice: Lattice, seeds: list[int]) -> Solved | None:
    """None if the direct solver should take over, as it must when switching is very fast or very slow."""
    last_resort = factor_bytes(lattice) > memory_bytes()
    # GMRES gets more restarts the dearer the factors would be.
    patience = 50 if last_resort else 10 if len(lattice.free) > 2 else 2
    found = iterate(lattice, seeds, _LARGE_TOLERANCE / 2, patience)
    if found is None or not (found[1] <= 100 * _LARGE_TOLERANCE or last_resort):
        return None
    vector, rounding, wait = found
    return Solved(lattice, np.maximum(vector, 0), rounding, lattice.lost(vector, wait), _LARGE_TOLERANCE, iterated=True)


def _solve(lattice: Lattice, digits: int | None, direct: bool) -> Solved:
    classes, seeds = closed_classes(lattice.flows), hints(lattice.model, lattice)
    large = len(lattice.free) > 1 and factor_bytes(lattice) > LARGE_BYTES
    tolerance = 10.0 ** (8 - digits) if digits else _LARGE_TOLERANCE if large else _TOLERANCE
    if len(classes) > 1 or not (large or digits):
        return _solve_directly(lattice, classes, seeds, tolerance, digits)
    merged = merge(lattice, usable_symmetries(lattice.model))
    smaller, seeds = merged.lattice, merged.position[seeds].tolist()
    solved = None if direct or digits else _solve_iteratively(smaller, seeds)
    solved = solved or _solve_directly(smaller, closed_classes(smaller.flows), seeds, tolerance, digits)
    return replace(solved, lattice=lattice, vector=merged.spread(solved.vector))


def _too_heavy() -> InputError:
    return InputError("the model has no stationary state, or one with too heavy a tail: probability keeps spreading")


@working_digits(None)
def solve_stationary(model: Model, digits: int | None = None, direct: bool = False) -> Solved:
    """Finite state projection: solve generator @ P = 0 with sum P = 1, on a region grown until its leaks do not matter.

    `digits` is the working precision, already set.
    """
    require_bounded(model)
    region = likely_region(model, DEEP_TAIL if digits is None else 10.0 ** (2 - digits))
    if digits is None and region.size() > _DEAR:
        region = likely_region(model, SHALLOW_TAIL)
    require_room(model, region, model.transitions)
    largest = max(_AMPLE, _MOST_GROWTH * region.size())

    def attempt(region: Region, _: int) -> Solved | Region:
        nonlocal direct
        lattice = build_lattice(model, symmetric(region, usable_symmetries(model)))
        report(f"solving on {len(lattice)} points")
        solved = _solve(lattice, digits, direct)
        direct = direct or (solved.tolerance == _LARGE_TOLERANCE and not solved.iterated)
        excess = solved.truncation / solved.tolerance
        if region.size() > largest and not solved.truncation.sum() <= _WORST_ACCEPTED:
            raise _too_heavy()
        if np.all(excess <= 1) or region.size() > largest:
            if not solved.error <= _WORST_ACCEPTED:
                raise AccuracyError(f"the problem is too ill-conditioned: the error may reach {solved.error:.1e}")
            return solved
        return grown(lattice, solved.vector.astype(float), excess)

    return on_growing_regions(attempt, region, _too_heavy, MOST_ROUNDS)


@working_digits(None)
def exact(model: Model, digits: int | None = None) -> Distribution:
    if digits is None:
        with advising(model):
            solved = solve_stationary(model)
        return Distribution.on(solved.lattice, solved.vector, "exact", solved.error)
    working = digits + 16
    while working <= MOST_WORKING_DIGITS:
        with working_digits(working):
            solved = solve_stationary(model, working)
            result = Distribution.on(solved.lattice, solved.vector, "exact", solved.error, digits)
        missing = result.summary.missing_digits(digits)
        if not missing:
            return result
        working += missing + 2
    raise AccuracyError(f"{digits} digits of the smallest results need more than {MOST_WORKING_DIGITS} working digits")


def require_single_end(model: Model) -> Lattice | None:
    """A cheap search for several stationary states, for methods that build no lattice of their own.

    Gives the lattice of likely points that it searched, or None if they were too many.
    """
    region = likely_region(model, _SEARCHED_TAIL)
    jumps = sum(max(region.limits) / 2 if t.jump_law.is_random else 1 for t in model.transitions)
    if region.size() * len(model.states) > _MOST_SEARCHED or region.size() * jumps > 20 * _MOST_SEARCHED:
        return None
    lattice = build_lattice(model, region)
    ends = closed_classes(lattice.flows)
    # The region may close a class by cutting it off. If most points are transient, it may also hide one.
    if len(ends) > 1 or (2 * len(ends[0]) < len(lattice) and lattice.leaks):
        solve_stationary(model)
    return lattice


def lasting_points(lattice: Lattice) -> Array:
    """The points that keep probability: an end that nothing leaves, however hard it is to find, or else all."""
    return next(iter(lattice.sealed(closed_classes(lattice.flows))), np.arange(len(lattice)))


def lasting_basins(model: Model, lattice: Lattice | None) -> list[Array]:
    """The basins, less those that the lattice shows to be out of reach or left for good."""
    basins = list(landmarks(model).basins)
    if lattice is None:
        return basins
    counts = lattice.counts[lasting_points(lattice)]
    if len(counts) == 1:
        return [counts[0].astype(float)]
    return [basin for basin in basins if np.any(np.all(abs(counts - basin) <= 1 + np.sqrt(basin), axis=1))]
