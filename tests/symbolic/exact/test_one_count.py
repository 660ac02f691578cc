"""Exact laws of one count, against the literature's formulas and against the lattice."""

import random

import numpy as np
import pytest
import sympy as sp

from geneswitch.models import OutOfReach, from_text, load
from geneswitch.numeric import stationary
from geneswitch.symbolic import exact_law
from geneswitch.symbolic.exact import written
from geneswitch.symbolic.exact.search import derived

GENE = "Off => On; u*Off\nOn => Off; f*On\nX => ; d*X\nOff = 1; u = 0.6; f = 1.3; d = 0.9; k = 7\n"
MADE = "On => On + X; k*On\n"
REPRESSOR = (
    "Free => Free + X; k*Free\nBound => Bound + X; l*Bound\nX => ; d*X\nFree => Bound; b*Free*X\n"
    "Bound => Free; u*Bound\nFree = 1; k = 6; l = 1; d = 1; b = 0.4; u = 0.7\n"
)


def at(expression, law, point):
    return complex(expression.xreplace(dict.fromkeys(law.variables.values(), sp.S(point))).evalf(15))


def require_the_lattice(model, general=True):
    """Every state's function, and the general form at the model's rates, against the exact solve."""
    law, solved = exact_law(model), stationary(model)
    for point in ("0.1", "0.8"):
        weights = solved.values * float(point) ** solved.counts.sum(axis=1)
        assert at(law.at_rates, law, sp.Rational(point)) == pytest.approx(weights.sum(), rel=1e-9, abs=1e-13)
        for key, function in law.particular.states.items():
            inside = np.isin(solved.state, [model.states.index(state) for state in key.split(", ")])
            assert at(function, law, sp.Rational(point)) == pytest.approx(weights[inside].sum(), rel=1e-8, abs=1e-12)
    if (
        general
        and law.general.coefficients is None
        and not law.generating_function.atoms(sp.core.function.AppliedUndef)
    ):
        value = at(model.evaluate(law.generating_function), law, sp.Rational(point))
        assert value == pytest.approx(weights.sum(), rel=1e-9)
    return law


def test_the_telegraph_gene_is_one_term():
    model = from_text(GENE + MADE)
    law, (u, f, d, k) = require_the_lattice(model), (model.symbols[name] for name in "ufdk")
    assert law.generating_function == sp.hyper([u / d], [(u + f) / d], k * (law.variables["X"] - 1) / d)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        (GENE + MADE + "Off => Off + X; 0.5*Off", {(1, 1)}),
        (GENE + "On => On + n X; k*On\nn := geometric(0.7)", {(2, 1)}),
        (REPRESSOR, {(1, 1)}),
        ("=> X; 5\n2 X => ; X*(X - 1)/3", {(0, 1)}),
        ("=> X; 2\nX => ; X\n2 X => 3 X; X*(X - 1)/5\n3 X => 2 X; X*(X - 1)*(X - 2)/50", {(2, 2)}),
        ("=> X; 2\n=> 2 X; 1\nX => ; X", set()),
        ("=> X; 2\nX => 2 X; X/3\nX => ; X", set()),
        (GENE.replace("Off = 1", "Off = 3") + MADE, {(1, 1)}),
        (GENE + MADE + "A => B; A\nB => A; 2*B\nA => A + X; 3*A\nA = 1", {(1, 1)}),
        (GENE + MADE + "=> Y; 2\nY => ; Y", {(1, 1)}),
    ],
)
def test_closed_forms(text, kinds):
    law = require_the_lattice(from_text(text))
    assert {(len(f.ap), len(f.bq)) for f in law.generating_function.atoms(sp.hyper)} == kinds


@pytest.mark.parametrize(
    "text",
    [GENE + MADE, REPRESSOR, "=> n X; 2\nn := geometric(1.5)\n=> X; 1\nX => ; X", "=> X; 5\n2 X => ; X*(X - 1)/3"],
)
def test_the_formula_for_the_probabilities(text):
    model = from_text(text)
    formula, *sequences = exact_law(model).probability
    for count in (0, 1, 4):
        value = formula.rhs.subs(written.N, count)
        for sequence in sequences:
            value = value.replace(sequence.lhs.func, lambda j, s=sequence: s.rhs.subs(written.N, j) if j >= 0 else 0)
        value = complex(model.evaluate(value).doit().evalf())
        assert value == pytest.approx(stationary(model).marginal()[count], rel=1e-10)


