"""The elimination of Grassmann, Taksar and Heyman (GTH), for small dense chains."""

import numpy as np

from ..base.precision import Array
from .flows import TINY


def eliminated(flow: Array, kept: int = 1, pivot: bool = False) -> tuple[Array, Array]:
    """GTH elimination of all but the first `kept` points of a chain with rates flow[to, from, ...].

    From the last point down, whatever enters point k is passed on to where it goes next:

        flow[i, j] += flow[i, k] flow[k, j] / flow[k, k],    flow[k, k] = sum of flow[i, k] over i < k

    Nothing is subtracted, so the smallest rates keep their relative accuracy. Further axes hold separate chains.
    With `pivot`, for a single chain, the point that is easiest to leave goes first.
    Gives the reduced rates, and the original number of each of their points.
    """
    flow, order = flow.copy(), np.arange(len(flow))
    for k in range(len(flow) - 1, kept - 1, -1):
        if pivot:
            remaining = flow[: k + 1, : k + 1]
            np.fill_diagonal(remaining, 0)
            easiest = np.argmax(remaining.sum(axis=0))
            moved = np.insert(np.delete(np.arange(len(flow)), easiest), k, easiest)
            flow, order = flow[np.ix_(moved, moved)], order[moved]
        flow[k, k] = leaving = flow[:k, k].sum(axis=0)
        branching = flow[:k, k] / np.where(np.asarray(leaving, dtype=float) > TINY, leaving, TINY)
        flow[:k, :k] += branching[:, None] * flow[k, :k]
    return flow, order
