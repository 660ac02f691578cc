"""One test for each equation of the paper, and tests that its checks can fail."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp

from geneswitch.models import Model, Reaction, load
from geneswitch.paper_checks import catalogue
from geneswitch.paper_checks.alterations import alterations
from geneswitch.paper_checks.catalogue import judge
from geneswitch.paper_checks.claims import CLAIMS, check_claims
from geneswitch.paper_checks.derived import Derived
from geneswitch.paper_checks.inline import INLINE
from geneswitch.paper_checks.table import check_table
from geneswitch.paper_checks.verify import EQUATIONS

ERRATA = {"16", "41", "82", "A.4", "A.6", "A.7", "B.4", "after 10", "after 97"}
NUMERICAL = {"64", "76", "91", "95", "99", "after B.4"}
FINITE_SUPPORT = {"after 7"}
CHECKED = NUMERICAL | FINITE_SUPPORT
EVERY_PLACE = 10**6
every_equation = pytest.mark.parametrize("equation", EQUATIONS + INLINE, ids=lambda equation: equation.number)


@pytest.fixture(scope="module")
def derived():
    return Derived(load("exclusive"))


@every_equation
def test_equation(equation, derived):
    expected = "definition" if equation.used_by else "checked" if equation.number in CHECKED else "proved"
    verdict = judge(equation, derived)
    assert verdict.status == ("erratum" if equation.number in ERRATA else expected), verdict.evidence
    if verdict.status != "erratum":
        assert verdict.residual < 1e-30
        assert f"{verdict.residual:.1e}" in verdict.evidence


def survivors(equation, derived, per_kind):
    form = equation.printed if equation.corrected is None else equation.corrected
    altered = list(alterations(form, per_kind))
    has_limits = any(part.has(sp.Sum, sp.Integral, sp.Product) for part in (form if isinstance(form, list) else [form]))
    assert {change.split(":")[0] for change, _ in altered} >= {"sign", "factor", *["limit"] * has_limits}
    return [
        change
        for change, form in altered
        if judge(replace(equation, printed=form, corrected=None), derived).status != "failed"
    ]


@every_equation
def test_no_altered_form_of_a_sample_survives(equation, derived):
    assert survivors(equation, derived, per_kind=1) == []


@pytest.mark.slow
@every_equation
def test_no_altered_form_survives(equation, derived):
    assert survivors(equation, derived, per_kind=EVERY_PLACE) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "equation",
    [e for e in EQUATIONS + INLINE if not e.used_by and e.number not in CHECKED],
    ids=lambda equation: equation.number,
)
def test_the_second_lock_alone_stops_altered_forms(equation, derived, monkeypatch):
    monkeypatch.setattr(catalogue, "obstacle", lambda statement: None)
    assert survivors(equation, derived, per_kind=2) == []


def altered_model(old, new):
    model = load("exclusive")
    reactions = [
        Reaction(r.reactants, r.products, r.law * new) if r.law.has(Reaction("", "", old).law) else r
        for r in model.reactions
    ]
    return Model(reactions, model.rates, model.initial)


@pytest.mark.parametrize(
    ("rate", "dependent", "independent"),
    [
        ("u", "1 2 3 10 12 24 25 26 30 32 37 39 40 45 46 47 60 61 96 97 98 101 A.2 A.7 B.3", "7 9 34 53 56 66 75 92"),
        ("g", "1 2 7 9 12 16 17 18 20 25 34 39 45 51 55 58 66 72 74 75 82 89 92 94 98 A.2 B.4", "10 24 28 67 83"),
        ("b", "1 2 10 11 28 33 45 58 61 66 67 70 71 73 75 98 A.3 A.4", "7 34 56 59 92"),
    ],
)
def test_an_altered_reaction_fails_the_checks_that_depend_on_it(rate, dependent, independent):
    changed, by_number = Derived(altered_model(rate, 3)), {equation.number: equation for equation in EQUATIONS}
    assert [n for n in dependent.split() if judge(by_number[n], changed).status != "failed"] == []
    assert [n for n in independent.split() if judge(by_number[n], changed).status == "failed"] == []


def test_every_number_appears_once():
    appendices = [f"A.{n}" for n in range(1, 8)] + [f"B.{n}" for n in range(1, 5)]
    assert [equation.number for equation in EQUATIONS] == [*map(str, range(1, 103)), *appendices]


def test_the_list_is_that_of_the_source(shared):
    with Path(shared, "paper", "equations.tsv").open(newline="") as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    assert [(e.number, e.label or "-") for e in EQUATIONS] == [(row["number"], row["latex_label"]) for row in rows]
    defined = {row["number"] for row in rows if row["kind"] in ("definition", "parameters")}
    assert {e.number for e in EQUATIONS if e.used_by} == defined


def test_table():
    findings = list(check_table(load("exclusive")))
    assert [f.status for f in findings].count("checked") == 30
    assert [round(f.numbers["z"], 1) for f in findings if f.status == "erratum"] == [46.5, 5.1]


def test_table_notices_another_model():
    assert any(finding.status == "failed" for finding in check_table(altered_model("b", 2)))


@pytest.mark.parametrize("name", [name for name, *_ in CLAIMS])
def test_claim(name):
    (finding,) = check_claims(load("exclusive"), {name})
    assert finding.status != "failed", finding.evidence
