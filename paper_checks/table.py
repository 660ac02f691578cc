"""Table 1: mean-field cells to their printed digits, and simulated cells in units of their quoted error."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from ..models import AccuracyError, Model, OutOfReach
from ..numeric import stationary, stationary_moments
from .findings import Finding

RATE_SETS: dict[str, dict[str, str]] = {
    "E. coli": {},
    "u=0.05": {"u": "0.05"},
    "u=50, b=1000": {"u": "50", "b": "1000"},
    "u=5e-8, b=1e-6": {"u": "5e-8", "b": "1e-6"},
}
QUANTITIES = ("r0", "N1 in S0", "N1 in S1", "N1 in S2")
MEAN_FIELD = {
    "E. coli": ("4.92705e-3", "2.48768e-2", "3.74372", "1.25604"),
    "u=0.05": ("4.54635e-2", "0.238634", "2.71128", "2.2774"),
    "u=50, b=1000": ("4.95073e-3", "2.48762e-2", "2.50019", "2.49969"),
    "u=5e-8, b=1e-6": ("2.49872e-3", "2.49375e-2", "4.98751", "4.97754e-5"),
}
SIMULATED = {
    "E. coli": ((4.9186e-3, 0.0007e-3), (2.489e-2, 0.005e-2), (4.942, 0.008), (5.908e-2, 0.007e-2)),
    "u=0.05": ((4.5263e-2, 0.0008e-2), (0.23862, 0.00014), (4.113, 0.003), (0.8734, 0.0005)),
    "u=50, b=1000": ((4.941e-3, 0.004e-3), (2.55e-2, 0.06e-2), (9.89, 0.11), (0.227, 0.013)),
    "u=5e-8, b=1e-6": ((2.48e-3, 0.03e-3), (2.477e-2, 0.024e-2), (4.92, 0.05), (5.012e-5, 0.007e-5)),
}
_ERRATA = {("u=50, b=1000", "N1 in S1"), ("u=5e-8, b=1e-6", "N1 in S2")}
# Among 16 honest cells, one this many errors away has a chance of about 1 in 1000.
_MOST_ERRORS = 4
# The lattice gives the smallest cell to about this.
_ROUTES_AGREE = 1e-8


def cells(result: Any) -> list[float]:
    return [result.probability["S0"], *(result.partial_mean[state]["X1"] for state in ("S0", "S1", "S2"))]


def _at_fixed_total(model: Model) -> list[Any]:
    """The same cells by a second exact route, which an altered model may not have."""
    try:
        return cells(stationary_moments(model, 1, given=" + ".join(model.species)))
    except OutOfReach:
        return [None] * len(QUANTITIES)


def check_table(model: Model) -> Iterator[Finding]:
    for column, rates in RATE_SETS.items():
        changed = model.with_rates(**rates)
        for name, text, value in zip(
            QUANTITIES, MEAN_FIELD[column], cells(stationary_moments(changed, 1)), strict=True
        ):
            holds = Decimal(value).quantize(Decimal(text)) == Decimal(text)
            numbers = {
                "rates": column,
                "quantity": name,
                "kind": "mean-field",
                "printed": float(text),
                "computed": value,
            }
            yield Finding(f"{column}: mean-field {name}", text, holds, True, f"computed {value:.8g}", numbers)
        routes = cells(stationary(changed)), _at_fixed_total(changed)
        for name, (printed, error), value, other in zip(QUANTITIES, SIMULATED[column], *routes, strict=True):
            if other is not None and not abs(other - value) <= _ROUTES_AGREE * value:
                raise AccuracyError(f"for {name} at {column}, the lattice and the moments at a fixed total disagree")
            z = (printed - value) / error
            numbers = {
                "rates": column,
                "quantity": name,
                "kind": "simulation",
                "printed": printed,
                "computed": value,
                "z": z,
                "given_total": other,
            }
            route = "" if other is None else f" on the lattice, {other:.7g} at a fixed total"
            evidence = f"exact {value:.7g}{route}; the printed value is {z:+.1f} quoted errors away"
            expected = (column, name) not in _ERRATA
            yield Finding(
                f"{column}: simulated {name}",
                f"{printed:g} +/- {error:g}",
                abs(z) < _MOST_ERRORS,
                expected,
                evidence,
                numbers,
            )
