"""Choose the rate to expand in."""

import warnings
from collections.abc import Callable

from ...models import GeneswitchError, GeneswitchWarning, Model, OutOfReach
from ..equations.generator import split_transitions

DEFAULT = "u"
# Each trial costs as much as a short series.
_MOST_TRIALS = 8


def candidates(model: Model) -> list[str]:
    """The rates that enter linearly: first those that only move the switch, and among them the slowest."""
    rank = {}
    for name, value in model.rates.items():
        try:
            constant, linear = split_transitions(model, name)
        except OutOfReach:
            continue
        removes = any(min(t.jump) < 0 and not t.switches for t in linear)
        rank[name] = (not all(t.switches for t in linear), removes, not constant, abs(value))
    return sorted(rank, key=rank.__getitem__)


def expansion_rate(model: Model, trial: Callable[[str], object], named: str | None = None) -> str:
    """The rate that was named; else u; else the first candidate for which `trial` succeeds, with a warning."""
    if named is not None:
        return model.identify(named)
    if model.identify(DEFAULT) in model.rates:
        return model.identify(DEFAULT)
    reasons = []
    for name in candidates(model)[:_MOST_TRIALS]:
        try:
            trial(name)
        except GeneswitchError as error:
            reasons.append(f"; with {model.labelled(name)}, {error}")
            continue
        message = f"the model has no rate {DEFAULT}, so the expansion is in {model.labelled(name)}; --in names another"
        warnings.warn(message, GeneswitchWarning, stacklevel=3)
        return name
    why = reasons[0] if reasons else ", since none enters the laws linearly"
    raise OutOfReach(f"no rate was found whose zero makes an expansion possible{why}")
