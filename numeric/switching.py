"""How long the switch holds: the slowest relaxation rate, and mean first-passage times."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ..models import AccuracyError, GeneswitchWarning, InputError, Model, OutOfReach
from ..models.errors import MAX_COUNT, require_within, unknown
from ..models.formula import from_tree, parse_tree
from .direct import DirectSolver, factor_bytes
from .exact import LARGE_BYTES, MOST_ROUNDS, Solved, describe, hints, solve_stationary
from .lattice import Lattice, Start, build_lattice, closed_classes
from .occupation import until_absorbed
from .precision import EPSILON, Array, numpy_function
from .progress import report
from .sizing import first_region, grown, landmarks, region_around

_TOLERANCE, _WORST_ACCEPTED = 1e-10, 1e-5
_WORST_BLUR = 1e-3
_DENSE_BELOW, _SURVEYED_MODES = 60, 6


@dataclass(frozen=True)
class Estimate:
    """A value and an estimate of its absolute error."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value


def _slow_rates(lattice: Lattice) -> Callable[[int, float], Array]:
    """A function that gives the decay rates of some modes nearest to zero, to a tolerance, the nearest first.

    The generator's inverse has these modes as its largest, so they keep their relative accuracy.
    """
    report(f"finding the slowest mode on {len(lattice)} points")
    solver = DirectSolver(lattice, lattice.channels, closed_classes(lattice.flows), hints(lattice.model, lattice))
    size, law = len(lattice), solver.null_vectors[0]

    def inverse(x: Array) -> Array:
        y = solver.solve(x - law * x.sum())[0]
        return y - law * y.sum()

    def nearest(wanted: int, tolerance: float) -> Array:
        if size < _DENSE_BELOW:
            times = np.linalg.eigvals([inverse(x) for x in np.eye(size)])
        else:
            # A start shaped like the law keeps the improbable corners from swamping the modes that matter.
            start = inverse(np.random.default_rng(0).standard_normal(size) * (np.sqrt(law) + (law == 0)))
            options = {"v0": start, "ncv": 3 * wanted + 10, "tol": tolerance, "maxiter": 40}
            try:
                times = eigs(
                    LinearOperator((size, size), inverse, dtype=float), wanted, return_eigenvectors=False, **options
                )
            except ArpackNoConvergence as partial:
                times = partial.eigenvalues
        if not len(times) or solver.accuracy > 1e-9:
            raise AccuracyError("the slowest mode could not be isolated at these rates")
        times = times[np.argsort(-abs(times))]
        return (1 / times[abs(times) > 1e-7 * abs(times[0])]).real

    return nearest


def relaxation_after(solved: Solved) -> Estimate:
    lattice = solved.lattice
    if len(lattice) == 1:
        raise OutOfReach("nothing can happen from the initial state, so there is no relaxation")
    # In three dimensions the factors are dear, and a rate needs less of the tails than the distribution did.
    if len(lattice.free) > 2 and factor_bytes(lattice) > LARGE_BYTES:
        lattice = build_lattice(lattice.model, first_region(lattice.model, 1e-7))
    nearest = _slow_rates(lattice)
    # An oscillating mode can decay more slowly than one that lies nearer to zero, so look a little further first.
    survey = nearest(_SURVEYED_MODES, 1e-3)
    wanted = 1 + int(np.argmax(survey < 1.01 * survey.min()))
    before = nearest(wanted, 1e-12).min()
    error = np.inf
    for attempt, stride in enumerate((0.02, 0.1, *[0.6 / len(lattice.free)] * 12)):
        lattice = build_lattice(lattice.model, lattice.region.widened(stride))
        after = float(_slow_rates(lattice)(wanted, 1e-12).min())
        error, earlier = float(4 * abs(after - before) + 1e-12 * abs(after)), error
        if error <= 100 * _TOLERANCE * after:
            return Estimate(after, error)
        # A repeated eigenvalue is blurred by rounding, which no larger region mends.
        if attempt > 2 and earlier / 2 < error and (error := max(error, earlier)) <= _WORST_BLUR * after:
            message = f"the relaxation rate is known only to {error / after:.0e}: it seems to be a repeated eigenvalue"
            warnings.warn(message, GeneswitchWarning, stacklevel=3)
            return Estimate(after, error)
        before = after
    raise AccuracyError(f"the relaxation rate, near {after:.3g}, does not settle as the region of counts grows")


def relaxation_rate(model: Model) -> Estimate:
    """The smallest rate at which any departure from the stationary state decays."""
    return relaxation_after(solve_stationary(model))


