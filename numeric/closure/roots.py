"""The stationary state of a closed moment hierarchy. Only a converged, physical root is an answer."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import flint
import mpmath
import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ...models import AccuracyError, GeneswitchWarning, InputError, Model, OutOfReach
from ...models.errors import MAX_MOMENT_ORDER, require_within
from ...symbolic.moments.adjoint import Key
from ...symbolic.moments.closures import Rule, find_closure
from ...symbolic.moments.conserved import in_independent_counts
from ...symbolic.moments.statistics import change_basis, cumulants, partition_terms
from ...symbolic.notation.powers import exponents
from ..base.precision import EPSILON, Array, to_arf, to_mpf, working_digits
from ..base.progress import report
from ..results.summary import Summarised, Summary
from ..solvers.exact import lasting_basins, require_single_end
from ..space.advice import instead_of_moments
from ..space.basins import describe_basins, landmarks, require_bounded
from .system import MomentSystem

_MOST_UNKNOWNS = 1500
_WORKING_DIGITS = 60


@dataclass(frozen=True, eq=False)
class StationaryMoments(Summarised):
    """`raw[state, exponents]` is the sum of N^exponents P over a state. `closure` is None if none was needed.

    The errors in the summary are those of solving the closed equations, not that of the closure.
    """

    model: Model
    order: int
    closure: str | None
    raw: dict[Key, float]
    stable: bool
    summary: Summary


class _Stationary:
    """The equations with each redundant one replaced by the conservation law that makes it so."""

    def __init__(self, system: MomentSystem) -> None:
        self.system, model, size = system, system.model, len(system.keys)
        if size > _MOST_UNKNOWNS:
            raise OutOfReach(f"this order has {size} unknown moments, and the solver takes {_MOST_UNKNOWNS}")
        transposed = sp.SparseMatrix(len(system.index), size, {(j, i): value for i, j, value in system.entries})
        laws, pivots = DomainMatrix.from_Matrix(transposed).to_field().nullspace().rref()
        self.rows, self.laws = list(pivots), laws.to_Matrix()
        self.totals = self.laws * sp.Matrix(system.at_point(model.initial_state, model.initial_counts))
        self.law_matrix, self.law_totals = np.array(self.laws, dtype=float), np.array(self.totals, dtype=float).ravel()

    def _step(self, y: Array, dt: float) -> Array:
        """One linearised implicit Euler step, which is Newton's when dt is infinite."""
        matrix, right = np.eye(len(y)) / dt - self.system.jacobian(y), self.system.change(y)
        matrix[self.rows], right[self.rows] = self.law_matrix, self.law_totals - self.law_matrix @ y
        columns = abs(y) + 1e-30 * abs(y).max()
        rows = abs(matrix * columns).max(axis=1) + 1e-300
        return columns * np.linalg.solve(matrix * columns / rows[:, None], right / rows)

    def relax(self, y: Array, dt: float) -> Array | None:
        """Follow the dynamics with growing steps, none of which changes a moment by a large factor."""
        watched = np.array([sum(powers) <= 1 for _, powers in self.system.keys])
        for _ in range(600):
            try:
                with np.errstate(all="ignore"):
                    step = self._step(y, dt)
                    ratio = step / (abs(y) + 1e-14 * abs(y[watched]).max())
            except np.linalg.LinAlgError:
                return None
            size = max(-ratio[watched].min(), ratio[watched].max() / 4)
            if not np.all(np.isfinite(step)) or size > 0.7:
                dt = min(dt, 1e25 / abs(self.system.matrix).max()) / 4
                continue
            y = y + step
            if dt * abs(self.system.matrix[self.system.matrix != 0]).min() > 1e12 and abs(ratio).max() < 1e-6:
                return y
            dt = min(float(dt), 1e200) * (10 if size < 0.05 else 1.5)
        return None

    def polish(self, start: Array) -> list[Any] | None:
        """Newton's method in high precision, which slow switching needs, and which proves convergence."""
        y = [mpmath.mpf(float(value)) for value in start]
        laws, totals = [[to_mpf(x) for x in row] for row in self.laws.tolist()], [to_mpf(x) for x in self.totals]
        for _ in range(25):
            try:
                change, jacobian = self.system.precise(y)
                for row, law, total in zip(self.rows, laws, totals, strict=True):
                    change[row], jacobian[row] = mpmath.fdot(law, y) - total, law
                matrix = flint.arb_mat([[flint.arb(to_arf(x)) for x in row] for row in jacobian])
                solved = matrix.solve(flint.arb_mat([[flint.arb(to_arf(x))] for x in change]), algorithm="approx")
            except ZeroDivisionError:
                return None
            step = [to_mpf(entry.mid()) for entry in solved.entries()]
            y = [value - shift for value, shift in zip(y, step, strict=True)]
            if all(abs(shift) <= 1e-25 * abs(value) + 1e-50 for value, shift in zip(y, step, strict=True)):
                return [value if abs(value) > 1e-50 else mpmath.mpf(0) for value in y]
        return None

    def is_stable(self, y: Array) -> bool:
        scale = abs(y) + 1e-30
        rates = np.linalg.eigvals(self.system.jacobian(y) * scale / scale[:, None])
        return bool(rates.real.max() <= 1e4 * EPSILON * len(y) * abs(rates).max())


