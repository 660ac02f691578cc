"""Estimate a radius of convergence from a few sequences of coefficients."""

import math
from collections.abc import Sequence

import numpy as np

from ..base.precision import Array


def radius_from(values: Array, errors: Array, exponents: Sequence[int]) -> float:
    """Row n of `values`, times 2^exponents[n], holds the coefficients of order n.

    The last rows obey a linear recurrence whose largest root is the inverse of the nearest pole. That
    also finds a complex pair, whose beats mislead the ratio test.
    """
    norms, noise = np.linalg.norm(values, axis=1), np.linalg.norm(errors, axis=1)
    clear = norms > 1e4 * noise
    last = int(np.flatnonzero(clear)[-1])
    if last < 6:
        # The sequences end, unless they were only drowned.
        return math.inf if np.all(noise[last + 1 : last + 4] < 1e-6) else math.nan
    logs, half = np.log(norms + noise + 1e-300) + math.log(2) * np.array(exponents), last // 2

    def growth(first: int, final: int) -> float:
        orders = np.flatnonzero(clear[first : final + 1]) + first
        return float(np.polyfit(orders, logs[orders], 1)[0]) if len(orders) > 1 else math.nan

    late = growth(half, last)
    # A finite radius makes the logarithms straight. For an entire function they bend like -log(n!),
    # and do so throughout: the beats of a ring of poles can bend one stretch alone.
    if last >= 16 and late + 0.45 < growth(half // 2, half) < growth(half // 4, half // 2) - 0.2:
        return math.inf
    if math.isnan(late):
        return math.nan
    orders = np.arange(half, last + 1)
    level = (
        values[orders]
        * np.exp(math.log(2) * np.array(exponents)[orders] - logs[last] - late * (orders - last))[:, None]
    )
    width = len(orders) // 2
    delayed = np.array([level[i : i + width].ravel() for i in range(len(orders) - width + 1)]).T
    left, singular, right = np.linalg.svd(delayed[:, :-1], full_matrices=False)
    kept = singular > singular[0] * max(1e-6, 10 * noise[last] / norms[last])
    step = left[:, kept].T @ delayed[:, 1:] @ right[kept].T / singular[kept]
    correction = float(abs(np.linalg.eigvals(step)).max())
    return math.exp(-late) / (correction if 0.75 < correction < 1.33 else 1)