def parse_start(model: Model, start: str | Mapping[str, object] | None) -> Start:
    """Read "S1,X1=10,X2=0". What is not named keeps its initial value."""
    state, counts = model.initial_state, dict(zip(model.species, model.initial_counts, strict=True))
    if isinstance(start, Mapping):
        start = ",".join(str(value) if name == "state" else f"{name}={value}" for name, value in start.items())
    seen, held = set(), dict[str, int]()
    for item in filter(None, map(str.strip, (start or "").split(","))):
        name, equals, text = map(str.strip, item.partition("="))
        if (key := name if equals else "the state") in seen:
            raise InputError(f"the start gives {key} twice")
        seen.add(key)
        if not equals:
            state = model.states[model.state_index(name)]
            continue
        if name not in {**counts, **model.occupancy[state]}:
            raise unknown("species", name, counts)
        amount = int(text) if text.isascii() and text.isdigit() and len(text) < 20 else text
        require_within(f"the starting count of {name}", amount, 0, MAX_COUNT)
        (counts if name in counts else held)[name] = int(amount)
    fitting = [s for s in model.states if held.items() <= model.occupancy[s].items()]
    if state not in fitting and (len(fitting) != 1 or "the state" in seen):
        raise InputError(f"the start does not single out a state; name one of {', '.join(model.states)}")
    return state if state in fitting else fitting[0], tuple(counts.values())


def _target(model: Model, until: str) -> Callable[[int, Array], Array]:
    def lookup(name: str) -> sp.Expr:
        return model.observables.get(name, sp.Symbol(name))

    condition = from_tree(parse_tree(until), lookup)
    if condition.is_Symbol and condition.name in model.occupancy[model.initial_state]:
        condition = condition > 0
    if isinstance(condition, sp.Expr):
        raise InputError(f"{until!r} is not a condition; write one such as 'X2 - X1 >= 10'")

    def cleared(relation: sp.Basic) -> sp.Basic:
        # Whole coefficients make a comparison exact in floats.
        return relation.func(sp.expand(relation.lhs - relation.rhs).as_content_primitive()[1], 0)

    laws = [model.in_state(condition, state).replace(lambda e: e.is_Relational, cleared) for state in model.states]

    def reached(state: int, counts: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(numpy_function(model.counts, laws[state])(*counts.T.astype(float)), len(counts))

    return reached


def first_passage_time(model: Model, until: str, start: str | Mapping[str, object] | None = None) -> Estimate:
    """The mean time until a condition on the species first holds.

    >>> from geneswitch.models import load
    >>> round(first_passage_time(load("exclusive"), "X2 - X1 >= 10", "S1,X1=10,X2=0").value, 4)
    41039.6956
    """
    origin, reached = parse_start(model, start), _target(model, until)
    if reached(model.states.index(origin[0]), np.array([origin[1]]))[0]:
        return Estimate(0.0, 0.0)
    places = [] if landmarks(model).runaway else [counts for _, counts in landmarks(model).points]
    region = region_around(model, [np.array(origin[1], dtype=float), *places], 1e-16, origin)
    for attempt in range(MOST_ROUNDS):
        lattice = build_lattice(model, region, start=origin, stop=reached)
        report(f"first passage on {len(lattice)} points")
        arrived = np.concatenate([reached(s, lattice.counts[lattice.state == s]) for s in range(len(model.states))])
        traps = [members for members in closed_classes(lattice.flows) if not arrived[members[0]]]
        for members in traps:
            if not lattice.leak_rates[members].any():
                place = describe(lattice, int(members[0]))
                raise InputError(f"the mean time is infinite: from ({place}) the condition {until!r} is never met")
        if traps:
            if len(lattice) > 300_000 or attempt > 20:
                raise InputError(f"the condition {until!r} is not met anywhere that {len(lattice)} nearby points lead")
            leaking = {leak.face for leak in lattice.leaks}
            region = grown(
                lattice,
                np.zeros(len(lattice)),
                np.array([np.inf if f in leaking else 0 for f in range(len(region.limits))]),
            )
            continue
        occupation, solver = until_absorbed(lattice, arrived, hints(model, lattice))
        time, doubt = float(occupation.sum()), 4 * lattice.lost(occupation, solver.longest_wait())
        if np.all(doubt <= _TOLERANCE * time):
            error = float(doubt.sum() + time * (4 * solver.accuracy + 8 * EPSILON * (8 + max(region.limits))))
            if not error <= _WORST_ACCEPTED * time:
                break
            return Estimate(time, error)
        region = grown(lattice, occupation, doubt / (_TOLERANCE * time))
    raise AccuracyError("the mean first-passage time does not settle; it may be infinite")
