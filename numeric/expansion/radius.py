"""Estimate a radius of convergence from a few sequences of coefficients."""

import math
from collections.abc import Sequence

import numpy as np

from ..base.precision import Array
from ..space.flows import TINY

# An order counts if it stands this far above its error. A fit needs some orders, and a test for bending more.
_CLEAR, _FEWEST_TO_FIT, _FEWEST_TO_BEND = 1e4, 6, 16
# Terms with less error than this have ended, and were not merely drowned.
_QUIET = 1e-6
# The slope of -log(n!) falls by log 2 = 0.69 as n doubles. Early orders show less of that than late ones.
_EARLY_BEND, _LATE_BEND = 0.2, 0.45
# Weaker directions than this share of the strongest would fit noise.
_LEAST_SINGULAR = 1e-6
# The recurrence only refines the slope. A correction outside this range is a spurious root.
_LEAST_CORRECTION, _MOST_CORRECTION = 0.75, 1.33


def _growth(logs: Array, clear: Array, first: int, final: int) -> float:
    """The root test: the slope of log |coefficient| against the order, over the clear orders of a stretch."""
    orders = np.flatnonzero(clear[first : final + 1]) + first
    return float(np.polyfit(orders, logs[orders], 1)[0]) if len(orders) > 1 else math.nan


def _looks_entire(logs: Array, clear: Array, last: int) -> bool:
    """A finite radius makes the logarithms straight. For an entire function they bend like -log(n!).

    They must do so throughout, since the beats of a ring of poles can bend one stretch alone.
    """
    early, middle, late = (_growth(logs, clear, last // (2 * part), last // part) for part in (4, 2, 1))
    return late + _LATE_BEND < middle < early - _EARLY_BEND


def _largest_root(rows: Array, cutoff: float) -> float:
    """The matrix pencil method: the largest |eigenvalue| of S in H[:, 1:] = S H[:, :-1], for the Hankel matrix H."""
    width = len(rows) // 2
    hankel = np.array([rows[i : i + width].ravel() for i in range(len(rows) - width + 1)]).T
    left, singular, right = np.linalg.svd(hankel[:, :-1], full_matrices=False)
    kept = singular > singular[0] * cutoff
    step = left[:, kept].T @ hankel[:, 1:] @ right[kept].T / singular[kept]
    return float(abs(np.linalg.eigvals(step)).max())


def radius_from(values: Array, errors: Array, exponents: Sequence[int]) -> float:
    """Row n of `values`, times 2^exponents[n], holds the coefficients of order n.

    The last rows obey a linear recurrence whose largest root is the inverse of the nearest pole. That
    also finds a complex pair, whose beats mislead the ratio test.
    """
    norms, noise = np.linalg.norm(values, axis=1), np.linalg.norm(errors, axis=1)
    clear = norms > _CLEAR * noise
    last = int(np.flatnonzero(clear)[-1])
    if last < _FEWEST_TO_FIT:
        return math.inf if np.all(noise[last + 1 : last + 4] < _QUIET) else math.nan
    log_scales = math.log(2) * np.array(exponents)
    logs = np.log(norms + noise + TINY) + log_scales
    if last >= _FEWEST_TO_BEND and _looks_entire(logs, clear, last):
        return math.inf
    if math.isnan(slope := _growth(logs, clear, last // 2, last)):
        return math.nan
    orders = np.arange(last // 2, last + 1)
    levelling = np.exp(log_scales[orders] - logs[last] - slope * (orders - last))
    cutoff = max(_LEAST_SINGULAR, 10 * noise[last] / norms[last])
    correction = _largest_root(values[orders] * levelling[:, None], cutoff)
    return math.exp(-slope) / (correction if _LEAST_CORRECTION < correction < _MOST_CORRECTION else 1)
