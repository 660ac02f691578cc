"""Derivations as LaTeX articles and notebooks, and plots."""

from ..numeric.results.plots import plot_distribution, plot_sweep
from ..symbolic.notation.typeset import show
from .export import export
from .outline import derive, latex

__all__ = ["derive", "export", "latex", "plot_distribution", "plot_sweep", "show"]
