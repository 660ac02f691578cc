"""Whether the process of one count has one stationary law, with a light tail, at the model's rates.

An ODE cannot tell: it has solutions all the same when the count runs away, or when the end depends on the start.
"""

import numpy as np
import sympy as sp
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...models import Model, OutOfReach
from ..equations.generator import Generator

# A count so large that only the leading power of each law matters there.
_FAR = sp.Integer(10**30)
# Absorbing points and kept remainders show at small counts.
_SEARCHED = 128


def _laws(model: Model, generator: Generator) -> list[sp.Poly]:
    return [sp.Poly(model.evaluate(t.propensity), *generator.names.counts) for t in generator.transitions]


def require_light_tail(model: Model, generator: Generator) -> None:
    """Far out, the drift must be inwards when it is averaged over the switch, and no state may multiply the count."""
    states = generator.names.states
    flow, drift = sp.zeros(len(states)), sp.zeros(1, len(states))
    for t, law in zip(generator.transitions, _laws(model, generator), strict=True):
        rate = sp.Rational(sp.N(law.eval(_FAR), 30))
        if rate < 0 and not any(root.is_Integer and root >= 0 for root in law.ground_roots()):
            raise OutOfReach(f"the law of reaction '{t.reaction}' turns negative")
        before, after = states.index(t.before), states.index(t.after)
        flow[after, before] += abs(rate)
        flow[before, before] -= abs(rate)
        drift[before] += rate * sp.Rational(sp.N(model.jump_law(t).mean[0], 30))
    if any((drift * weights)[0] / sum(weights) >= 0 for weights in flow.nullspace()):
        raise OutOfReach(
            "at large counts the drift is not inwards, so the count grows without bound or keeps a memory of the past"
        )
    if any(drift[i] > -flow[i, i] * sp.sqrt(_FAR) and drift[i] > sp.sqrt(_FAR) for i in range(len(states))):
        raise OutOfReach("one state multiplies the count, so the law has a heavy tail")


def require_one_end(model: Model, generator: Generator) -> None:
    """There must be one closed class of points, wherever the process starts."""
    states, counts, edges = generator.names.states, np.arange(_SEARCHED), []
    for t, law in zip(generator.transitions, _laws(model, generator), strict=True):
        firing = counts[[bool(law.eval(int(count)) > 0) for count in counts]]
        for size in range(2 if model.jump_law(t).mean_size else 1):
            source = firing[firing + t.jump[0] + size < _SEARCHED]
            ends = (t.before, source), (t.after, source + t.jump[0] + size)
            edges.append([states.index(state) + len(states) * where for state, where in ends])
    (source, target), size = np.hstack(edges), len(states) * _SEARCHED
    _, label = connected_components(
        coo_array((np.ones(len(source)), (source, target)), (size, size)), connection="strong"
    )
    # A class that lies only against the top may have been closed by the cut.
    if len(set(label[: size // 2]) - set(label[source][label[source] != label[target]])) > 1:
        raise OutOfReach("the stationary law depends on the start")
