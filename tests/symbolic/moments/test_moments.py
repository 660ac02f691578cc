import numpy as np
import pytest
import sympy as sp
from support import random_switch, unequal

from geneswitch import symbolic
from geneswitch.models import AccuracyError, InputError, from_text, load
from geneswitch.numeric import distribution_at, evaluate, moment_course, stationary, stationary_moments
from geneswitch.symbolic.moments.closures import CLOSURES
from geneswitch.symbolic.moments.statistics import central_moment

SWITCH = load("exclusive")
DIMERS = from_text("S0 -> S0 + X; 4*S0\nX -> ; X\nS0 + 2 X -> S1; S0*X*(X-1)/2\nS1 -> S0 + 2 X; S1\nS0 = 1")


def moment_of(law, state, powers, basis="raw"):
    here, weight = law.state == law.model.states.index(state), 1.0
    for counts, power in zip(law.counts[here].T.astype(float), powers, strict=True):
        weight = weight * np.prod([counts - k * (basis == "factorial") for k in range(power)], axis=0)
    return float(np.sum(weight * law.values[here]))


@pytest.mark.parametrize("basis", ["raw", "factorial"])
@pytest.mark.parametrize("model", [SWITCH, load("bursty"), load("general"), DIMERS, *map(random_switch, range(4))])
def test_the_exact_moments_satisfy_the_open_hierarchy(model, basis):
    law, hierarchy = stationary(model), symbolic.moment_hierarchy(model, 4, basis)
    for row in [*hierarchy.rows.values(), *hierarchy.reduced().rows.values()]:
        terms = [float(model.evaluate(c)) * moment_of(law, *key, basis) for key, c in row.items()]
        assert abs(sum(terms)) <= 1e-9 * sum(map(abs, terms))


def test_the_fast_products_are_ordinary_sympy_expressions():
    for model in (unequal(), load("bursty"), DIMERS):
        hierarchy = symbolic.moment_hierarchy(model, 3)
        for key, row in hierarchy.rows.items():
            assert hierarchy.right_side(key) - sum(c * hierarchy.symbol(*other) for other, c in row.items()) == 0


def test_exact_relations_central_moments_and_cumulants():
    law, hierarchy = stationary(SWITCH), symbolic.moment_hierarchy(SWITCH, 4)
    values = {hierarchy.symbol(*key): moment_of(law, *key) for key in hierarchy.rows}
    relations = symbolic.moment_hierarchy(SWITCH, 2).reduced().exact_relations() + symbolic.balances(SWITCH)
    assert len(relations) > 3
    for relation in relations:
        terms = [SWITCH.evaluate(term).xreplace(values) for term in sp.Add.make_args(sp.expand(relation.lhs))]
        assert abs(sum(terms)) < 1e-12 * sum(map(abs, terms))
    deviation = law.counts[:, 0] - law.mean["X1"]
    assert hierarchy.central_moment((3, 0)).xreplace(values) == pytest.approx(law.values @ deviation**3)
    assert hierarchy.cumulant((4, 0)).xreplace(values) == pytest.approx(
        law.values @ deviation**4 - 3 * law.sd["X1"] ** 4
    )


def m(*powers):
    return sp.Symbol("m" + "".join(map(str, powers))) if any(powers) else sp.S.One


def closed(name, *powers):
    return CLOSURES[name].rule(powers, 2, lambda lower: m(*lower)) if sum(powers) > 2 else m(*powers)


def test_closure_formulas():
    variance = m(0, 2) - m(0, 1) ** 2

    def central(name, order):
        return central_moment((0, order), lambda lower: closed(name, *lower))

    differences = [
        closed("normal", 1, 2) - (2 * m(0, 1) * m(1, 1) + m(0, 2) * m(1, 0) - 2 * m(1, 0) * m(0, 1) ** 2),
        central("normal", 4) - 3 * variance**2,
        closed("zero", 3, 0) - (3 * m(1, 0) * m(2, 0) - 2 * m(1, 0) ** 3),
        central("zero", 4),
        central("poisson", 3) - m(0, 1),
        closed("log-normal", 1, 3) - m(0, 2) ** 3 * m(1, 1) ** 3 / (m(0, 1) ** 6 * m(1, 0) ** 2),
        closed("gamma", 0, 3) - (m(0, 1) ** 3 + 3 * m(0, 1) * variance + 2 * variance**2 / m(0, 1)),
        closed("derivative-matching", 0, 3) - (m(0, 2) / m(0, 1)) ** 3,
    ]
    assert [sp.cancel(difference) for difference in differences] == [0] * len(differences)


def test_a_closure_is_the_same_in_either_basis():
    raw, factorial = (symbolic.moment_hierarchy(DIMERS, 2, basis) for basis in ("raw", "factorial"))
    in_factorial = {raw.symbol(*key): factorial.raw(*key) for key in raw.rows}
    for name in CLOSURES:
        rules = {rule.lhs: rule.rhs for rule in symbolic.close(factorial, name).substitutions}
        for key, value in symbolic.close(raw, name).replacements.items():
            assert sp.cancel(value.xreplace(in_factorial) - factorial.raw(*key).xreplace(rules)) == 0


