"""Product laws and exact moments, against the lattice."""

import numpy as np
import pytest
import sympy as sp
from support import run

from geneswitch.models import OutOfReach, from_text, load
from geneswitch.numeric import stationary
from geneswitch.symbolic import exact_law, exact_moments

DECAY = "\nX => ; d*X\nd = 1.2\n"
GENE = "Off => On; u*Off\nOn => Off; f*On\nOff = 1; u = 0.6; f = 1.3\n"
MESSENGER = "M => ; g*M\nM => M + X; p*M\ng = 3; p = 2; k = 2" + DECAY


@pytest.mark.parametrize(
    ("text", "method"),
    [
        ("=> X; k\n2 X -> D; c*X*(X - 1) - e*D\nk = 2; c = 0.3; e = 1" + DECAY, "complex balance"),
        ("=> X; k\nX + F -> B; c*X*F - e*B\nX -> Y; X - 2*Y\nF = 1; k = 2; c = 3; e = 1" + DECAY, "complex balance"),
        ("2 M -> D; c*M*(M - 1) - e*D\nM = 21; c = 0.1; e = 1", "complex balance"),
        ("=> X; l + k*X^2/(K^2 + X^2)\nl = 1; k = 9; K = 4" + DECAY, "detailed balance"),
        ("=> X; k/(1 + (X/K)^3)\nk = 9; K = 4" + DECAY, "detailed balance"),
        ("=> X; 1\nX => ; v*X/(K + X)\nv = 3; K = 2", "detailed balance"),
        ("X => 2 X; k*X\n2 X => X; c*X*(X - 1)\nk = 3; c = 1; X = 5", "detailed balance"),
        ("=> X; k*(7 - X)/(1 + X)\nk = 2" + DECAY, "detailed balance"),
    ],
)
def test_product_laws(text, method):
    model = from_text(text)
    law, solved = exact_law(model), stationary(model)
    point = [sp.Rational(9 - 2 * i, 10) for i in range(len(model.species))]
    weights = solved.values * (np.array(point, dtype=float) ** solved.counts).prod(axis=1)
    values = dict(zip(law.variables.values(), point, strict=True))
    assert law.general.method == method
    for formula in (law.at_rates, model.evaluate(law.generating_function)):
        assert complex(formula.xreplace(values).evalf()) == pytest.approx(weights.sum(), rel=1e-10)
    for i, state in enumerate(model.states):
        value = complex(law.particular.states[state].xreplace(values).evalf())
        assert value == pytest.approx(weights[solved.state == i].sum(), rel=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "=> 2 X; 1\n2 X => ; X*(X - 1)",
        "=> X; 10.5 - X" + DECAY,
        "=> X; 3\nX => ; 2*X/(1 + X)",
        "X => 2 X; 2*X\nX => ; X\nX = 1",
        GENE + "On + X => On + 2 X; On*X\n2 X => X; X*(X - 1)\nX = 4",
    ],
)
def test_no_law_is_given_where_the_equations_would_mislead(text):
    with pytest.raises(OutOfReach):
        exact_law(from_text(text))


@pytest.mark.parametrize(
    "text",
    [
        GENE + "On => On + M; k*On\n" + MESSENGER,
        GENE.replace("Off = 1", "Off = 2") + "On => On + n X; k*On\nn := geometric(m)\nk = 2; m = 0.5" + DECAY,
        "=> M; 1\nM => ; M\n=> X; p*M*(M - 1)\np = 0.3" + DECAY,
        "A -> B; a*A - b*B\nA = 12; a = 1; b = 2",
        "=> X; k\nX => 2 X; r*X\nk = 1; r = 0.4" + DECAY,
    ],
)
def test_moments(text):
    model = from_text(text)
    found, solved = exact_moments(model, 2), stationary(model)
    centred = dict(zip(model.species, (solved.counts - solved.values @ solved.counts).T, strict=True))
    for a in model.species:
        assert float(model.evaluate(found.mean[a])) == pytest.approx(solved.mean[a], rel=1e-9)
        assert float(model.evaluate(found.fano[a])) == pytest.approx(solved.sd[a] ** 2 / solved.mean[a], rel=1e-9)
        for b in model.species:
            expected = solved.values @ (centred[a] * centred[b])
            assert float(model.evaluate(found.covariance[a, b])) == pytest.approx(expected, rel=1e-8, abs=1e-10)


def test_the_three_stage_noise_is_paulssons_sum_of_three_terms():
    model = from_text(GENE + "On => On + M; k*On\n" + MESSENGER)
    found, (u, f, g, d) = exact_moments(model, 2), (model.symbols[name] for name in "ufgd")
    switch = f / u * d * g * (d + g + u + f) / ((d + g) * (d + u + f) * (g + u + f))
    noise = 1 / found.mean["X"] + d / ((d + g) * found.mean["M"]) + switch
    assert sp.cancel(found.variance["X"] / found.mean["X"] ** 2 - noise) == 0 and len(found.fano["X"].args) == 3


def test_what_does_not_close_is_named():
    partly = exact_moments(from_text("=> M; 2\nM => ; M\n=> X; 1/(1 + M)" + DECAY), 2)
    assert partly.fano == {"M": 1} and "not a polynomial" in partly.unclosed[0, 1]
    with pytest.raises(OutOfReach, match="reaction .* needs a higher one"):
        exact_moments(load("self-repressor"), 2)
    with pytest.raises(OutOfReach, match="diverge"):
        exact_moments(from_text("=> X; 1\nX => 2 X; 2*X" + DECAY), 1)


@pytest.mark.parametrize(("name", "part"), [("law", "{}_{1}F_{1}"), ("law-in-time", "F_"), ("exact-moments", "var")])
def test_the_results_have_names(capsys, name, part):
    code, out, err = run(capsys, "latex", "telegraph", "--name", name)
    assert code == 0 and part in out, err
