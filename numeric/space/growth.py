"""The one driver that grows a region of counts and tries again, until the answer no longer depends on it."""

from collections.abc import Callable
from typing import TypeVar

from .region import Region

Result = TypeVar("Result")
# A face that leaks can double in each round, so memory runs out first unless growth has stalled.
MOST_ROUNDS = 30


def on_growing_regions(
    attempt: Callable[[Region, int], Result | Region], region: Region, refusal: Callable[[], Exception], rounds: int
) -> Result:
    """`attempt(region, round)` gives the result, or else the region to try next. Rounds count from zero.

    When the rounds are used up the refusal is raised, so a result that has not settled is never returned.
    """
    for number in range(rounds):
        outcome = attempt(region, number)
        if not isinstance(outcome, Region):
            return outcome
        region = outcome
    raise refusal()
