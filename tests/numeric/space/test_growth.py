"""The driver that grows a region."""

import pytest

from geneswitch.models import AccuracyError
from geneswitch.numeric.space.growth import on_growing_regions
from geneswitch.numeric.space.region import Region


def settle_in_third_round(region: Region, number: int) -> tuple[int, ...] | Region:
    return region.limits if number == 2 else Region(tuple(2 * limit for limit in region.limits))


def test_each_round_gets_the_region_that_the_last_asked_for() -> None:
    assert on_growing_regions(settle_in_third_round, Region((3, 5)), AccuracyError, 3) == (12, 20)


def test_a_result_that_has_not_settled_is_refused() -> None:
    with pytest.raises(AccuracyError, match="unsettled"):
        on_growing_regions(settle_in_third_round, Region((3, 5)), lambda: AccuracyError("unsettled"), 2)
