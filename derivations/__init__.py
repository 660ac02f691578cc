"""Derivations as LaTeX articles and notebooks, and plots."""

from .export import export
from .outline import derive, latex
from .plots import plot_distribution, plot_sweep
from .typeset import show

__all__ = ["derive", "export", "latex", "plot_distribution", "plot_sweep", "show"]
