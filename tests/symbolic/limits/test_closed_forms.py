import mpmath
import numpy as np
import pytest
import sympy as sp
from support import competitors, on_box, unequal

from geneswitch import symbolic
from geneswitch.models import OutOfReach, load
from geneswitch.numeric import closed_form, evaluate, fast_switching, slow_switching, stationary

SWITCH = load("exclusive")


def test_r0_to_50_digits_by_two_routes():
    with mpmath.workdps(60):
        reference = mpmath.mpf("0.0049181639789326470198384423075839346748049540656878")
        assert abs(closed_form(SWITCH, 50).probability["S0",] - reference) < 1e-52
        assert abs(stationary(SWITCH, digits=50).probability["S0"] - reference) < 1e-52


@pytest.mark.parametrize(
    "model",
    [SWITCH, SWITCH.with_rates(b="0.005"), SWITCH.with_rates(b="0.001", u=1), SWITCH.with_rates(u="0.095")]
    + [competitors(3), load("telegraph"), load("self-repressor")],
)
def test_the_law_of_the_total_count(model):
    law, closed = stationary(model), closed_form(model)
    assert closed.law(np.arange(12)) == pytest.approx(np.bincount(law.counts.sum(axis=1), law.values)[:12], abs=1e-10)
    assert closed.probability["S0",] == pytest.approx(law.probability["S0"], abs=1e-10)


def test_the_telegraph_gene_has_its_known_generating_function():
    model = load("telegraph").with_rates(g=7, d=2, b=3, u="1/2")
    total = symbolic.total_count(model)
    ours = (total.generating_function(0) + total.generating_function(1)).subs(total.kummer.z, sp.Rational(1, 5))
    assert evaluate(model, ours) == pytest.approx(float(mpmath.hyp1f1(0.25, 1.75, -0.8 * 3.5)), rel=1e-14)


def test_the_confluent_form_for_general_rates():
    (relation,) = symbolic.total_count(SWITCH).confluences
    confluent = symbolic.total_count(SWITCH, given=relation).probability(0)
    assert evaluate(SWITCH.with_rates(b="0.005"), confluent) == pytest.approx(0.079741270682962, rel=1e-13)


def test_a_model_without_the_reduction_says_so():
    for model in (unequal(), load("bursty")):
        with pytest.raises(OutOfReach):
            closed_form(model)


@pytest.mark.parametrize("model", [SWITCH, unequal(), load("bursty")])
def test_the_slow_limit(model):
    slow, grid = model.with_rates(u="5e-13", b="1e-12"), np.indices([7] * len(model.species))
    for state, table in zip(model.states, on_box(stationary(slow), 7), strict=True):
        assert slow_switching(slow, state)(*grid) == pytest.approx(table, abs=1e-8)


@pytest.mark.parametrize("model", [SWITCH, unequal(), load("self-repressor"), load("general")])
def test_the_fast_limit(model):
    fast = model.with_rates(u="5e4", b="1e5")
    limit, held = on_box(fast_switching(fast), 14), symbolic.fast_limit(fast).held
    for state, table, totals in zip(model.states, on_box(stationary(fast), 12), limit, strict=True):
        assert totals[tuple(slice(n, n + 12) for n in held[state])] == pytest.approx(table, abs=1e-6)


@pytest.mark.parametrize(("k", "peaks"), [("0.1", 1), ("0.9", 1), ("1.1", 2), ("20", 2)])
def test_the_product_law_and_its_peaks(k, peaks):
    model = SWITCH.with_rates(u=1, b=k)
    derived, law = symbolic.fast_limit(model), fast_switching(model)
    ratio = derived.in_rates(derived.product_law.rhs / derived.P.func(0, 0)).subs(
        zip(derived.names.counts, (7, 3), strict=True)
    )
    assert law.marginal()[7, 3] / law.marginal()[0, 0] == pytest.approx(evaluate(model, ratio), rel=1e-10)
    assert len(law.peaks()) == peaks == (1 if model.evaluate(derived.in_rates(derived.peak_condition)) else 2)
