"""Laws that jump: their ties are exact, and a basin at a jump is found."""

import pytest

from geneswitch.models import GeneswitchWarning, from_text
from geneswitch.numeric import stationary
from geneswitch.numeric.space.basins import landmarks


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize(
    ("condition", "plain"),
    [
        ("X^(1/3) >= 4", "X >= 64"),
        ("floor(X^(1/3)) == 4", "X >= 64 && X < 125"),
        ("ln(X + 1)/ln(4) - 3 > 0", "X > 63"),
        ("ceiling(ln(X + 1)/ln(4)) != 3", "X < 16 || X > 63"),
    ],
)
def test_a_tie_is_not_broken_by_rounding(condition, plain, digits):
    found, expected = (
        stationary(from_text(f"=> X; piecewise(30, {test}, 90)\nX => ; X"), digits=digits).mean["X"]
        for test in (condition, plain)
    )
    assert float(found) == pytest.approx(float(expected), rel=1e-11)


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("=> X; piecewise(5000, X > 40 && X < 100, 10)", [10, 100]),
        ("=> X; 10 + piecewise(5000, X > 40 && X < 1500, 0)", [10, 1500]),
        ("=> X; 10 + piecewise(500, X > 40, 0)\nX => ; piecewise(5000, X > 200, 0)", [10, 200]),
        ("=> X; piecewise(5000, X > 40 && X < 100, 10)\n=> Y; X\nY => ; Y", [10, 100]),
    ],
)
def test_a_basin_at_a_step_is_found(text, places):
    basins = landmarks(from_text(text + "\nX => ; X")).basins
    assert sorted(basin[0] for basin in basins) == pytest.approx(places, rel=0.02)


def test_a_simulation_that_never_reaches_such_a_basin_says_so():
    with pytest.warns(GeneswitchWarning, match="cross"):
        stationary(from_text("=> X; piecewise(5000, X > 40 && X < 100, 10)\nX => ; X"), "ssa", duration=200)
