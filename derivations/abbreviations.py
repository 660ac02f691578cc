"""Names for the combinations of rates that recur in a derivation."""

import sympy as sp

from ..models import Model, OutOfReach
from ..symbolic import characteristics
from ..symbolic.notation import equation
from ..symbolic.total_count import TotalCount


def _distinct(candidates: list[tuple[str, sp.Expr]], least_operations: int) -> list[sp.Eq]:
    found: dict[sp.Expr, sp.Eq] = {}
    for name, value in candidates:
        if sp.count_ops(value) >= least_operations:
            found.setdefault(value.as_coeff_Mul()[1], equation(sp.Symbol(name, positive=True), value))
    return list(found.values())


def state_abbreviations(model: Model, parameter: str) -> list[sp.Eq]:
    """kappa for the leak of each state, and zeta for its fixed point."""
    candidates = []
    for index, state in enumerate(model.states):
        try:
            solved = characteristics(model, state, parameter)
        except OutOfReach:
            continue
        alike = len(set(solved.fixed_point) - {1}) == 1
        candidates += [(f"zeta_{index}" + ("" if alike else f"_{i + 1}"), z) for i, z in enumerate(solved.fixed_point)]
        candidates.append((f"kappa_{index}", solved.leak))
    return _distinct(candidates, 2)


def kummer_abbreviations(total: TotalCount) -> list[sp.Eq]:
    kummer = total.kummer
    ends = [(f"x_{z}", sp.factor(kummer.scale * (z - kummer.centre))) for z in (0, 1)]
    return _distinct([*(("alpha", a) for a in kummer.top), ("c", kummer.bottom), *ends], 3)
