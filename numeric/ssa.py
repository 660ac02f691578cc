"""Gillespie simulation with rebop.

Errors come from the scatter between independent runs, so they allow for any correlation within a run.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from ..models import GeneswitchWarning, Model, OutOfReach
from ..models.reaction import Transition
from ..symbolic.generator import falling_terms
from .distribution import Distribution
from .exact import hints, require_single_end
from .lattice import Lattice, closed_classes, coordinates
from .precision import Array
from .progress import report
from .sizing import landmarks, require_bounded
from .summary import Summary, summarise

_RUNS = 32
_EVENTS_PER_SAMPLE, _SAMPLES_PER_RUN = 30, (1200, 1_000_000)
_EVENTS = 4e7
_TRUSTED_SAMPLES = 400
_RUNS_TO_A_TIME = 4096


def _expression(law: sp.Expr, names: dict[sp.Symbol, str]) -> str:
    """A law in rebop's grammar, which has only the four operations and powers."""
    if law.is_number:
        return repr(float(law)) if law >= 0 else f"(0 - {float(-law)!r})"
    if law.is_Symbol:
        return names[law]
    if isinstance(law, sp.exp):
        return f"({math.e!r} ^ {_expression(law.exp, names)})"
    if not (law.is_Add or law.is_Mul or law.is_Pow):
        raise OutOfReach(f"the simulator does not know the function {type(law).__name__}; use the exact method")
    return (
        "("
        + (" + " if law.is_Add else " * " if law.is_Mul else " ^ ").join(_expression(a, names) for a in law.args)
        + ")"
    )


def _jumps(model: Model, t: Transition) -> Iterator[tuple[tuple[int, ...], float]]:
    """Each jump with its chance. Bursts are cut where the rest has probability 1e-12."""
    law = model.jump_law(t)
    onward, stopping = law.tail_ratio(), float(law.chance(0))
    for size in range(math.ceil(math.log(1e-12) / math.log(onward)) if onward else 1):
        yield law.of_size(size), stopping * onward**size


def _simulator(model: Model) -> Any:
    try:
        import rebop
    except ImportError:
        raise OutOfReach("simulation needs rebop: install geneswitch with its extra [ssa]") from None
    system, names = rebop.Gillespie(), {count: f"X{i}" for i, count in enumerate(model.counts)}
    # A reaction that never fires declares every name.
    everything = [*names.values(), *(f"S{i}" for i in range(len(model.states)))]
    system.add_reaction(0.0, everything, everything)
    for t in model.transitions:
        before, after = (f"S{model.states.index(state)}" for state in (t.before, t.after))
        terms = falling_terms(t, model.counts) if t.propensity.is_polynomial(*model.counts) else []
        for jump, chance in _jumps(model, t):
            taken = terms[0][0] if len(terms) == 1 else tuple(max(0, -step) for step in jump)
            left = [name for name, n in zip(names.values(), taken, strict=True) for _ in range(n)]
            right = [name for name, n, step in zip(names.values(), taken, jump, strict=True) for _ in range(n + step)]
            if len(terms) == 1:
                rate: float | str = chance * float(model.evaluate(terms[0][1]))
            else:
                rate = f"{before} * {_expression(chance * model.evaluate(t.propensity), names)}"
            system.add_reaction(rate, [before, *left], [after, *right])
    return system


def _run(model: Model, system: Any, start: Array, duration: float, samples: int, random: Any) -> Array:
    """Rows of the state's number and the counts, at even times or, with no `samples`, at every event."""
    counts, states = [f"X{i}" for i in range(len(model.species))], [f"S{i}" for i in range(len(model.states))]
    initial = {states[start[0]]: 1, **dict(zip(counts, map(int, start[1:]), strict=True))}
    path = system.run(initial, duration, samples, rng=random)
    state = np.argmax([path[name].values for name in states], axis=0)
    return np.column_stack([state, *(path[name].values for name in counts)])


def _starts(model: Model, lattice: Lattice | None) -> list[Array]:
    """One start in each basin, at a point that the model's own start leads to."""
    if lattice is not None:
        points = hints(model, lattice)
        # An end that nothing leaves is the stationary state, however long a run would take to find it.
        for end in closed_classes(lattice.flows):
            if not lattice.leak_rates[end].any():
                points = [point for point in points if point in end] or [end[0]]
        return [np.r_[lattice.state[point], lattice.counts[point]] for point in points]
    # Without a lattice, a point is known to be reachable only if every species is made and lost singly.
    free = coordinates(model, (model.initial_state, model.initial_counts)).free
    live = [t for t in model.transitions if model.evaluate(t.propensity) != 0]
    steps, units = {t.jump for t in live if not t.switches}, np.eye(len(model.species), dtype=int)
    unbound = len(free) == len(units) and all(tuple(row) in steps for row in (*units, *-units))
    if not unbound or len(live) < len(model.transitions):
        return [np.array([model.states.index(model.initial_state), *model.initial_counts])]
    return [np.array([state, *np.rint(counts)], dtype=int) for state, counts in landmarks(model).points]


