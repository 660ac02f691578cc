from dataclasses import replace
from importlib import import_module

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.sparse.linalg import spsolve
from support import competitors, plain_generator, random_switch, unequal

from geneswitch import symbolic
from geneswitch.models import AccuracyError, InputError, from_text, load
from geneswitch.numeric import evaluate, first_order, green, series
from geneswitch.symbolic.expansion.curves import solve_state
from geneswitch.symbolic.expansion.inverse import Characteristics
from geneswitch.symbolic.notation.symbols import equation, v

SWITCH = load("exclusive")
SMALL = SWITCH.with_rates(g=1, d=1, b=2)


def test_reference_values():
    q0, q1 = green(SWITCH, "S0"), green(SWITCH, "S1")
    assert q0([9, 0], [2, 0], 10, 3) == pytest.approx([6.06306360011299e-4, 5.750822552656e-18], rel=1e-12, abs=0)
    assert q1(9, 2, 10, 3) == pytest.approx(15.078302468693, rel=1e-12)
    assert q1(9, 4, 10, 3) == 0


@pytest.mark.parametrize("rates", [{}, {"b": "0.005"}, {"b": "0.001"}, {"g": 3, "d": "1/3", "b": 70}])
@pytest.mark.parametrize("state", ["S0", "S1"])
def test_the_defining_equations_hold_to_40_digits(rates, state):
    model = SWITCH.with_rates(**rates)
    function, free = green(model, state, digits=48), int(state == "S0")
    with mpmath.workdps(60):
        g, d, b = (mpmath.mpf(model.rates[name].p) / model.rates[name].q for name in "gdb")
        for n1, n2 in [(4, 2), (0, 1), (7, 1), (3, 2), (4, 5)] + [(0, 0), (5, 0)] * free:

            def q(i, j):
                return function(i, j, 4, 2) if min(i, j) >= 0 else 0

            terms = [
                g * q(n1 - 1, n2),
                free * g * q(n1, n2 - free),
                d * (n1 + 1) * q(n1 + 1, n2),
                d * (n2 + 1) * q(n1, n2 + 1),
            ]
            terms += [-(g + free * g + (d + free * b) * (n1 + n2)) * q(n1, n2), int((n1, n2) == (4, 2))]
            assert abs(sum(terms)) <= 1e-40 * max(map(abs, terms))


BATCHES = from_text("S0 -> S0 + 2 X; S0\nX -> ; X\nS0 + X -> S1; 2*S0*X\nS1 -> S0 + X; u*S1\nS0 = 1; u = 1")
MATURING = from_text("S0 -> S0 + X; S0\nX -> Y; 3*X\nY -> ; Y\nS0 + Y -> S1; S0*Y\nS1 -> S0 + Y; u*S1\nS0 = 1; u = 1")


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (random_switch(1), 22),
        (random_switch(5), 22),
        (competitors(3), 13),
        (load("telegraph"), 60),
        (BATCHES, 40),
        (MATURING, 20),
    ]
    + [(load("bursty").with_rates(m="0.5"), 110)],
)
def test_other_models_against_a_sparse_solve(model, size):
    block, axes = size ** len(model.species), len(model.species)
    matrix, points = plain_generator(model.with_rates(u=0), size)
    source = points.index(("S0", (2,) * axes))
    truth = spsolve(matrix[:block, :block], -np.eye(1, block, source)[0]).reshape([size] * axes)
    near = np.indices([4] * axes)
    assert green(model, "S0")(*near, *[2] * axes) == pytest.approx(truth[tuple(near)], rel=1e-8, abs=1e-14)
    assert float(green(model, "S0", digits=20)(*[1] * axes, *[2] * axes)) == pytest.approx(truth[(1,) * axes], rel=1e-8)


def test_a_rate_of_zero():
    # Without production, (1, 1) is reached from (2, 1) only if one of the two X1 decays first.
    assert green(SWITCH.with_rates(g=0, d=1, b=1), "S0")(1, 1, 2, 1) == pytest.approx(2 / 6 / 4)


def test_q1_says_why_it_does_not_exist_on_the_axis():
    for digits in (None, 20):
        with pytest.raises(InputError, match="N2 = 0.*conserves probability"):
            green(SWITCH, "S1", digits)(3, [1, 0], 2, 2)
    with pytest.raises(InputError, match="whole numbers"):
        green(SWITCH, "S0")(1.5, 0, 0, 0)


def test_the_row_on_the_axis_solves_a_source_that_sums_to_zero():
    derived = symbolic.green_function(SMALL, "S1")
    names, off_axis = derived.solved.names, green(SMALL, "S1")

    def response(n1, n2):
        def kernel(m1, m2):
            if n2:
                return off_axis(n1, n2, m1, m2)
            values = {names.counts[0]: sp.S(n1), **dict(zip(names.sources, map(sp.S, (m1, m2)), strict=True))}
            return evaluate(SMALL, derived.row.rhs.xreplace(values).doit())

        return kernel(2, 1) - kernel(1, 0) if n1 >= 0 else 0

    for n in range(4):
        flow = response(n - 1, 0) - (1 + n) * response(n, 0) + (n + 1) * response(n + 1, 0) + response(n, 1)
        assert flow == pytest.approx(int(n == 1), abs=1e-13)


