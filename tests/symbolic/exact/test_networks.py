"""Exact laws of first-order networks, against the literature's formulas and against the lattice."""

import random

import mpmath
import numpy as np
import pytest
import sympy as sp

from geneswitch.models import OutOfReach, from_text
from geneswitch.numeric import distribution_at, stationary
from geneswitch.symbolic.exact.networks import network_law, network_law_in_time
from geneswitch.symbolic.exact.written import N
from geneswitch.symbolic.notation.symbols import time

DECAY = "X => ; d*X\nd = 1\n"
GENE = DECAY + "Off => On; u*Off\nOn => Off; f*On\nOff = 1; u = 0.6; f = 1.3; k = 3\n"
TELEGRAPH = GENE + "On => On + X; k*On\n"
GEOMETRIC = "function geometric(mean) mean end\nn := geometric(m)\nm = 0.5\n"
BURSTS = GEOMETRIC + DECAY + "=> n X; k\nk = 2; X = 2\n"
MESSENGER = DECAY + "=> M; k\nM => ; dm*M\nM => M + X; p*M\nk = 1; dm = 2.3; p = 1.5\n"
SPLICING = GEOMETRIC + DECAY + "=> n U; k\nU => X; s*U\nk = 1; s = 2.3\n"
BRANCHING = DECAY + "=> X; k\nX => 2 X; b*X\nk = 1; b = 0.4; X = 2\n"
RING = "A => B; a*A\nB => X; b*B\nX => A; c*X\n=> A; k\na = 2; b = 3; c = 1.5; k = 0.3; A = 1\n" + DECAY
POINT = (0.3 + 0.4j, -0.6 + 0.8j, 0.5)


def require_the_lattice(model, when=None, at_rates=True, point=POINT):
    """The total and every state's function, at a complex point, against the exact solve."""
    form = (network_law if when is None else network_law_in_time)(model, at_rates)
    solved = stationary(model) if when is None else distribution_at(model, when)
    point = point[: len(model.species)]
    weights = solved.values * np.prod(np.array(point) ** solved.counts, axis=1)
    expected = [weights.sum(), *(weights[solved.state == i].sum() for i in range(len(model.states)))]
    formulas = [model.evaluate(each) for each in (form.total, *(form.states[state] for state in model.states))]
    with mpmath.workdps(20):
        function = sp.lambdify([*form.variables.values(), time], formulas, "mpmath", docstring_limit=0)
        found = function(*map(mpmath.mpmathify, (*point, when or 0)))
    assert list(map(complex, found)) == pytest.approx(expected, abs=1e-9)
    return form


def term_by_term(formula):
    """Sums written out from the outermost in, where `doit` would seek a closed form for the inner ones."""
    if isinstance(formula, sp.Sum):
        *inner, (index, low, high) = formula.limits
        term = sp.Sum(formula.function, *inner) if inner else formula.function
        return sp.Add(*(term_by_term(term.subs(index, i)) for i in range(low, high + 1)))
    return formula.func(*map(term_by_term, formula.args)) if formula.has(sp.Sum) else formula


def test_the_telegraph_gene_in_time_is_two_products_of_kummer_functions():
    model = from_text(TELEGRAPH)
    form = require_the_lattice(model, 0.8, at_rates=False)
    (u, f, d, k), z = (model.symbols[name] for name in "ufdk"), form.variables["X"]
    assert sp.hyper([u / d], [(u + f) / d], k * (z - 1) / d) in form.total.atoms(sp.hyper)
    assert (len(form.total.args), len(form.total.atoms(sp.hyper))) == (2, 4)


def test_a_messenger_gives_a_2f2_and_a_1f1():
    form = require_the_lattice(from_text(MESSENGER), at_rates=False)
    assert sorted(len(function.ap) for function in form.total.atoms(sp.hyper)) == [1, 2]
    assert not form.total.has(sp.Integral)


def test_a_spliced_messenger_needs_no_integral():
    model = from_text(MESSENGER.replace("=> M; k", "=> U; k\nU => M; 3*U")).with_rates(k="0.3", p="0.5", dm=2)
    assert not require_the_lattice(model).total.has(sp.Integral)


def test_splicing_gives_an_integral():
    assert require_the_lattice(from_text(SPLICING), at_rates=False).total.has(sp.Integral)