def _event_rate(model: Model, system: Any, starts: list[Array], random: Any) -> float:
    """Reactions per unit time, from pilot runs of growing length."""
    duration = 1e-3 / max([1e-3, *map(float, model.rates.values())])
    for _ in range(60):
        events = np.mean([len(_run(model, system, start, duration, 0, random)) for start in starts])
        if events > 5000:
            break
        duration *= 4
    return float(events / duration)


def _tally(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and how often each occurs."""
    shape = rows.max(axis=0) + 1
    keys, hits = np.unique(np.ravel_multi_index(tuple(rows.T), shape), return_counts=True)
    return np.column_stack(np.unravel_index(keys, shape)), hits


def _pooled(model: Model, runs: list[tuple[Array, Array]], **details: Any) -> Distribution:
    points, place = np.unique(np.concatenate([rows for rows, _ in runs]), axis=0, return_inverse=True)
    places = np.split(place.ravel(), np.cumsum([len(rows) for rows, _ in runs])[:-1])
    hits = np.array([np.bincount(own, seen, len(points)) for own, (_, seen) in zip(places, runs, strict=True)])
    state, counts, tables = points[:, 0], points[:, 1:], hits / hits.sum(axis=1, keepdims=True)
    vector, root = tables.mean(axis=0), math.sqrt(len(runs))
    each = [summarise(model, state, counts, table, 0.0).values for table in tables]
    values = summarise(model, state, counts, vector, 0.0).values
    errors = {path: float(np.std([one[path] for one in each], ddof=1)) / root for path in values}
    for path in (path for path in values if path[0] == "sd" and values[path]):
        # A run's own variance leaves out the scatter of the means, which belongs to the whole.
        mean = values["mean", path[1]]
        variances = [one[path] ** 2 + (one["mean", path[1]] - mean) ** 2 for one in each]
        errors[path] = float(np.std(variances, ddof=1)) / root / (2 * values[path])
    errors = {path: error * (error > 1e-14 * abs(values[path])) for path, error in errors.items()}
    # Points seen only once stand for those that were never seen (Good and Turing).
    error = float(tables.std(axis=0, ddof=1).sum() / root + np.sum(hits.sum(axis=0) == 1) / hits.sum())
    details["samples"] = int(hits.sum())
    return Distribution(model, "ssa", state, counts, vector, error, Summary(values, errors), None, details)


def _warn_if_short(result: Distribution, drifts: Array) -> None:
    """`drifts` holds, for each run, how its means changed from its first half to its second."""
    values, errors = result.summary.values, result.summary.errors
    spreads = {("probability", s): p * (1 - p) for s, p in result.probability.items()}
    spreads |= {("mean", name): sd**2 for name, sd in result.sd.items()}
    independent = min(
        (spread / errors[path] ** 2 for path, spread in spreads.items() if min(spread, errors[path]) > 1e-12),
        default=math.inf,
    )
    unseen = [path[1] for path in spreads if path[0] == "probability" and values[path] * result.details["samples"] < 10]
    result.details["independent_samples"] = min(independent, result.details["samples"])
    if independent < _TRUSTED_SAMPLES or unseen:
        seen = f"hardly any visit to {unseen[0]}" if unseen else f"about {independent:.0f} independent samples"
        message = (
            f"the run saw too few switches to be trusted ({seen}); give it a longer duration, or use the exact method"
        )
        warnings.warn(message, GeneswitchWarning, stacklevel=4)
    # Runs that all drift alike have little scatter, so their standard errors hide the bias.
    elif np.any(abs(drifts.mean(axis=0)) > 5 * drifts.std(axis=0, ddof=1) / math.sqrt(len(drifts)) + 1e-9):
        message = "the runs were still drifting, so the result is biased; give them a longer duration"
        warnings.warn(message, GeneswitchWarning, stacklevel=4)


def simulate(model: Model, seed: int = 0, duration: float | None = None) -> Distribution:
    """`duration` is the simulated time over all runs; by default, what about 4e7 reactions take."""
    require_bounded(model)
    starts = _starts(model, require_single_end(model))
    system, random = _simulator(model), np.random.default_rng(seed)
    pace, runs = _event_rate(model, system, starts, random), []
    drifts = []
    duration = duration or _EVENTS / pace
    samples = int(np.clip(pace * duration / _RUNS / _EVENTS_PER_SAMPLE, *_SAMPLES_PER_RUN))
    for number in range(_RUNS):
        report("simulating", number, _RUNS)
        path = _run(model, system, starts[number % len(starts)], duration / _RUNS, samples, random)
        runs.append(_tally(kept := path[samples // 6 :]))
        drifts.append(np.subtract(*(half.mean(axis=0) for half in np.array_split(kept, 2))))
    result = _pooled(model, runs, seed=seed, duration=duration)
    _warn_if_short(result, np.array(drifts))
    return result


def simulate_to(model: Model, time: float, seed: int = 0) -> Distribution:
    """The distribution at a time, from independent runs out of the initial state."""
    system, random, ends = _simulator(model), np.random.default_rng(seed), []
    start = np.array([model.states.index(model.initial_state), *model.initial_counts])
    for number in range(_RUNS_TO_A_TIME):
        report("simulating", number, _RUNS_TO_A_TIME)
        ends.append(_run(model, system, start, time, 1, random)[-1])
    return _pooled(model, list(map(_tally, np.split(np.array(ends), _RUNS))), seed=seed, time=time)
