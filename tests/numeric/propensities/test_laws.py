import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.special import expit, softmax

from geneswitch.models import GeneswitchWarning, InputError, Model, OutOfReach, Reaction, from_text
from geneswitch.numeric import distribution_at, stationary
from geneswitch.numeric.propensities.arrays import Laws

X = sp.Symbol("X")
COUNTS = [0, 1, 2, 7, 49, 170, 171, 172, 1500, 3000]
INSIDE, OUTSIDE = (X + 1) / (X + 3), X + 2
BOUNDED = [
    sp.exp(X / 2) / (1 + sp.exp(X / 2)),
    sp.exp(-X) / (sp.exp(-X) + sp.exp(-X - 1)),
    X**100 / (X**100 + sp.Integer(1400) ** 100),
    sp.factorial(X) / sp.factorial(X + 1),
    sp.factorial(2 * X) / sp.factorial(X) ** 2 / 4**X,
    sp.log(1 + sp.exp(X)),
    sp.sinh(X) / sp.cosh(X + 1),
    sp.Min(sp.exp(X), 5) + sp.Max(-sp.exp(X), X),
    sp.Piecewise((1 / X, (X > 0) & (X <= 49)), (2, sp.Eq(X, 0) | (sp.exp(X) >= sp.exp(2 * X - 171))), (3, True)),
    sp.floor(X / 49) + sp.ceiling(X / 7) + sp.Mod(X - 5, 3) + sp.sign(X - 2) * abs(X - 7),
    sum(f(OUTSIDE) for f in (sp.sin, sp.cos, sp.tan, sp.sec, sp.csc, sp.cot, sp.tanh, sp.sech, sp.csch, sp.coth)),
    sum(f(INSIDE) for f in (sp.asin, sp.acos, sp.atan, sp.asinh, sp.atanh, sp.asech, sp.acsch)),
    sum(f(OUTSIDE) for f in (sp.acosh, sp.asec, sp.acsc, sp.acot, sp.acoth)),
]


@pytest.mark.parametrize("law", BOUNDED, ids=range(len(BOUNDED)))
def test_laws_agree_with_mpmath_in_both_kinds_of_arithmetic(law):
    function, laws, points = sp.lambdify(X, law, "mpmath"), Laws([X], [law]), np.array([COUNTS], dtype=float).T
    with mpmath.workdps(40):
        truth = [float(function(mpmath.mpf(n))) for n in COUNTS]
    for values in (laws(points)[0], laws._widely(points)[0], [laws(point[None])[0, 0] for point in points]):
        assert values == pytest.approx(truth, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("law", "birth"),
    [
        ("2000*exp(X/2)/(1 + exp(X/2))", lambda n: 2000 * expit(n / 2)),
        ("1500 + 500*X^100/(1300^100 + X^100)", lambda n: 1500 + 500 / (1 + (1300 / np.maximum(n, 9)) ** 100)),
        ("90000*factorial(X)/factorial(X + 1)", lambda n: 90000 / (n + 1)),
    ],
)
def test_a_bounded_law_does_not_overflow(law, birth):
    model, n = from_text(f"=> X; {law}\nX => ; X"), np.arange(3000.0)
    truth = softmax(np.r_[0, np.cumsum(np.log(birth(n[:-1]) / n[1:]))]) @ n
    assert stationary(model).mean["X"] == pytest.approx(truth, rel=1e-11)
    simulated = distribution_at(from_text(f"=> X; {law}\nX => ; X\nX = {truth:.0f}"), "0.05", "ssa")
    assert abs(simulated.mean["X"] - truth) < 0.5 + 5 * simulated.summary.errors["mean", "X"]
    assert simulated.sd["X"] > 4


def test_a_bounded_observable_does_not_overflow():
    reactions = [Reaction("", "X", 1000), Reaction("X", "", "X")]
    result = stationary(Model(reactions, {}, observables={"share": "exp(X)/(exp(X) + exp(1000))"}))
    table = result.marginal("X")
    assert result.mean["share"] == pytest.approx(table @ expit(np.arange(len(table)) - 1000), rel=1e-11)


@pytest.mark.parametrize("method", ["exact", "ssa"])
def test_a_negative_rate_is_refused_by_both_methods(method):
    with pytest.raises(InputError, match="negative or non-finite rate at X = 1[12]"):
        distribution_at(from_text("=> 3 X; 10 - X\nX => ; X/100"), 5, method)


def test_a_deeply_nested_law_is_evaluated():
    k, law = sp.Symbol("k"), X
    for _ in range(30):
        law = 1 + k * X * law
    laws = Laws([X], [sp.Pow(law, -1, evaluate=False)], {k: sp.Rational(1, 10)})
    assert laws(np.array([[5.0]]))[0] == pytest.approx(1 / (2 + 3 * 0.5**30), rel=1e-13)


def test_a_nested_law_is_simulated():
    model = from_text(f"=> X; 5/({'1 + X/10*(' * 6}X{')' * 6})\nX => ; X")
    result = stationary(model, "ssa", duration=2e4)
    assert abs(result.mean["X"] - stationary(model).mean["X"]) < 5 * result.summary.errors["mean", "X"]


def test_many_species_are_simulated():
    result = stationary(from_text("".join(f"=> X{i}; 300\nX{i} => ; X{i}\n" for i in range(8))), "ssa", duration=2000)
    assert all(abs(mean - 300) < 5 * result.summary.errors["mean", name] for name, mean in result.mean.items())


def test_runs_that_freeze_say_so():
    with pytest.warns(GeneswitchWarning, match=r"32 of 32 runs froze .*\(X = 0\)"):
        assert stationary(from_text("X => ; X\nX = 5"), "ssa").mean["X"] == 0


def test_an_endless_simulation_is_refused():
    model = from_text("=> X; 5\nX => ; X")
    with pytest.raises(OutOfReach, match="reactions.*use --duration"):
        stationary(model, "ssa", duration=1e20)
    with pytest.raises(OutOfReach, match="reactions"):
        distribution_at(model, 1e20, "ssa")