@pytest.mark.parametrize("rates", [{"k": "1.4"}, {"k": 1}, {"b": 0}, {"l": 0}, {"u": 2, "b": 1, "k": 4}])
def test_special_rates_give_the_limit(rates):
    law = require_the_lattice(from_text(REPRESSOR).with_rates(**rates), general=False)
    assert rates != {"k": "1.4"} or [len(f.ap) for f in law.at_rates.atoms(sp.hyper)] == [0, 0]


def test_without_a_pfq_the_recurrence_is_the_result():
    model = from_text(REPRESSOR.replace("b*Free*X", "b*Free*X*(X - 1)").replace("Free => Bound", "Free + 2 X => Bound"))
    law, solved = require_the_lattice(model), stationary(model)
    relation = model.evaluate(law.recurrences[0].lhs)
    (name,) = {term.func for term in relation.atoms(sp.core.function.AppliedUndef)}
    table = solved.marginal(state=model.states[int(name.__name__[2:])] if "_" in name.__name__ else None)
    for count in range(8):
        terms = sp.Add.make_args(relation.subs(written.N, count))
        values = [float(term.replace(name, lambda j: table[j] if j >= 0 else 0)) for term in terms]
        assert abs(sum(values)) <= 1e-12 * sum(map(abs, values))


def test_the_total_of_the_exclusive_switch():
    assert len(set(require_the_lattice(load("exclusive")).variables.values())) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("=> X; 1\nX => 2 X; 2*X\nX => ; X", "without bound"),
        (GENE + MADE + "On => On + X; 1.2*On*X\n=> X; 1\nX => ; X*Off", "heavy tail"),
        ("=> 2 X; 1\n2 X => ; X*(X - 1)", "depends on the start"),
        ("=> X; 1/(1 + Y)\n=> Y; 1/(1 + X)\nX => ; X\nY => ; Y", "not a polynomial|how it is shared"),
    ],
)
def test_what_stopped_it_is_named(text, cause):
    with pytest.raises(OutOfReach, match=cause):
        exact_law(from_text(text))


def test_a_wrong_law_is_caught_by_substitution(monkeypatch):
    monkeypatch.setattr(written, "power_of", lambda *_: sp.S.One)
    monkeypatch.setattr(written.Written, "in_rates", lambda self, f: f.xreplace({self.z: self.z**2}))
    with pytest.raises(ArithmeticError, match="substituted"):
        derived.__wrapped__(from_text(GENE + MADE), True)


def random_gene(seed):
    """Two to four states in a ring with shortcuts, with or without bursts, feedback and sequestration."""
    chooser = random.Random(seed)
    size, lines = chooser.choice([2, 2, 3, 3, 4]), ["X => ; X", "S0 = 1", "n := geometric(0.6)"]

    def rate(top=2):
        return f"{chooser.uniform(0.1, top):.1f}"

    for i in range(size):
        for j in {(i + 1) % size, chooser.randrange(size)} - {i}:
            lines.append(f"S{i} => S{j}; {rate()}*S{i}")
        if i == 0 or chooser.random() < 0.3:
            lines.append(f"S{i} => S{i} + {'n ' * (seed % 3 == 0)}X; {rate(5)}*S{i}")
    if seed % 2:
        taken, state = " + X" * chooser.randrange(2), f"S{chooser.randrange(2)}"
        lines.append(f"{state}{taken} => S{size - 1}; {rate(0.6)}*X*{state}")
    return from_text("\n".join(line for line in lines if "geometric" not in line or seed % 3 == 0))


@pytest.mark.parametrize("seed", [*range(5), *(pytest.param(s, marks=pytest.mark.slow) for s in range(5, 45))])
def test_random_genes_agree_with_the_lattice(seed):
    require_the_lattice(random_gene(seed), general=False)


@pytest.mark.parametrize(
    "text",
    [
        "A => B; a*A\nB => A; 2*B\nA => A + n X; 2*A\nn := geometric(1)\nX => ; X\nA = 1; a = 0",
        "A => B; A\nA => A + X; 2*A\nB => B + X; 3*B\nX => ; X\nA = 1",
        REPRESSOR.replace("b = 0.4", "b = 0"),
    ],
)
def test_a_state_that_is_left_for_good_leaves_an_elementary_law(text):
    assert not require_the_lattice(from_text(text), general=False).at_rates.has(sp.hyper)
