"""Ranges of values, as a command line spells them."""

import sympy as sp

from ...models import InputError
from ...models.errors import MAX_GRID_POINTS, require_within
from ...models.names import exact


def grid(text: str) -> list[sp.Rational]:
    """Read START:STOP:COUNT, the same with :log, or a list split by commas.

    >>> grid("1:100:3:log"), grid("0:1:3"), grid("0.1,1/3")
    ([1, 10, 100], [0, 1/2, 1], [1/10, 1/3])
    """
    if ":" not in text:
        return [exact(item, "a value to sweep") for item in text.split(",")]
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (3, 4) or parts[3:] not in ([], ["log"], ["lin"]):
        raise InputError(f"cannot read the range {text!r}: write START:STOP:COUNT, with :log for equal ratios")
    start, stop, count = (exact(part, "a range's start, stop and count") for part in parts[:3])
    require_within("the number of points", count, 1, MAX_GRID_POINTS)
    # Within these ends, the ratio of the two fits in a double.
    if parts[3:] == ["log"] and not (1e-100 <= start <= 1e100 and 1e-100 <= stop <= 1e100):
        raise InputError(f"a logarithmic range needs ends between 1e-100 and 1e100, unlike {text!r}")
    shares = [i / (int(count) - 1) for i in range(1, int(count) - 1)]
    low, high = float(start), float(stop)
    inner = [low * (high / low) ** s if parts[3:] == ["log"] else low + (high - low) * s for s in shares]
    return [start, *(exact(f"{value:.12g}") for value in inner), stop][: int(count)]
