"""One species that is made and lost singly, at rational rates. Detailed balance gives its law.

P(N + 1) / P(N) = birth(N) / death(N + 1) is a rational function of N, so the generating function is a pFq.
"""

import math

import sympy as sp

from ...models import AccuracyError, Model, OutOfReach
from ..notation.symbols import equation
from .form import Form, Step, variables_of
from .fractions import Field, Ratio
from .hypergeometric import Hypergeometric, n, whole_roots
from .lumping import transitions_of
from .substitution import nearby_rates
from .written import N, Written

# Each side of the balance is good to 30 digits.
_DIGITS, _TOLERANCE = 30, 1e-20


def _rates(model: Model, at_rates: bool) -> tuple[sp.Expr, sp.Expr]:
    """Of birth and of death, as functions of n."""
    if len(model.species) > 1 or len(model.states) > 1:
        raise OutOfReach("there is more than one count and state")
    rates = {1: sp.S.Zero, -1: sp.S.Zero}
    for t in transitions_of(model, at_rates):
        if t.jump_law.is_random or abs(t.jump[0]) != 1:
            raise OutOfReach(f"reaction '{t.reaction}' does not change the count by one")
        if not t.propensity.is_rational_function(*model.counts):
            raise OutOfReach(f"reaction '{t.reaction}' has a law that is not a ratio of polynomials")
        rates[t.jump[0]] += t.propensity.xreplace({model.counts[0]: n})
    if not rates[1] or not rates[-1]:
        raise OutOfReach("the count moves only one way")
    return rates[1], rates[-1]


def _final_range(birth: Ratio, death: Ratio, start: int) -> tuple[int, float]:
    """The counts from low to high that the start leads to and that nothing leaves."""
    floors, ceilings = whole_roots(death), [*whole_roots(birth), math.inf]
    lowest, highest = max(x for x in floors if x <= start), min(x for x in ceilings if x >= start)
    ranges = [(low, min(x for x in ceilings if x >= low)) for low in floors if lowest <= low <= highest]
    closed = [(low, high) for low, high in ranges if not any(low < x <= high for x in floors)]
    if len(closed) != 1 or closed[0][1] + 1 in floors:
        raise OutOfReach("the count can end up in several ranges")
    return closed[0]


def _require_return(model: Model, birth: Ratio, death: Ratio) -> None:
    """Unless births stop somewhere above the start, deaths must outweigh them far out."""
    if any(root >= model.initial_counts[0] and root > 0 for root in whole_roots(birth)):
        return
    top, bottom = (birth / death).numerator, (birth / death).denominator
    excess, limit = top.degree(n) - bottom.degree(n), top.coefficients(n)[-1] / bottom.coefficients(n)[-1]
    if excess > 0 or (excess == 0 and not model.evaluate(limit.expression) < 1):
        raise OutOfReach("at these rates the count can grow without bound, or its law has a heavy tail")


def _require_positive(model: Model, law: sp.Expr, low: int, high: float) -> None:
    """Between its zeros and poles a rational function keeps its sign, so it is enough to look beside them."""
    value = sp.together(model.evaluate(law))
    turns = (root for part in sp.fraction(value) for root in sp.Poly(part, n).sqf_part().nroots() if root.is_real)
    for count in {low, *(int(root) + k for root in turns for k in (-1, 0, 1, 2))}:
        if low <= count <= high and not value.subs(n, count).is_extended_nonnegative:
            raise OutOfReach(f"a rate is negative or not finite at the count {count}")


def _require_balance(model: Model, total: sp.Expr, rates: tuple[sp.Expr, ...], low: int, at_rates: bool) -> None:
    """The Taylor coefficients of the very function that is returned must balance the flows."""
    (z,), values = variables_of(model).values(), {} if at_rates else nearby_rates(model)
    series, (birth, death) = (
        sp.expand_mul(total.xreplace(values) / z**low, deep=False),
        (rate.xreplace(values) for rate in rates),
    )
    P = [series.diff(z, j).subs(z, 0).evalf(_DIGITS) / sp.factorial(j) for j in range(3)]
    for j in range(2):
        up, down = P[j] * birth.subs(n, low + j), P[j + 1] * death.subs(n, low + j + 1)
        if not abs(sp.N(up - down, _DIGITS)) <= _TOLERANCE * abs(sp.N(up)):
            raise AccuracyError("the law fails when it is substituted into the balance of its flows")


def one_step_law(model: Model, at_rates: bool) -> Form:
    rates, (z,) = _rates(model, at_rates), variables_of(model).values()
    field = Field([z, n, *rates])
    birth, death = map(field, rates)
    low, high = _final_range(birth, death, model.initial_counts[0])
    for rate in rates:
        _require_positive(model, rate, low, high)
    _require_return(model, birth, death)
    index, zero = field(n), field(0)
    ratio = birth.at(n, index + low) * (index + 1) / death.at(n, index + low + 1)
    above, below = (part.coefficients(n)[-1] for part in (ratio.numerator, ratio.denominator))
    solution = Hypergeometric(
        z, zero, (), zero, low, 1, above / below, ratio.numerator / above, ratio.denominator / below
    )
    written = Written(solution, weights := solution.weights([field(1)]))
    shown, P = written.generating(weights), sp.Function("P")
    total = written.in_rates(shown)
    _require_balance(model, total, rates, low, at_rates)
    step = (birth / death.at(n, index + 1)).expression.xreplace({n: N})
    steps = (
        Step("recurrences", "The flows between neighbouring counts balance.", (equation(P(N + 1), step * P(N)),)),
        Step(
            "law",
            "That ratio is rational in $N$, so the law is hypergeometric.",
            (equation(sp.Function("G")(z), shown), *written.definitions),
        ),
        Step("probability", "In rising factorials $(a)_N$, the probabilities are", tuple(written.probability(weights))),
    )
    states = {model.states[0]: total}
    return Form("detailed balance", variables_of(model), total, states, steps, meanings=written.meanings)
