"""One way in to every method that gives a distribution."""

from ..models import InputError, Model
from ..models.errors import MAX_SERIES_ORDER, MAX_SOLVE_DIGITS, require_within, unknown
from ..models.names import exact as exact_number
from .results.distribution import Distribution
from .solvers.exact import exact
from .space.basins import require_bounded

METHODS = ("exact", "series", "resummed", "ssa")
_DEFAULT_ORDER = {"series": 10, "resummed": 20}


def time_span(value: object, what: str) -> float:
    span = exact_number(value, what)
    if not 0 <= span <= 1e100:
        raise InputError(f"{what} must be between 0 and 1e100, not {value}")
    return float(span)


def _require_digits(digits: int | None, method: str) -> None:
    if digits is not None:
        require_within("digits", digits, 1, MAX_SOLVE_DIGITS)
        if method == "ssa":
            raise InputError("a simulation cannot promise digits; use the exact method")


def stationary(
    model: Model,
    method: str = "exact",
    *,
    order: int | None = None,
    parameter: str | None = None,
    digits: int | None = None,
    seed: int = 0,
    duration: float | None = None,
) -> Distribution:
    """The stationary distribution. No method asks for a cut-off.

    `order` and `parameter` belong to "series" and "resummed"; `seed` and `duration` to "ssa".

    >>> from geneswitch.models import load
    >>> print(f"{stationary(load('exclusive')).probability['S0']:.12e}")
    4.918163978933e-03
    """
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if order is not None and method not in _DEFAULT_ORDER:
        raise InputError(f"an order belongs to the methods series and resummed, not to {method}")
    if duration is not None and (method != "ssa" or time_span(duration, "the duration") == 0):
        raise InputError("a duration belongs to the method ssa, and must be positive")
    _require_digits(digits, method)
    if method == "exact":
        return exact(model, digits)
    if method == "ssa":
        from .simulation.ssa import simulate

        require_within("the seed", seed, 0, 2**63)
        return simulate(model, seed, duration and time_span(duration, "the duration"))
    from .expansion.power_series import expandable_rate
    from .expansion.summation import partial_sum, resummed

    order = _DEFAULT_ORDER[method] if order is None else order
    require_within("the order", order, 0, MAX_SERIES_ORDER)
    require_bounded(model)
    return (partial_sum if method == "series" else resummed)(model, order, expandable_rate(model, parameter), digits)


def distribution_at(
    model: Model, time: object, method: str = "exact", *, digits: int | None = None, seed: int = 0
) -> Distribution:
    """The distribution at a time after the model's initial state, by the method "exact" or "ssa"."""
    span = time_span(time, "the time")
    _require_digits(digits, method)
    if method == "exact":
        from .dynamics.transient import transient

        return transient(model, span).promising(digits)
    if method != "ssa":
        raise InputError(f"a time needs the method exact or ssa, not {method}")
    from .simulation.ssa import simulate_to

    require_within("the seed", seed, 0, 2**63)
    return simulate_to(model, span, seed)
