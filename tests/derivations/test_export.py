import random
import re
from pathlib import Path

import nbformat
import pytest
import sympy as sp
from nbclient import NotebookClient
from support import competitors, run, unequal

from geneswitch import symbolic
from geneswitch.derivations import derive, export, latex
from geneswitch.derivations.abbreviations import state_abbreviations, written_out
from geneswitch.derivations.article import compile_pdf
from geneswitch.models import Model, Reaction, from_text, load
from geneswitch.symbolic.notation.typeset import aligned

KEPT = Path(__file__).parents[2] / "derivations" / "exclusive"
pytestmark = pytest.mark.filterwarnings("error::geneswitch.models.GeneswitchWarning")
AWKWARD = Model(
    [
        Reaction("E", "E + N", "lambda*E"),
        Reaction("N", "", "gamma*N"),
        Reaction("E + N", "I", "k_on_1*v*E*N"),
        Reaction("I", "E + N", "u*_z__1*I"),
    ],
    dict.fromkeys(["lambda", "gamma", "k_on_1", "v", "u", "_z__1"], 2),
    {"E": 1},
    r"50% of \input{x} & $y$ `z` é",
)
HILL = from_text("-> A; g/(1 + B^2)\n-> B; g/(1 + A^2)\nA -> ; A\nB -> ; B\ng = 5")


def test_the_kept_derivation_is_fresh_and_its_notebook_runs(tmp_path):
    for path in export(derive(load("exclusive"), 3), tmp_path):
        assert path.read_text() == (KEPT / path.name).read_text(), "stale: run python docs/generate.py derivation"
    assert_runs(tmp_path / "derivation.ipynb")


def assert_runs(path):
    """Running the notebook must give the formulas that it came with."""
    stored = nbformat.read(path, 4)
    nbformat.validate(stored)
    ran = NotebookClient(nbformat.read(path, 4), timeout=200).execute()
    shown = [
        [out["data"]["text/latex"] for cell in book.cells for out in cell.get("outputs", [])] for book in (stored, ran)
    ]
    assert shown[0] == shown[1] != []


@pytest.mark.parametrize(
    ("model", "order"),
    [
        (load("exclusive"), 3),
        (unequal(), 1),
        (load("general"), 1),
        (load("bursty"), 2),
        (competitors(3), 1),
        (AWKWARD, 2),
        (HILL, 1),
    ],
    ids=["exclusive", "unequal", "general", "bursty", "three", "awkward", "hill"],
)
def test_articles_compile_with_nothing_in_the_margin(tex, tmp_path, model, order):
    assert export(derive(model, order), tmp_path, pdf=True)[-1].read_bytes().startswith(b"%PDF")


def test_higher_moments_reach_the_article(tex, tmp_path):
    book = derive(load("self-repressor"), 0, moment_order=4, closure="gamma")
    assert {"factorial-moments", "cumulants", "closure"} <= {step.name for step in book.steps}
    assert export(book, tmp_path, pdf=True)[-1].exists()


def test_names_stay_text_in_a_notebook(tmp_path):
    assert_runs(export(derive(AWKWARD, 1), tmp_path)[1])


def test_results_paste_into_a_plain_article(tex, tmp_path):
    results = [latex(load("exclusive"), name, 1) for name in ("master", "Q0", "first-order-S0")]
    assert r"\kappa_{0} =" in results[1]
    source = tmp_path / "mine.tex"
    source.write_text(
        "\n".join([r"\documentclass{article}\usepackage{amsmath}\begin{document}", *results, r"\end{document}"])
    )
    assert compile_pdf(source).exists()


def test_without_tex_the_source_is_written_and_the_advice_given(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    code, _, err = run(capsys, "derive", "telegraph", "--order", 0, "--pdf", "--out", tmp_path)
    assert code == 2 and "texlive" in err and (tmp_path / "derivation.tex").exists()


def test_what_is_out_of_reach_is_named_and_the_rest_written():
    book = derive(
        from_text("S0 -> S0 + X; S0\nX -> ; X\nS0 + 2 X -> S1; S0*X*(X-1)\nS1 -> S0 + 2 X; u*S1\nS0 = 1; u = 1")
    )
    assert "S0 + 2 X -> S1" in book.gaps["series"]
    assert {"master", "pde", "moments", "solution-S1"} <= {step.name for step in book.steps}


def test_written_out_integrals_keep_their_value():
    model = load("exclusive")
    integral, names = symbolic.perturbation_series(model, 2).explicit("S1", 2), state_abbreviations(model, "u")
    head, *parts = written_out(sp.Symbol("K"), integral, names)
    value = head.rhs.function.doit()
    for part in [*(p for p in parts if not p.lhs.is_Symbol), *reversed([p for p in parts if p.lhs.is_Symbol]), *names]:
        value = value.xreplace({part.lhs: part.rhs})
    point = {x: sp.Float(0.2 + 0.05 * i, 30) for i, x in enumerate(sp.ordered(integral.integrand.free_symbols))}
    assert abs(value.xreplace(point) / integral.integrand.xreplace(point) - 1) < 1e-20


def value_of_latex(text, values):
    """Read typeset arithmetic back as a person would, with juxtaposition for a product."""
    text = re.sub(r"\\(begin|end)\{align\*\}|\\\\|&|\\qquad \{\}|\\,|\\times|\\left|\\right|\\Big[lr]", " ", text)
    tokens = re.findall(r"\\[a-z]+|\d+|\S", text)[::-1]

    def factor():
        token = tokens.pop()
        if token in "({[":
            value = total()
            tokens.pop()
        else:
            value = factor() / factor() if token == r"\frac" else values.get(token) or sp.Integer(token)
        return value ** (tokens.pop() and factor()) if tokens[-1:] == ["^"] else value

    def total():
        value = 0
        while tokens and tokens[-1] not in ")}]":
            term = {"+": 1, "-": -1}[tokens.pop()] if tokens[-1] in "+-" else 1
            while tokens and tokens[-1] not in "+-)}]":
                term *= factor()
            value += term
        return value

    return total()


@pytest.mark.parametrize("seed", range(30))
def test_breaking_lines_keeps_the_value(seed):
    chooser, values = random.Random(seed), {name: sp.Rational(sp.prime(i + 5), 7) for i, name in enumerate("abcd")}

    def expression(depth):
        if not depth:
            return sp.Symbol(chooser.choice("abcd")) * chooser.choice([1, -1, -2, sp.Rational(3, 2)])
        parts = [expression(depth - 1) for _ in range(3)]
        return (
            (sp.Add(*parts) or sp.S.One)
            if depth % 2
            else parts[0] * parts[1] ** chooser.choice([1, 2]) / (parts[2] if chooser.random() < 0.5 else 1)
        )

    original = expression(chooser.choice([3, 4]))
    typeset = (
        aligned([sp.Eq(sp.Symbol("y"), original, evaluate=False)], chooser.choice([16, 30]))
        .replace("y", "")
        .replace("=", "")
    )
    assert value_of_latex(typeset, values) == original.subs(values)


def test_the_reason_for_no_series_stands_under_its_own_heading():
    book = derive(from_text("=> X; k/(1 + X^2)\nX => ; d*X\nk = 5\nd = 1"), 1)
    titles = [s.title for s in book.sections if any("the perturbation series" in step.text for step in s.steps)]
    assert titles == ["The perturbation series"]
