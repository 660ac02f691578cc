import numpy as np
import pytest
import sympy as sp
from support import competitors, plain_stationary, random_switch, unequal

from geneswitch import symbolic
from geneswitch.models import Model, OutOfReach, Reaction, from_text, load
from geneswitch.numeric import by_quadrature, evaluate, relaxation_rate, series
from geneswitch.symbolic.notation.symbols import notation, v

SWITCH = load("exclusive")
MATURING = "S0 -> S0 + X; S0\nX -> Y; {}*X\nY -> ; Y\nS0 + Y -> S1; S0*Y\nS1 -> S0 + Y; u*S1\nS0 = 1; u = 1"


@pytest.mark.parametrize("seed", range(5))
def test_the_pdes_hold_for_a_plain_solve(seed):
    model = random_switch(seed)
    names, law = notation(model), plain_stationary(model, 20)
    point = dict(zip(names.z, (sp.Rational(3, 10), sp.Rational(4, 5)), strict=False))
    polynomials = {
        names.K(s): sp.Poly.from_dict(dict(np.ndenumerate(law[i])), *names.z).as_expr()
        for i, s in enumerate(model.states)
    }
    for equation in symbolic.generating_equations(model).values():
        assert abs(model.evaluate(equation.lhs).xreplace(polynomials).doit().xreplace(point)) < 1e-12


@pytest.mark.parametrize("state", ["S0", "S1"])
def test_the_integral_solutions_solve_their_pdes(state):
    model = SWITCH.with_rates(g=1, d=1, b=2)
    solved = symbolic.characteristics(model, state)
    z1, z2 = solved.names.z
    source, point = z1**2 * z2 - 1, {z1: sp.Rational(1, 3), z2: sp.Rational(3, 2)}
    integrand = model.evaluate(solved.operator(solved.kernel * solved.along(source))).xreplace(point)
    assert abs(sp.Integral(integrand, (v, 0, 1)).evalf(15) + source.xreplace(point)) < 1e-7


def test_explicit_integrals_of_orders_one_and_two_meet_the_reference():
    derived = symbolic.perturbation_series(SWITCH, 2)
    for n, (weight, mean) in {
        1: (0.99373143987876196522, 8.8215741341132788309),
        2: (-2.0536976531698236193, 689.10360106692920006),
    }.items():
        assert by_quadrature(derived, "S0", n) == pytest.approx(weight, rel=1e-10)
        assert by_quadrature(derived, "S1", n, derivative="X2") == pytest.approx(mean, rel=1e-10)
    assert len(derived.explicit("S1", 2).variables) == 4


@pytest.mark.parametrize(
    ("model", "parameter", "order"),
    [
        (unequal().with_rates(g1="0.01", g2="0.004"), "u", 1),
        (competitors(3), "u", 1),
        (load("telegraph"), "u", 2),
        (load("telegraph"), "b", 1),
        (load("self-repressor"), "u", 2),
        (load("bursty").with_rates(m="0.5", b="0.01"), "u", 1),
        (SWITCH.with_rates(g="0.01"), "b", 1),
        (load("general").with_rates(g=1, d=1, b=1), "u", 0),
        (random_switch(0), "u", 0),
        (random_switch(1), "u", 1),
        (from_text(MATURING.format(3)), "u", 1),
        (from_text(MATURING.format(1)), "u", 1),
    ],
)
def test_the_chain_agrees_with_the_lattice(model, parameter, order):
    derived, term = symbolic.perturbation_series(model, order, parameter), series(model, order, parameter).terms[order]
    scale = max(map(abs, term.probability.values()))
    for state in model.states:
        assert by_quadrature(derived, state, order) == pytest.approx(term.probability[state], abs=1e-8 * scale)
        mean = term.partial_mean[state][model.species[-1]]
        assert by_quadrature(derived, state, order, derivative=model.species[-1]) == pytest.approx(
            mean, rel=1e-8, abs=1e-8 * scale
        )


def test_a_bound_protein_that_decays_is_expanded_in_the_binding_rate():
    decays = [Reaction(bound, "S0", f"d*{bound}") for bound in ("S1", "S2")]
    model = Model([*SWITCH.reactions, *decays], {**SWITCH.rates, "g": "0.01"}, SWITCH.initial)
    with pytest.raises(OutOfReach, match="expand in b instead"):
        symbolic.perturbation_series(model, 1)
    derived = symbolic.perturbation_series(model, 2, "b")
    assert by_quadrature(derived, "S1", 2) == pytest.approx(series(model, 2, "b").terms[2].probability["S1"], rel=1e-8)


def test_degenerate_weights_follow_from_solvability():
    assert by_quadrature(symbolic.perturbation_series(unequal(), 0), "S1", 0) == pytest.approx(0.896594, abs=5e-7)


def test_the_chain_grows_linearly():
    sizes = [sum(map(sp.count_ops, order.definitions)) for order in symbolic.perturbation_series(SWITCH, 40).orders]
    assert len(set(sizes[1:])) == 1


def test_the_flip_rate():
    rate = symbolic.flip_rate(SWITCH).rhs
    assert rate.has(symbolic.IntegralI) and not rate.has(sp.Integral)
    assert evaluate(SWITCH, rate) / 0.005 == pytest.approx(0.00973449766889625, rel=1e-13)
    rare = unequal().with_rates(u="1e-11")
    assert evaluate(rare, symbolic.flip_rate(rare).rhs) == pytest.approx(relaxation_rate(rare).value, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("S0 + 2 X -> S1; S0*X*(X-1)", r"S0 \+ 2 X -> S1.*second order"),
        ("X -> 2 X; X/2", "X -> 2 X.*bends"),
        ("-> X; 1/(1 + X^2)", "not a polynomial"),
        ("S1 -> S0; S1", "S1 -> S0; S1.*cycle"),
        ("S1 -> S0; u^2*S1", "linearly"),
    ],
)
def test_what_is_out_of_reach_names_its_reaction(extra, cause):
    model = from_text(f"S0 -> S0 + X; S0\nX -> ; X\nS0 -> S1; S0\nS1 -> S0; u*S1\nS0 = 1; u = 1\n{extra}")
    with pytest.raises(OutOfReach, match=cause):
        symbolic.perturbation_series(model, 1)
