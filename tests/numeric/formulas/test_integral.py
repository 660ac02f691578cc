import mpmath
import numpy as np
import pytest
import sympy as sp

from geneswitch.models import GeneswitchWarning, InputError
from geneswitch.numeric import integral_i
from geneswitch.symbolic import IntegralI


def test_double_precision_across_the_stated_range():
    random = np.random.default_rng(1)
    corners = np.array(np.meshgrid([1e-3, 1, 1e3], [1, 1e3], [-1e3, -30, 0, 30, 1e3])).reshape(3, -1)
    inside = [10 ** random.uniform(-3, 3, 600), 10 ** random.uniform(0, 3, 600), random.uniform(-1, 1, 600) ** 3 * 1e3]
    large = [*random.uniform(500, 1e3, (2, 200)), random.uniform(-1e3, 1e3, 200)]
    alpha, beta, x = np.hstack([corners, inside, large])
    with mpmath.workdps(40):
        truth = [
            mpmath.log(mpmath.beta(a, b) * mpmath.hyp1f1(a, mpmath.mpf(a) + b, y))
            for a, b, y in zip(alpha, beta, x, strict=True)
        ]
        assert (
            max(abs(ours - true) for ours, true in zip(integral_i(alpha, beta, x, log=True), truth, strict=True))
            < 1e-11
        )


def test_many_digits_agree_with_quadrature_and_leave_the_precision_alone():
    value = integral_i("1.5", "7/3", -20, digits=50)
    assert mpmath.mp.dps == 15
    with mpmath.workdps(60):
        truth = mpmath.quad(
            lambda v: mpmath.sqrt(v) * (1 - v) ** (mpmath.mpf(4) / 3) * mpmath.exp(-20 * v), [0, 0.5, 1]
        )
        assert abs(value / truth - 1) < 1e-50
        assert abs(integral_i(600, 600, 900, digits=25) / mpmath.mpf("6.122522179409437607e-133") - 1) < 1e-18


def test_arrays_broadcast():
    x = np.array([[1.0], [2.0]])
    assert integral_i([1, 1, 1], 1, x) == pytest.approx(np.expm1(x) / x * np.ones(3), rel=1e-14)
    assert integral_i([1, 2], 1, [[0]], digits=20).shape == (1, 2)


def test_a_value_out_of_range_points_to_the_logarithm():
    with pytest.warns(GeneswitchWarning, match="log=True"):
        integral_i(1, 1, 1000)
    assert integral_i(1, 1, 1000, log=True) == pytest.approx(1000 - np.log(1000), rel=1e-14)
    assert integral_i(1, 1, 5000, log=True) == pytest.approx(5000 - np.log(5000), rel=1e-14)


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((0, 1, 1), "v = 0"), (([1, -1], 1, 1), "v = 0"), ((1, 0, 1), "v = 1"), ((1, 1, np.nan), "finite")],
)
def test_it_says_why_it_does_not_exist(arguments, cause, digits):
    with pytest.raises(InputError, match=cause):
        integral_i(*arguments, digits=digits)


def test_the_sympy_function():
    a, b, x = sp.symbols("alpha beta x", positive=True)
    function, point = IntegralI(a, b, x), {a: 2, b: sp.Rational(3, 2), x: 3}
    assert sp.latex(function) == r"I\left(\alpha, \beta; x\right)"
    for other in (function.rewrite(sp.Integral), function.rewrite(sp.hyper)):
        assert abs((other - function).subs(point).evalf(20, maxn=30)) < 1e-18
    for variable in (a, b, x):
        step = sp.Rational(1, 10**8)
        quotient = (function.subs(variable, variable + step) - function.subs(variable, variable - step)) / (2 * step)
        assert abs(function.diff(variable).subs(point).evalf(20) - quotient.subs(point).evalf(20)) < 1e-13


@pytest.mark.parametrize("modules", ["numpy", "scipy", None])
def test_a_plain_lambdify_evaluates_arrays(modules):
    x, points = sp.Symbol("x"), np.array([[-3000.0, -40.0], [1.5, 30.0]])
    elementary = sp.lambdify(x, ((2 * x - 6) * sp.exp(x) + x**2 + 4 * x + 6) / x**4)
    assert sp.lambdify(x, IntegralI(2, 3, x), modules)(points) == pytest.approx(elementary(points), rel=1e-12, abs=0)


def test_a_plain_lambdify_works_at_mpmaths_precision():
    x = sp.Symbol("x")
    function = sp.lambdify(x, IntegralI(sp.Rational(4, 3), 3, x) ** 2, "mpmath")
    with mpmath.workdps(50):
        true = mpmath.quad(lambda v: mpmath.cbrt(v) * (1 - v) ** 2 * mpmath.exp(-7 * v), [0, 1]) ** 2
        assert abs(function(-7) / true - 1) < 1e-45


@pytest.mark.parametrize("module", ["numpy", "mpmath"])
def test_lambdify_refuses_a_divergent_integral_and_takes_the_callers_own_evaluator(module):
    x = sp.Symbol("x")
    with pytest.raises(InputError, match="does not exist"):
        sp.lambdify(x, IntegralI(x, 3, 1), module)(-1)
    assert sp.lambdify(x, IntegralI(2, 3, x), [{"IntegralI": lambda *arguments: arguments}, module])(5) == (2, 3, 5)