@pytest.mark.parametrize("rates", [{}, {"u": 50, "b": 1000}, {"u": "5e-12", "b": "1e-10"}, {"g": 500}])
def test_the_numerical_root_is_the_eliminated_one(rates):
    model = SWITCH.with_rates(**rates)
    field, result = symbolic.mean_field(model), stationary_moments(model, 1)
    expected = [evaluate(model, e.rhs.subs(field.root.lhs, field.root.rhs)) for e in field.moments]
    ours = [result.raw[key] for key in (("S0", (0, 0)), ("S0", (1, 0)), ("S1", (0, 0)), ("S1", (1, 0)), ("S1", (0, 1)))]
    assert ours == pytest.approx(expected, rel=1e-13, abs=0)


def test_higher_orders_approach_the_exact_answer():
    errors = [
        abs(stationary_moments(SWITCH, order).partial_mean["S1"]["X2"] / 0.0590916627678 - 1) for order in (1, 2, 4)
    ]
    assert errors[0] > 10 and 0.03 > errors[1] > errors[2]


@pytest.mark.parametrize("closure", ["mean-field", "derivative-matching"])
def test_a_root_solves_the_closed_equations(closure):
    model = unequal()
    hierarchy, raw = symbolic.moment_hierarchy(model, 3), stationary_moments(model, 3, closure).raw
    values = {hierarchy.symbol(*key): sp.Float(value) for key, value in raw.items()}
    for equation in symbolic.close(hierarchy, closure).equations:
        terms = [model.evaluate(term).xreplace(values) for term in equation.rhs.args]
        assert abs(sum(terms)) < 1e-10 * sum(map(abs, terms))


def test_a_closure_of_ones_own():
    def independent_poisson(powers, order, moment):
        first, second = moment((1, 0)), moment((0, 1))
        return {(2, 0): first**2 + first, (1, 1): first * second, (0, 2): second**2 + second}[powers]

    assert stationary_moments(SWITCH, 1, independent_poisson).raw == pytest.approx(stationary_moments(SWITCH, 1).raw)


def test_linear_models_are_exact_without_a_closure():
    for model in (load("telegraph"), load("bursty")):
        result = stationary_moments(model, 2, "zero")
        assert result.closure is None
        assert result.sd == pytest.approx(stationary(model).sd, rel=1e-10)


def test_an_unphysical_or_absent_root_is_no_answer():
    with pytest.raises(AccuracyError, match="unphysical.*negative"):
        stationary_moments(SWITCH, 2, "normal")
    with pytest.raises(InputError, match="several"):
        stationary_moments(SWITCH.with_rates(u=0), 1)
    with pytest.raises(InputError, match="no stationary state"):
        stationary_moments(from_text("X -> 2 X; 2*X\nX -> ; X\n-> X; 1"), 2)


def test_time_courses_agree_with_the_distribution():
    course = moment_course(load("bursty"), 2, [0, 30, 400])
    for i, time in enumerate(course.time):
        law = distribution_at(load("bursty"), time)
        assert (course.mean["X"][i], course.sd["X"][i]) == pytest.approx((law.mean["X"], law.sd["X"]), rel=1e-8)


def test_a_course_can_start_where_its_closure_is_zero_over_zero():
    model = load("self-repressor")
    late = moment_course(model, 3, [1e4], "derivative-matching").mean["X"][0]
    assert late == pytest.approx(stationary_moments(model, 3, "derivative-matching").mean["X"])


def test_a_closed_course_ends_at_the_stationary_root_or_reports_its_failure():
    assert moment_course(SWITCH, 1, [1e5]).probability["S0"][0] == pytest.approx(
        stationary_moments(SWITCH, 1).probability["S0"]
    )
    with pytest.raises(AccuracyError, match="unphysical at t = .*negative"):
        moment_course(SWITCH, 2, [1e5], "normal")


PAIRS = from_text("2 M => D; 0.02*M*(M - 1)\nD => 2 M; 0.2*D\nM = 20")


@pytest.mark.parametrize("closure", ["mean-field", "normal", "zero", "poisson"])
@pytest.mark.parametrize("order", [2, 3])
def test_closures_respect_a_conserved_sum(closure, order):
    for result in (stationary_moments(PAIRS, order, closure), moment_course(PAIRS, order, [2, 50], closure)):
        assert result.mean["M"] + 2 * result.mean["D"] == pytest.approx(20, rel=1e-10)
        assert result.sd["M"] == pytest.approx(2 * result.sd["D"], rel=1e-8)
    assert result.mean["D"][-1] == pytest.approx(stationary(PAIRS).mean["D"], rel=0.05)


def test_a_conserved_sum_that_includes_the_switch():
    model = from_text("G + A => H; G*A/10\nH => G + A; H\nA => B; A\nB => A; 2*B\nG = 1; A = 4")
    result, truth = stationary_moments(model, 3), stationary(model)
    assert result.mean == pytest.approx(truth.mean, rel=1e-2)
    assert result.mean["A"] + result.mean["B"] + result.mean["H"] == pytest.approx(4, rel=1e-12)


def test_only_the_times_asked_for_are_judged():
    model = from_text(
        "Shut + P => Open + P; Shut*P/50\nOpen => Shut; Open/5\nOpen => Open + P; 20*Open\n"
        "Shut => Shut + P; Shut\nP => ; P\nShut = 1; P = 10"
    )
    course = moment_course(model, 2, [0, 5])
    assert (course.mean["P"][1], course.sd["P"][1]) == pytest.approx((3.768534, 6.398718), rel=1e-3)