IN_TIME = {
    "leak": TELEGRAPH + "Off => Off + X; l*Off\nl = 0.4; X = 1",
    "bursty gene": GEOMETRIC + GENE + "On => On + n X; k*On",
    "messenger": MESSENGER + "M = 1",
    "splicing": SPLICING + "U = 1",
    "branching": BRANCHING,
    "ring with a cubic": RING,
    "two products at once": DECAY + "=> A; k\nA => X + Y; c*A\nY => ; e*Y\nk = 0.5; c = 2; e = 1.5; A = 1",
    "gene that turns on for good": DECAY + "Off => On; u*Off\nOn => On + X; k*On\nOff = 1; u = 0.6; k = 2",
    "whole exponent": TELEGRAPH.replace("f = 1.3", "f = 1.4"),
    "exponent one": TELEGRAPH.replace("f = 1.3", "f = 0.4"),
    "gene that never turns off": TELEGRAPH.replace("f = 1.3", "f = 0"),
    "no synthesis": TELEGRAPH.replace("k = 3", "k = 0; X = 2"),
    "no decay": TELEGRAPH.replace("d = 1", "d = 0"),
    "equal lifetimes": MESSENGER.replace("dm = 2.3", "dm = 1"),
    "splicing as fast as decay": SPLICING.replace("s = 2.3", "s = 1"),
    "critical branching": BRANCHING.replace("b = 0.4", "b = 1"),
}


@pytest.mark.parametrize("name", IN_TIME)
def test_laws_in_time_meet_the_lattice(name):
    require_the_lattice(from_text(IN_TIME[name]), 0.7)


@pytest.mark.parametrize("name", ["equal lifetimes", "splicing as fast as decay", "branching", "whole exponent"])
def test_stationary_laws_meet_the_lattice(name):
    require_the_lattice(from_text(IN_TIME[name]))


@pytest.mark.parametrize("name", ["whole exponent", "no decay", "splicing as fast as decay"])
def test_special_rates_evaluate_at_the_edges(name):
    form = network_law_in_time(from_text(IN_TIME[name]), True)
    z = list(form.variables.values())
    compiled = sp.lambdify([*z, time], form.total, "mpmath")
    for point, when in ((1, 2), (-1, 0), (1, 0)):
        assert complex(compiled(*[point] * len(z), when)) == pytest.approx(1, abs=1e-12)
        value = form.total.subs(dict.fromkeys(z, point)).subs(time, when).evalf()
        assert complex(value) == pytest.approx(1, abs=1e-12)


def test_large_terms_cancel_without_loss():
    require_the_lattice(from_text(TELEGRAPH.replace("k = 3", "k = 150")), 0.2, point=(-0.5,))


def test_an_integral_over_very_different_lifetimes_gives_the_mean():
    model = from_text(SPLICING).with_rates(s=1000, d="0.001")
    form = network_law(model, True)
    z = list(form.variables.values())
    mean = sp.lambdify(z, form.total.diff(form.variables["X"]), "mpmath")(1, 1)
    assert float(mean) == pytest.approx(500, rel=1e-12)


@pytest.mark.parametrize("text", [BURSTS, DECAY + "=> X; k\nk = 2; X = 3"], ids=["bursts", "births"])
def test_the_formula_for_the_probabilities(text):
    model = from_text(text)
    (formula,) = require_the_lattice(model, 0.7, at_rates=False).step("probability")
    known = model.evaluate(formula.rhs).subs(time, 0.7)
    found = [float(term_by_term(known.subs(N, count))) for count in (0, 4)]
    assert found == pytest.approx(distribution_at(model, 0.7).marginal("X")[[0, 4]], abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_random_networks(seed):
    draw = random.Random(seed)
    reactions = ["A => B; {}*A", "B => A; {}*B", "=> 2 B; {}", "=> A + B; {}", "=> n A; {}"]
    chosen = ["=> A; {}", "A => ; {}*A", "B => ; {}*B", *draw.sample(reactions, 3)]
    lines = [reaction.format(draw.randint(1, 4) / 2) for reaction in chosen]
    text = GEOMETRIC * ("=> n A; {}" in chosen) + "\n".join(lines) + f"\nA = {draw.randint(0, 2)}; B = 1"
    require_the_lattice(from_text(text), 0.6 if seed % 2 else None)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (DECAY + "=> X; 1\n2 X => ; X*(X - 1)", "reaction '2 X.*not of first order"),
        (BRANCHING.replace("b = 0.4", "b = 1"), "block of X.*do not die out"),
        (GENE + "On => On + M; k*On\nM => ; 2.5*M\nM => M + X; 2*M", "block of Off, On.*single exponential"),
    ],
    ids=["second order", "growth", "gene and messenger"],
)
def test_what_stopped_it_is_named(text, reason):
    with pytest.raises(OutOfReach, match=reason):
        network_law(from_text(text), True)
