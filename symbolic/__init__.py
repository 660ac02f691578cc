"""Everything that is derived from a model's reactions, as ordinary SymPy objects."""

from .binding import balances
from .characteristics import characteristics
from .closures import close
from .fast_limit import fast_limit
from .first_order import first_order, flip_rate
from .generator import generating_equations, master_equations
from .green import green_function
from .integral import IntegralI
from .matrix_form import matrix_form
from .mean_field import mean_field
from .moments import moment_hierarchy
from .series import perturbation_series
from .slow_limit import slow_limit
from .symmetry import symmetries
from .total_count import total_count

__all__ = [
    "IntegralI",
    "balances",
    "characteristics",
    "close",
    "fast_limit",
    "first_order",
    "flip_rate",
    "generating_equations",
    "green_function",
    "master_equations",
    "matrix_form",
    "mean_field",
    "moment_hierarchy",
    "perturbation_series",
    "slow_limit",
    "symmetries",
    "total_count",
]
