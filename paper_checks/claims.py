"""What the paper says in prose, restated so that it can be computed."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import sympy as sp

from .. import numeric, symbolic
from ..models import Model
from ..symbolic.notation.symbols import k
from .findings import Finding
from .table import RATE_SETS, cells

Test = Callable[[Model], tuple[bool, str]]
CLAIMS: list[tuple[str, str, bool, Test]] = []
SAMPLED_U = ("0.0005", "0.005", "0.05", "0.1", "0.15", "0.5", "5", "50", "5000")


def claim(name: str, statement: str, expected: bool = True) -> Callable[[Test], Test]:
    def register(test: Test) -> Test:
        CLAIMS.append((name, statement, expected, test))
        return test

    return register


@lru_cache(maxsize=64)
def exact(model: Model, **rates: object) -> numeric.Distribution:
    return numeric.stationary(model.with_rates(**rates))


def partial_sums(model: Model, order: int, size: int = 40) -> list[np.ndarray]:
    """P(N1, N2), summed over the states, to each order up to the one given."""
    tables = [padded(term.marginal(), size) for term in numeric.series(model, order).terms]
    return list(np.cumsum([float(model.rates["u"]) ** n * table for n, table in enumerate(tables)], axis=0))


def padded(table: np.ndarray, size: int = 40) -> np.ndarray:
    return np.pad(table, (0, size))[:size, :size]


@claim("peaks-merge", "The two peaks of $P$ merge near $u = 0.15$ (section 2.2).")
def peaks_merge(model: Model) -> tuple[bool, str]:
    def apart(u: float) -> bool:
        peaks = exact(model, u=f"{u:.6f}").peaks()
        return len(peaks) > 1

    low, high = 0.05, 0.5
    bracketed = apart(low) and not apart(high)
    while high - low > 1e-4:
        low, high = ((low + high) / 2, high) if apart((low + high) / 2) else (low, (low + high) / 2)
    return bracketed and abs(low - 0.15) < 0.005, f"they merge at u = {(low + high) / 2:.3f}"


@claim("asymmetry", "$r_A$ exceeds $r_B$ at every finite $u$, and they approach each other as $u$ grows (section 2.2).")
def asymmetry(model: Model) -> tuple[bool, str]:
    ratios = [np.divide(*exact(model, u=u).diagonal_weights("S1")) for u in SAMPLED_U]
    holds = min(ratios) > 1 and all(np.diff(ratios) < 0)
    return bool(
        holds
    ), f"their ratio falls from {ratios[0]:.4g} to {ratios[-1]:.6g} over {len(ratios)} values of u from 0.0005 to 5000"


@claim("one-peak-bound", "$P_1$ has a single peak (section 2.2).")
def one_peak_bound(model: Model) -> tuple[bool, str]:
    counts = [len(exact(model, u=u).peaks("S1")) for u in SAMPLED_U]
    return set(counts) == {
        1
    }, f"the number of peaks is {' or '.join(map(str, sorted(set(counts))))} at the same {len(counts)} values of u"


@claim(
    "production",
    "In equation 16, a species is made unless the switch is in its own state (section 2.4).",
    expected=False,
)
def production(model: Model) -> tuple[bool, str]:
    fast, g = symbolic.fast_limit(model), model.symbols["g"]
    stops = [state for state, r in fast.conditional.items() if sp.cancel(fast.rates[1, 0] - g * (1 - r)) == 0]
    return stops == [
        "S1"
    ], f"species 1 is made unless the state is {', '.join(stops)}, which is what equation 16 encodes"


@claim("one-peak-fast", "The law of the fast limit has a single peak, on the diagonal (section 2.4).", expected=False)
def one_peak_fast(model: Model) -> tuple[bool, str]:
    condition, law = symbolic.fast_limit(model).peak_condition, numeric.fast_switching(model)
    own = model.rates["b"] / model.rates["u"]
    table, peaks = law.marginal(), sorted(law.peaks())
    evidence = (
        f"the diagonal point is a peak only for {condition}; at the paper's k = {own} it is a saddle between the peaks "
        f"{' and '.join(map(str, peaks))}, which are {table.max() / table.diagonal().max():.1f} times as high"
    )
    return bool(condition.subs(k, own)) and len(peaks) == 1, evidence


@claim(
    "fast-symmetric",
    "The fast limit is the exception in which the symmetry is not broken (sections 2.4 and 5).",
    expected=False,
)
def fast_symmetric(model: Model) -> tuple[bool, str]:
    above, below = exact(model, u="5e3", b="1e5").diagonal_weights("S1")
    return bool(
        abs(above / below - 1) < 0.01
    ), f"by the paper's own test it is broken: r_A = {above:.3f} and r_B = {below:.4f} at u = 5000, k = 20"


@claim("sum-of-equations", "Equation 34 is the sum of equations 31 to 33 (section 3.1).", expected=False)
def sum_of_equations(model: Model) -> tuple[bool, str]:
    rows = symbolic.moment_hierarchy(model, 1).reduced()
    # Each printed equation is one derived row, scaled so that its second moments are positive.
    sides = [sp.expand(rows.right_side(key)) for key in (("S0", (1, 0)), ("S1", (1, 0)), ("S1", (0, 1)))]
    second = [rows.symbol(*key) for key in rows.unclosed]
    printed = [side / next(side.coeff(m) for m in second if side.has(m)) for side in sides]
    plain, signed = (sp.expand(printed[0] + sign * (printed[1] + printed[2])).has(*second) for sign in (1, -1))
    return not plain, "the second moments " + (
        "remain either way" if signed else "cancel in 31 minus 32 minus 33, and 34 itself is right"
    )


@claim("mean-field-slow", "Mean-field theory is exact for slow switching (section 3.2).")
def mean_field_slow(model: Model) -> tuple[bool, str]:
    field, slow = symbolic.mean_field(model), symbolic.slow_limit(model)
    (x,) = sp.solve(field.limit("slow"), field.unknown.lhs)
    return sp.cancel(
        field.weight.rhs.subs(field.unknown.lhs, x) - slow.weights["S0"]
    ) == 0, "its limit gives the exact r0, for all rates"


@claim("mean-field-good", "Mean-field theory gives $r_0$ and the mean in state 0 well (section 3.3).")
def mean_field_good(model: Model) -> tuple[bool, str]:
    pairs = [
        (cells(numeric.stationary_moments(model.with_rates(**r), 1)), cells(exact(model, **r)))
        for r in RATE_SETS.values()
    ]
    worst = np.max([abs(np.divide(*pair) - 1)[:2] for pair in pairs], axis=0)
    return bool(
        worst.max() < 0.01
    ), f"across Table 1 they are within {100 * worst[0]:.2f} and {100 * worst[1]:.2f} per cent"


@claim("second-order", "At the E. coli rates, second order is enough for the slices $N_1 = 1, 2$ (section 4.7).")
def second_order(model: Model) -> tuple[bool, str]:
    truth = padded(exact(model).marginal())[1:3]
    first, second = (
        (abs(table[1:3] - truth).max(axis=1) / truth.max(axis=1)).max() for table in partial_sums(model, 2)[1:]
    )
    evidence = (
        f"the largest error in either slice falls from {100 * first:.0f} to {100 * second:.1f} per cent of its height"
    )
    return bool(second < 0.1 and second < first / 2), evidence


@claim("more-orders", "More orders always give a better result (sections 4.7 and 5).", expected=False)
def more_orders(model: Model) -> tuple[bool, str]:
    faster = model.with_rates(u="0.05")
    truth, sums = padded(exact(faster).marginal()), partial_sums(faster, 20)
    errors = [abs(sums[order] - truth).sum() for order in (1, 2, 10, 20)]
    evidence = (
        f"the radius of convergence is {numeric.series(model, 0).radius:.4f}; at the paper's u = 0.05 the L1 "
        f"error of P is "
        f"{', '.join(f'{error:.3g}' for error in errors)} at orders 1, 2, 10 and 20"
    )
    return bool(all(np.diff(errors) < 0)), evidence


def check_claims(model: Model, names: set[str] | None = None) -> Iterator[Finding]:
    for name, statement, expected, test in CLAIMS:
        if names is None or name in names:
            holds, evidence = test(model)
            yield Finding(name, statement, holds, expected, evidence)
