"""The reader of laws, against a plain evaluator and against input that is meant to break it."""

import math
import random
import warnings

import pytest
import sympy as sp

from geneswitch.models import GeneswitchError, InputError, from_text, to_antimony, to_sbml
from geneswitch.models.formula import formula, formula_text
from geneswitch.models.operations import substituted
from geneswitch.numeric import stationary

X = sp.Symbol("X")
# Each form with what it means to a calculator, in which a truth is 0 or 1.
FORMS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({}*{})": lambda a, b: a * b,
    "({}/{})": lambda a, b: a / b,
    "(-{}^2)": lambda a: -(a**2),
    "({} < {})": lambda a, b: int(a < b),
    "({} >= {})": lambda a, b: int(a >= b),
    "({} == {})": lambda a, b: int(a == b),
    "({} != {})": lambda a, b: int(a != b),
    "({} && {})": lambda a, b: int(bool(a and b)),
    "({} || {})": lambda a, b: int(bool(a or b)),
    "(!{})": lambda a: int(not a),
    "xor({}, {})": lambda a, b: int(bool(a) != bool(b)),
    "max({}, {})": max,
    "min({}, {})": min,
    "abs({})": abs,
    "floor({})": math.floor,
    "quotient({}, {})": lambda a, b: int(a / b),
    "rem({}, {})": lambda a, b: a - b * int(a / b),
    "piecewise({}, {}, {})": lambda a, b, c: a if b else c,
}
OTHER_FORMS = [
    "exp({})",
    "ln({})",
    "root({}, {})",
    "({})^({})",
    "factorial({})",
    "arcsin({})",
    "coth({})",
    "piecewise({}, {})",
    "log({}, {})",
    "({} % {})",
    "tan({})",
    "max({})",
    "sqrt({})",
]


def random_formula(chooser, depth, forms, leaves):
    """Text, and its value as a function of X."""
    if depth == 0 or chooser.random() < 0.15:
        leaf = chooser.choice(leaves)
        return leaf, lambda x: x if leaf == "X" else sp.Rational(leaf)
    form = chooser.choice(forms)
    texts, values = zip(
        *(random_formula(chooser, depth - 1, forms, leaves) for _ in range(form.count("{}"))), strict=True
    )
    return form.format(*texts), lambda x: sp.S(FORMS[form](*(_finite(value(x)) for value in values)))


def _finite(value):
    if not value.is_finite:
        raise ZeroDivisionError
    return value


def compare_with_a_calculator(seeds):
    compared = 0
    for seed in seeds:
        text, value = random_formula(random.Random(seed), 3, list(FORMS), ["X", "X", "X", "1", "2", "3", "0.5"])
        try:
            expected = [_finite(value(sp.Integer(x))) for x in range(5)]
        except (ZeroDivisionError, TypeError):
            continue
        through_antimony = from_text(f"=> X; 1\nX => ; X\ny := X + {text}").observables.get("y")
        for law in (formula(text), formula(formula_text(formula(text))), through_antimony and through_antimony - X):
            assert law is None or [substituted(law, {X: sp.Integer(x)}) for x in range(5)] == expected, text
        compared += 1
    assert compared > len(seeds) / 3


def fuzz(seeds):
    outcomes = set()
    for seed in seeds:
        chooser = random.Random(seed)
        leaves = ["X", "X", "k", "0", "1", "-8", "3", "0.5", "1e9", "true", "1e-300"]
        text = random_formula(chooser, chooser.choice([1, 2, 3]), [*FORMS, *OTHER_FORMS * 2], leaves)[0]
        if chooser.random() < 0.1:
            cut = chooser.randrange(len(text))
            text = text[:cut] + chooser.choice("(),^*!<.e ") + text[cut + 1 :]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                model = from_text(f"=> X; piecewise({text}, X < 6, 0)\nX => ; X\nk = {chooser.choice([0, 2, 1e9])}")
                from_text(to_antimony(model)), from_text(to_sbml(model))
                outcomes.add(math.isfinite(stationary(model).mean["X"]))
        except GeneswitchError as error:
            outcomes.add(type(error))
        except Exception as error:
            raise AssertionError(f"seed {seed}: {text}") from error
    assert True in outcomes and InputError in outcomes and False not in outcomes


def test_formulas_mean_what_a_calculator_says():
    compare_with_a_calculator(range(40))


def test_no_law_gives_a_traceback():
    fuzz(range(40))


@pytest.mark.slow
def test_many_more_formulas():
    compare_with_a_calculator(range(40, 500))
    fuzz(range(40, 700))


@pytest.mark.parametrize(
    ("text", "value"), [("root(3, -8)", -2), ("root(3, X - 31)", -3), ("(X < 3) == 0", 1), ("sec(0)", 1)]
)
def test_values(text, value):
    assert substituted(formula(text), {X: sp.Integer(4)}) == value


@pytest.mark.parametrize("sign", "+-")
def test_a_long_flat_sum_is_read(sign):
    terms = f" {sign} ".join(f"a{i}" for i in range(1, 300))
    model = from_text(f"=> X; 1000 {sign} {terms}\nX => ; X\n" + "\n".join(f"a{i} = 1" for i in range(1, 300)))
    assert model.evaluate(model.transitions[0].propensity) == 1000 + int(f"{sign}299")
    assert from_text(to_sbml(model)) == model


def test_a_deeply_nested_law_is_solved():
    law, weights = "1", [1.0]
    for _ in range(25):
        law = f"1 + k*X*({law})"
    for n in range(40):
        weights.append(weights[-1] * 5 / sum((n / 10) ** i for i in range(26)) / (n + 1))
    solved = stationary(from_text(f"=> X; 5/({law})\nX => ; X\nk = 0.1"))
    assert solved.mean["X"] == pytest.approx(sum(n * w for n, w in enumerate(weights)) / sum(weights), rel=1e-12)


DOUBLING = "".join(f"a{i + 1} := a{i}*(1 + a{i})\n" for i in range(60))
CALLING = "".join(f"function f{i + 1}(x) f{i}(x) + f{i}(x + 1) end\n" for i in range(60))


@pytest.mark.parametrize(
    "text",
    [
        "=> X; factorial(k)\nk = 1e9",
        "=> X; 1\nX = k^n; k = 10; n = 1e10",
        "=> X; 1\ny := X*k^k\nk = 1e9",
        "=> X; floor(exp(exp(k)))\nk = 100",
        "=> X; (((k + 1)^100 + 1)^100 + 1)^100\nk = 7",
        "=> X; 1/(1 + (1 + X^100)^100)",
        "=> n X; 1\nn := geometric(k^k)\nk = 1e9",
        pytest.param("=> X; " + "(" * 20_000 + "1" + ")" * 20_000, id="brackets"),
        pytest.param("=> X; " + "-".join(["X"] * 50_000), id="terms"),
        pytest.param("=> X; 1\n" * 5000, id="reactions"),
        pytest.param(f"=> X; a60\na0 := X\n{DOUBLING}", id="rules"),
        pytest.param(f"function f0(x) x end\n{CALLING}=> X; f60(X)", id="functions"),
    ],
)
def test_what_would_hang_is_refused(text):
    with pytest.raises(InputError, match="limit|more than"):
        from_text(text)


def test_xml_that_would_crash_libsbml_is_refused():
    plain = to_sbml(from_text("=> X; k\nk = 1"))
    nested = "<apply><minus/>" * 20_000 + "<ci> k </ci>" + "</apply>" * 20_000
    with pytest.raises(InputError, match="nested"):
        from_text(plain.replace("<ci> k </ci>", nested))
