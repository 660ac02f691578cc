"""The paper's six figures, redrawn from their captions with exact distributions in place of simulations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..models import Model
from ..numeric.results.plots import draw_contours, new_figure
from .claims import exact, padded, partial_sums

_AXES, _TOP = ("$N_1$", "$N_2$"), 22
_SMALL_G = {"g": "0.015", "u": "0.0005"}
_CASES: dict[str, dict[str, str]] = {"E. coli": {}, "g = 0.015, u = 0.0005": _SMALL_G, "u = 0.05": {"u": "0.05"}}


def _contours(model: Model, values: tuple[str, ...], state: str | None) -> Any:
    figure, panels = new_figure(2, 2)
    for axes, u in zip(panels, values, strict=True):
        result = exact(model, u=u)
        draw_contours(axes, result.marginal(state=state), _AXES, _TOP, decades=2)
        axes.plot(*zip(*result.peaks(state), strict=True), "r+", clip_on=False)
        axes.set_title(f"u = {u}")
    return figure


def _weights(model: Model) -> Any:
    figure, (axes,) = new_figure(1, 1, (6, 3.6))
    values = np.geomspace(1e-3, 1e2, 21)
    weights = np.array([exact(model, u=f"{u:.4g}").diagonal_weights("S1") for u in values])
    axes.semilogx(values, weights[:, 0], "o-", values, weights[:, 1], "s--", markersize=3)
    axes.set(xlabel="u", ylabel="weight")
    axes.legend(["$r_A$", "$r_B$"], frameon=False)
    return figure


def _first_order(model: Model) -> Any:
    figure, panels = new_figure(3, 2, (4.2, 3.2))
    for (left, right), (name, rates) in zip(panels.reshape(3, 2), _CASES.items(), strict=True):
        top, first = 10 if rates is _SMALL_G else _TOP, partial_sums(model.with_rates(**rates), 1)[1]
        for axes, table, kind in ((left, first, "first order"), (right, exact(model, **rates).marginal(), "exact")):
            draw_contours(axes, table, _AXES, top)
            axes.set_title(f"{name}: {kind}")
    return figure


def _draw_slices(axes: Any, model: Model, name: str, rows: tuple[int, ...], order: int) -> None:
    changed = model.with_rates(**_CASES[name])
    truth, series = padded(exact(changed).marginal()), partial_sums(changed, order)[order]
    for colour, row in enumerate(rows):
        axes.plot(truth[row, :_TOP], "o", color=f"C{colour}", markersize=4, label=f"exact, $N_1$ = {row}")
        axes.plot(series[row, :_TOP], color=f"C{colour}", label=f"order {order}")
    axes.set(xlabel=_AXES[1], ylabel="probability", title=name, xticks=range(0, _TOP, 5))
    axes.legend(frameon=False, fontsize="small")


def _slices(model: Model) -> Any:
    figure, panels = new_figure(2, 2)
    ecoli, small, faster = _CASES
    for axes, (name, rows) in zip(panels, ((ecoli, (0,)), (ecoli, (1, 2)), (small, (0,)), (faster, (1,))), strict=True):
        _draw_slices(axes, model, name, rows, 1)
    return figure


def _second_order(model: Model) -> Any:
    figure, (axes,) = new_figure(1, 1, (6, 3.6))
    _draw_slices(axes, model, "E. coli", (1, 2), 2)
    return figure


FIGURES: list[tuple[str, Callable[[Model], Any]]] = [
    (
        "The peaks of $P$ (crosses) merge as $u$ grows. The source gives $u$ for the first two panels only.",
        lambda model: _contours(model, ("0.05", "0.1", "0.15", "0.2"), None),
    ),
    ("The weights of $P_1$ on the two sides of the diagonal.", _weights),
    (
        "$P_1$ keeps one peak, off the diagonal. The source gives $u$ for the first two panels only.",
        lambda model: _contours(model, ("0.005", "0.05", "0.5", "5"), "S1"),
    ),
    (
        "First order beside the exact distribution. White marks values that are tiny or, at first order, negative.",
        _first_order,
    ),
    ("Slices at first order. By symmetry, the last panel is also the slice $N_2 = 1$.", _slices),
    ("Two slices at second order.", _second_order),
]
