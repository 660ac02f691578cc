"""False statements, which the prover and literal evaluation must each refuse without the other."""

import ast
from dataclasses import replace
from pathlib import Path

import mpmath
import pytest
import sympy as sp

from geneswitch.models import load
from geneswitch.paper_checks import catalogue
from geneswitch.paper_checks.catalogue import Equation, judge
from geneswitch.paper_checks.derived import Derived
from geneswitch.paper_checks.proof import obstacle
from geneswitch.paper_checks.second_lock import literal_residual
from geneswitch.paper_checks.statements import Instance, Sides, sides
from geneswitch.paper_checks.symbols import M1, N1, N2, D, Eq, I, P, binom, delta, fact, g, m, over_v, p, q, t, v, z1
from geneswitch.paper_checks.verify import EQUATIONS, INLINE
from geneswitch.symbolic.expansion.green_functions import GreenFunction

BY_NUMBER = {equation.number: equation for equation in EQUATIONS + INLINE}
Sum, oo, half = sp.Sum, sp.oo, sp.S.Half
FROM_MAX = (p, sp.Max(0, N1 - M1), N1)

FALSE = {
    "indices with one range": (Sum(p * q, (p, 0, N1), (q, 0, N1)), Sum(p**2, (p, 0, N1), (q, 0, N1))),
    "a square of a sum": (Sum(P(p), (p, 0, N1)) ** 2, Sum(P(p) ** 2, (p, 0, N1), (q, 0, N1))),
    "a product of sums": (Sum(p, (p, 0, N1)) * Sum(P(p), (p, 0, N1)), Sum(p * P(p), (p, 0, N1), (q, 0, N1))),
    "a product of integrals": (over_v(v) * over_v(v**2), over_v(v**3) * over_v(sp.S.One)),
    "a free index": (p * Sum(P(p), (p, 0, oo)), Sum(p * P(p), (p, 0, oo))),
    "a free v": (v * over_v(v), over_v(v**2)),
    "a quotient of sums": (Sum(p**2, (p, 1, N1 + 1)) / Sum(p, (p, 1, N1 + 1)), p),
    "a function of a sum": (sp.exp(Sum(P(p), (p, 0, N1))), sp.exp(Sum(P(N1 - p), (p, 1, N1)))),
    "max without a binomial": (Sum(P(p), FROM_MAX), Sum(P(p), (p, 0, N1))),
    "max with another binomial": (Sum(binom(N1, p), FROM_MAX), Sum(binom(N1, p), (p, 0, N1))),
    "an upper limit": (Sum(P(p), (p, 0, oo)), Sum(P(p), (p, 0, 9))),
    "a limit of an integral": (over_v(v), sp.Integral(v, (v, 0, half))),
    "a triangle reflected": (Sum(p, (q, 0, p), (p, 0, N1)), Sum(N1 - p, (q, 0, p), (p, 0, N1))),
    "a delta outside its sum": (Sum(delta(m, 3) * P(m), (m, 0, N2)), P(3)),
    "a negative base": (sp.sqrt((z1 - 2) ** 2), z1 - 2),
    "a negative base in v": (((v - 1) ** 2) ** half, v - 1),
    "symbols that print alike": (g, sp.Symbol("g", positive=True)),
    "arguments that print alike": (P(g), P(sp.Symbol("g", positive=True))),
    "the sample counts": ((N1 - 5) * P(N1), 0),
    "small integers": (m * (m - 1) * (m - 2) + 1, 1),
    "a derivative in time": (D(P(N1), t), 0),
    "the 25th digit": (over_v(v**g), 1 / (g + 1) + sp.Rational(1, 10**25)),
}
TRUE = {
    "renamed indices": (Sum(p * q**2, (p, 0, N1), (q, 0, N1)), Sum(q * m**2, (m, 0, N1), (q, 0, N1))),
    "a square of a sum": (Sum(P(p), (p, 0, N1)) ** 2, Sum(P(p) * P(q), (p, 0, N1), (q, 0, N1))),
    "a reflection": (Sum(P(p), (p, 0, N1)), Sum(P(N1 - q), (q, 0, N1))),
    "max with its binomial": (Sum(binom(M1, N1 - p), FROM_MAX), Sum(binom(M1, N1 - p), (p, 0, N1))),
    "a delta": (Sum(delta(m, 3) * P(m), (m, 0, oo)), P(3)),
    "the integral I": (I(g, 2, z1), over_v(v ** (g - 1) * (1 - v) * sp.exp(z1 * v))),
}