def _continued(system: MomentSystem, lower: dict[Key, float], order: int) -> Array:
    """Moments above an order from those up to it, with no further factorial cumulants."""
    guess = []
    for state, powers in system.keys:
        weight = lower[state, (0,) * len(powers)] or 1.0
        known: dict[tuple[int, ...], float] = {}

        def factorial(e: tuple[int, ...], state: str = state, weight: float = weight, known: Any = known) -> float:
            if e not in known:
                if sum(e) <= order:
                    known[e] = change_basis(e, "factorial", "raw", lambda p: lower[state, p] / weight)
                else:
                    cumulant = cumulants(factorial)
                    known[e] = sum(w * cumulant(b) * factorial(r) for w, b, r in partition_terms(e) if sum(b) <= order)
            return known[e]

        guess.append(weight * change_basis(powers, system.hierarchy.basis, "factorial", factorial))
    return np.array(guess, dtype=float)


def _first_guess(model: Model) -> dict[Key, float]:
    """Equal weights, and the means to which the rate equations lead in each state."""
    size, guess = len(model.species), {}
    for index, state in enumerate(model.states):
        counts = next(point for where, point in landmarks(model).points if where == index)
        guess[state, (0,) * size] = 1 / len(model.states)
        for axis, powers in enumerate(np.eye(size, dtype=int).tolist()):
            guess[state, tuple(powers)] = (counts[axis] + 0.1) / len(model.states)
    return guess


def _starts(system: MomentSystem) -> Iterator[Array]:
    """The mean-field solutions of the lower orders, highest first, and last a rough guess."""
    model, guesses = system.model, [(_first_guess(system.model), 1)]
    for order in range(1, system.hierarchy.order + (system.closed.closure != "mean-field")):
        try:
            lower = MomentSystem(model, order, "mean-field", symmetric=True)
            guesses.append((_raw(lower, _root(lower, (_continued(lower, *g) for g in reversed(guesses)))[0]), order))
        except AccuracyError:
            continue
    return (_continued(system, *guess) for guess in reversed(guesses))


def _raw(system: MomentSystem, y: list[Any]) -> dict[Key, float]:
    hierarchy, model = system.hierarchy, system.model

    def unknown(state: str, powers: tuple[int, ...]) -> Any:
        return y[system.index[hierarchy.representative((state, powers)) if hierarchy.symmetric else (state, powers)]]

    def value(state: str, powers: tuple[int, ...]) -> Any:
        terms = in_independent_counts(model, state, powers, "raw").items()
        return sum(to_mpf(c) * change_basis(e, "raw", hierarchy.basis, partial(unknown, state)) for e, c in terms)

    return {(s, e): float(value(s, e)) for s in model.states for e in exponents(len(model.species), hierarchy.order)}


def _warn_of_several_basins(model: Model, basins: list[Array]) -> None:
    if len(basins) > 1:
        message = (
            f"the model has {len(basins)} basins, near {describe_basins(model, basins)}; a closure cannot weigh them, "
            f"so these moments may describe only one{instead_of_moments(model)}"
        )
        warnings.warn(message, GeneswitchWarning, stacklevel=4)


def _root(system: MomentSystem, starts: Iterator[Array]) -> tuple[list[Any], bool]:
    """The first stable physical root that a start leads to or, failing that, an unstable physical one."""
    problem, unstable, fault = _Stationary(system), None, None
    for start in starts:
        for dt in (np.inf, 1e-2 / max(abs(system.matrix).max(), 1e-300)):
            near = problem.relax(start, dt) if system.rules else start
            if near is None or (y := problem.polish(near)) is None:
                continue
            values = np.array(y, dtype=float)
            if found := system.fault(values, 0.0):
                fault = fault or found
            elif problem.is_stable(values):
                return y, True
            else:
                unstable = unstable or y
    if unstable is not None and system.rules:
        return unstable, False
    order, name = system.hierarchy.order, system.closed.closure
    if not system.rules:
        raise InputError(f"the model has no stationary state with finite moments of order {order}")
    reason = f"led only to an unphysical root: {fault}" if fault else "did not converge to a stationary state"
    raise AccuracyError(f"the {name} closure at order {order} {reason}{instead_of_moments(system.model)}")


@working_digits(None)
def stationary_moments(model: Model, order: int, closure: str | Rule = "mean-field") -> StationaryMoments:
    """Solve the hierarchy, closed at `order`, for its stationary state.

    >>> from geneswitch.models import load
    >>> print(f"{stationary_moments(load('exclusive'), 1).probability['S0']:.5e}")
    4.92705e-03
    """
    require_within("the order of the moments", order, 1, MAX_MOMENT_ORDER)
    system = MomentSystem(model, order, closure, symmetric=True)
    require_bounded(model)
    basins = lasting_basins(model, require_single_end(model))
    report(f"solving {len(system.keys)} moment equations")
    with working_digits(_WORKING_DIGITS):
        y, stable = _root(system, _starts(system) if system.rules else iter([np.ones(len(system.keys))]))
        values = {
            ("sd", *path[1:]) if path[0] == "variance" else path: float(
                mpmath.sqrt(value * (value > 1e-40)) if path[0] == "variance" else value
            )
            for path, value in system.read(y, "mpmath").items()
        }
        raw = _raw(system, y)
    if system.rules:
        _warn_of_several_basins(model, basins)
    if not stable:
        message = "this root of the closed equations is physical but unstable: their dynamics would leave it"
        warnings.warn(message, GeneswitchWarning, stacklevel=3)
    summary = Summary(values, {path: EPSILON * abs(value) for path, value in values.items()})
    return StationaryMoments(model, order, find_closure(closure).name if system.rules else None, raw, stable, summary)
