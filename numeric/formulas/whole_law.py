"""The method "formula": the whole joint distribution, from the exact law that `symbolic` derives."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import sympy as sp

from ...models import AccuracyError, Model, OutOfReach
from ...symbolic.exact.form import Form
from ...symbolic.exact.search import ExactLaw, exact_law
from ..base.memory import TooLarge
from ..base.precision import EPSILON, Array, mapped, to_arf, working_digits
from ..results.distribution import Distribution
from ..results.summary import summarise
from ..solvers.exact import MOST_WORKING_DIGITS, require_single_end
from ..space.advice import advising, instead_of_moments
from ..space.basins import require_bounded
from ..space.coordinates import coordinates
from .cauchy import Torus
from .generating import GeneratingFunctions
from .grid_sizes import whole_transform

# The probabilities of each state, indexed by the counts and zero where they are lost in rounding; and their L1 error.
Laws = tuple[list[Array], float]
# The error of a variance is the L1 error times the square of the largest count, which these digits allow for.
_SPARE_DIGITS = 10
# Sums over the whole grid must not cost any of the working digits.
_SUM_DIGITS = 10
# A recurrence is solved to this many decimal places for a result in doubles.
_PLACES_FOR_DOUBLES = 20


@contextmanager
def _advising(model: Model, time: float | None) -> Iterator[None]:
    """A model without a law may still have a lattice. One whose grid is too large has none."""
    with advising(model, time):
        try:
            yield
        except TooLarge:
            raise
        except OutOfReach as refusal:
            raise OutOfReach(f"{refusal}{instead_of_moments(model, time)}") from None


def _require_joint(model: Model, form: Form) -> None:
    if len(set(form.variables.values())) < len(model.species):
        raise OutOfReach("the exact law is known only for the total count, not for each species")
    if form.states.keys() != set(model.states):
        merged = "; ".join(key for key in form.states if key not in model.states)
        raise OutOfReach(f"the exact law is known only with states merged ({merged}), not for each state")


def _by_recurrence(model: Model, form: Form, places: int | None) -> Laws:
    assert form.coefficients is not None
    wanted = places or _PLACES_FOR_DOUBLES
    with working_digits(wanted + _SUM_DIGITS):
        found = form.coefficients(wanted)
        laws = [np.array(found[state], dtype=object) for state in model.states]
        floor = 10.0**-wanted / sum(map(len, laws))
        laws = [np.where(law > floor, law, 0) for law in laws]
        if places is None:
            return [law.astype(float) for law in laws], EPSILON
        return [mapped(to_arf, law) for law in laws], 2 * 10.0**-wanted


def _by_cauchy(model: Model, function: GeneratingFunctions, time: sp.Rational | None, places: int | None) -> Laws:
    torus = Torus(function, time or sp.S.Zero, places)
    transform, beyond = whole_transform(model, None if time is None else float(time), torus)
    # Aliased mass is missing where it belongs, and is counted where it does not.
    error, laws = transform.rounding + 2 * beyond + torus.effort.tolerance, []
    for state, (law, noise) in enumerate(zip(transform.laws, transform.noise, strict=True)):
        rounded = law.astype(float)
        if rounded.min() < -(noise + torus.effort.tolerance):
            raise AccuracyError(f"the derived law gives a negative probability, {rounded.min():.1e}")
        lost = rounded <= transform.floor(state)
        error += float(abs(rounded[lost]).sum())
        kept = np.where(lost, 0, law)
        laws.append(kept if places is None else mapped(lambda x: to_arf(x.mid() if x else 0), kept))
    return laws, error


def _distribution(model: Model, laws: Laws, digits: int | None, details: dict[str, float]) -> Distribution:
    tables, error = laws
    places = [np.argwhere(table.astype(float) > 0) for table in tables]
    vector = np.concatenate([table[tuple(where.T)] for table, where in zip(tables, places, strict=True)])
    state, counts = np.repeat(np.arange(len(tables)), list(map(len, places))), np.concatenate(places)
    space = coordinates(model, (model.initial_state, model.initial_counts))
    counts = np.rint(space.offsets[state] + counts[:, list(space.free)] @ space.slopes).astype(np.int64)
    # Summing in doubles rounds too.
    error += 4 * EPSILON * (digits is None)
    if not abs(float(vector.sum() - 1)) <= error:
        raise AccuracyError(f"the probabilities of the derived law miss a sum of 1 by {float(vector.sum() - 1):.1e}")
    summary = summarise(model, state, counts, vector, error)
    return Distribution(model, "formula", state, counts, vector, error, summary, digits, details)


def _has_false_zero(result: Distribution, form: Form) -> bool:
    """Whether a weight, mean or sd was lost in rounding, though the formula shows that it is not zero."""
    for state, function in form.states.items():
        if function != 0 and result.probability[state] == 0:
            return True
        for species, z in form.variables.items():
            # A series hides whether it depends on z, but is exact where it is zero.
            if form.coefficients is not None or not function.has(z):
                continue
            is_sharp = function.as_independent(z, as_Add=False)[1].as_base_exp()[0] == z
            if result.partial_mean[state][species] == 0 or (result.sd[species] == 0 and not is_sharp):
                return True
    return False


def _to_digits(
    model: Model, form: Form, laws: Callable[[int | None], Laws], digits: int | None, details: dict[str, float]
) -> Distribution:
    if digits is None:
        return _distribution(model, laws(None), None, details)
    places = digits + _SPARE_DIGITS
    while places <= MOST_WORKING_DIGITS:
        with working_digits(places + _SUM_DIGITS):
            result = _distribution(model, laws(places), digits, details)
        missing = places if _has_false_zero(result, form) else result.summary.missing_digits(digits)
        if not missing:
            return result
        places = max(places + 1, min(places + missing + 2, MOST_WORKING_DIGITS))
    raise AccuracyError(f"{digits} digits of the smallest results need more than {MOST_WORKING_DIGITS} working digits")


def _at_start(model: Model, digits: int | None) -> Distribution:
    """Every law in time is fixed by its value at t = 0, where its formula may have a removable singularity."""
    state, counts = np.array([model.state_index(model.initial_state)]), np.array([model.initial_counts])
    with working_digits(digits and digits + _SUM_DIGITS):
        vector = np.array([1.0 if digits is None else to_arf(1)])
        summary = summarise(model, state, counts, vector, 0.0)
    return Distribution(model, "formula", state, counts, vector, 0.0, summary, digits, {"time": 0.0})


@working_digits(None)
def from_formula(model: Model, time: sp.Rational | None, digits: int | None) -> Distribution:
    """The stationary law, or the one at a time, by Cauchy's formula for the generating function of each state s:

        P_s(N) = integral over the unit torus of G_s(z) z^(-N) dz / (2 pi i z).

    A law that is known only by its recurrence gives P_s(N) directly.
    """
    if time is None:
        require_bounded(model)
        require_single_end(model)
    details = {} if time is None else {"time": float(time)}
    with _advising(model, details.get("time")):
        form = exact_law(model, in_time=time is not None).particular
        _require_joint(model, form)
        if time == 0:
            return _at_start(model, digits)
        if form.coefficients is not None:
            return _to_digits(model, form, partial(_by_recurrence, model, form), digits, details)
        variables = [form.variables[species] for species in model.species]
        function = GeneratingFunctions(ExactLaw.time, variables, [form.states[state] for state in model.states])
        return _to_digits(model, form, partial(_by_cauchy, model, function, time), digits, details)