@pytest.fixture(scope="module")
def derived():
    return Derived(load("exclusive"))


@pytest.fixture(params=["prover", "literal evaluation"])
def one_lock(request, monkeypatch):
    if request.param == "prover":
        monkeypatch.setattr(catalogue, "literal_residual", lambda *statement: 0.0)
    else:
        monkeypatch.setattr(catalogue, "obstacle", lambda statement: None)


def status(number, change, derived):
    equation = BY_NUMBER[number]
    printed = equation.printed
    altered = list(map(change, printed)) if isinstance(printed, list) else change(printed)
    assert altered != printed
    return judge(replace(equation, printed=altered), derived).status


@pytest.mark.parametrize("name", FALSE)
def test_a_false_statement_passes_neither_lock(name):
    statement = Sides(*FALSE[name])
    assert obstacle(statement) is not None
    assert literal_residual(*statement.args) > 1e-30


@pytest.mark.parametrize("name", TRUE)
def test_a_true_statement_passes_both(name):
    statement = Sides(*TRUE[name])
    assert obstacle(statement) is None
    assert literal_residual(*statement.args) < 1e-30


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (Sum(g**p / fact(p), (p, 0, oo)), sp.exp(g)),
        (Sum(binom(N1, p) * z1**p, (p, 0, N1)), (1 + z1) ** N1),
        (I(g / 3, N1 + 1, 0), sp.gamma(g / 3) * fact(N1) / sp.gamma(g / 3 + N1 + 1)),
        (sp.Integral(sp.exp(g * v), (v, 1, 3)), (sp.exp(3 * g) - sp.exp(g)) / g),
        (D(sp.exp(g * z1**2), z1), 2 * g * z1 * sp.exp(g * z1**2)),
    ],
)
def test_literal_evaluation_meets_closed_forms(left, right):
    assert literal_residual(left, right) < 1e-35
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize("side", [over_v(1 / v), Sum(1 / (p + 1), (p, 0, oo)), 1 / sp.S(N2)])
def test_what_has_no_value_is_not_proved_equal_to_itself(side, derived):
    assert judge(Equation("0", None, Eq(side, side), lambda eq, _: sides(eq)), derived).status == "failed"


def test_an_instance_is_checked_at_most(derived):
    assert judge(Equation("0", None, Eq(g, g), lambda eq, _: [sides(eq), Instance(g, g)]), derived).status == "checked"


@pytest.mark.parametrize("number", ["75", "90", "92", "93", "98"])
def test_finite_sums_cut_to_their_last_term(number, derived, one_lock):
    def last(total):
        return Sum(total.function, *((i, low if high == oo else high, high) for i, low, high in total.limits))

    assert status(number, lambda eq: eq.replace(lambda node: isinstance(node, Sum), last), derived) == "failed"


@pytest.mark.parametrize("roots", [3, 8])
@pytest.mark.parametrize("number", ["79", "102", "after 7", "44"])
def test_a_weight_that_is_one_near_the_origin(number, roots, derived, one_lock):
    def weighted(total):
        return Sum((1 + sp.prod(N1 - i for i in range(roots))) * total.function, *total.limits)

    assert status(number, lambda eq: eq.replace(lambda node: isinstance(node, Sum), weighted), derived) == "failed"


def test_one_slip_in_both_equation_94_and_the_derivation(derived, monkeypatch):
    def slip(form):
        return form.replace(lambda node: node.is_Pow and node.base == -1, lambda node: 7**node.exp)

    assert status("94", slip, derived) == "failed"
    right = GreenFunction.convergent_term
    monkeypatch.setattr(GreenFunction, "convergent_term", lambda self: slip(right(self)))
    assert status("94", slip, derived) == "failed"


@pytest.mark.parametrize("name", ["literal.py", "second_lock.py"])
def test_the_second_lock_imports_nothing_of_the_prover(name):
    tree = ast.parse(Path(__file__).with_name(name).read_text())
    siblings = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level == 1}
    assert siblings <= {"literal", "symbols"}
