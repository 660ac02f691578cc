"""Numbers from the derived objects: evaluators, solvers and sweeps."""

from .closed_forms import closed_form, evaluate, fast_switching, slow_switching
from .distribution import Distribution
from .green import first_order, green
from .integral import integral_i
from .methods import distribution_at, stationary
from .moment_dynamics import moment_course
from .moments import stationary_moments
from .passage import first_passage_time
from .quadrature import by_quadrature
from .relaxation import relaxation_rate
from .series import series
from .storage import read_table
from .sweep import sweep

__all__ = [
    "Distribution",
    "by_quadrature",
    "closed_form",
    "distribution_at",
    "evaluate",
    "fast_switching",
    "first_order",
    "first_passage_time",
    "green",
    "integral_i",
    "moment_course",
    "read_table",
    "relaxation_rate",
    "series",
    "slow_switching",
    "stationary",
    "stationary_moments",
    "sweep",
]