def halfway(expression):
    return expression.replace(sp.Integral, lambda integrand, _: sp.Integral(integrand, (v, 0, sp.S.Half)))


@pytest.mark.parametrize(
    ("state", "name", "spoil"),
    [
        (state, name, spoil)
        for state in ("S0", "S1")
        for name, spoil in [
            ("kernel", lambda right: sp.S(42)),
            ("kernel", lambda right: sp.S.Zero),
            ("kernel", lambda right: 2 * right),
            ("kernel", lambda right: v * right),
            ("exponent", lambda right: -right),
            ("integrating_factor", lambda right: v * right),
            ("exact_form", lambda right: equation(right.lhs, -right.rhs)),
            ("solution", lambda right: equation(right.lhs, right.rhs + 1)),
            ("invert", lambda right: -right),
            ("invert", halfway),
        ]
    ]
    + [
        ("S1", "null_vector", lambda right: right**2),
        ("S1", "null_vector", lambda right: 2 * right),
        ("S1", "invert_projected", lambda right: 2 * right),
        ("S1", "invert_projected", halfway),
    ],
)
def test_a_wrong_printed_solution_fails_when_substituted_back(state, name, spoil, monkeypatch):
    right = vars(Characteristics)[name]
    if isinstance(right, property):
        monkeypatch.setattr(Characteristics, name, property(lambda self: spoil(right.fget(self))))
    else:
        monkeypatch.setattr(Characteristics, name, lambda self, source: spoil(right(self, source)))
    solve_state.cache_clear()
    with pytest.raises(AccuracyError, match="substituted back"):
        symbolic.characteristics(SWITCH, state)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda right: replace(right, term=2 * right.term),
        lambda right: replace(right, limits=tuple((index, top, top) for index, _, top in right.limits)),
        lambda right: replace(right, limits=tuple((index, low + 1, top) for index, low, top in right.limits)),
    ],
)
@pytest.mark.parametrize("state", ["S0", "S1"])
def test_a_wrong_green_sum_fails_when_substituted_back(state, spoil, monkeypatch):
    module = import_module("geneswitch.symbolic.expansion.green_functions")
    right = module.coefficient_of_inverse
    monkeypatch.setattr(module, "coefficient_of_inverse", lambda *given: [spoil(right(*given)[0])])
    with pytest.raises(AccuracyError, match="substituted back"):
        _ = symbolic.green_function(SWITCH, state).formula


def test_a_wrong_row_fails_when_substituted_back(monkeypatch):
    derived = symbolic.green_function(SWITCH, "S1")
    wrong = derived.convergent_term().replace(lambda node: node.is_Pow and node.base == -1, lambda node: 7**node.exp)
    monkeypatch.setattr(type(derived), "convergent_term", lambda self: wrong)
    with pytest.raises(AccuracyError, match="substituted back"):
        _ = derived.row


@pytest.mark.parametrize("model", [unequal(), unequal("d2"), competitors(3), load("self-repressor")])
def test_the_rows_of_other_models_pass_when_substituted_back(model):
    assert symbolic.green_function(model, "S1").row.rhs.has(sp.Sum, sp.Integral)


def test_a_species_that_is_only_ever_bound():
    model = from_text("S0 + X -> S1; 2*S0*X\nS1 -> S0 + X; u*S1\nS1 -> S1 + X; S1\nS1 + X -> S1; S1*X\nS0 = 1; u = 1")
    derived = symbolic.green_function(model, "S0")
    names = derived.solved.names
    # Three molecules wait 1/6 for the first of them to bind.
    assert derived.formula.rhs.subs({names.counts[0]: 3, names.sources[0]: 3}).evalf() == pytest.approx(1 / 6)


@pytest.mark.parametrize("model", [SWITCH, SWITCH.with_rates(b="0.005"), unequal(), unequal("d2")])
def test_first_order_closed_forms_agree_with_the_series(model):
    term, grid = series(model, 1).terms[1], np.indices((6, 5))
    assert first_order(model, "S0")(*grid) == pytest.approx(term.marginal(state="S0")[:6, :5], rel=1e-9)
    if model == SWITCH:
        assert first_order(model, "S2")(1, 9) == pytest.approx(term.marginal(state="S2")[1, 9], rel=1e-10)


def test_first_order_closed_forms_to_many_digits():
    model = SWITCH.with_rates(g="0.1", d=1, b=2)
    term = series(model, 1, digits=25).terms[1]
    with mpmath.workdps(40):
        for state in ("S0", "S1"):
            assert abs(first_order(model, state, digits=25)(1, 1) / term.marginal(state=state)[1, 1] - 1) < 1e-24
