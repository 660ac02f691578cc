"""The method "formula", against published numbers, the lattice, and laws that are known in closed form."""

import json
from collections import Counter

import mpmath
import numpy as np
import pytest
import sympy as sp

from geneswitch.cli.run import main
from geneswitch.models import AccuracyError, InputError, OutOfReach, from_text, load
from geneswitch.numeric import distribution_at, stationary
from geneswitch.numeric.base.precision import working_digits
from geneswitch.numeric.formulas.cauchy import Torus
from geneswitch.numeric.formulas.generating import GeneratingFunctions

# The model, the time, a species, and its P(0), P(5), mean and variance to twelve digits.
KNOWN = [
    ("birth_death", "0.8", "X", (0.0121526974859, 0.169487510396, 4.13781700589, 3.73181115618)),
    ("telegraph", None, "X", (0.273100294406, 0.0748429206866, 2.80000000000, 7.84918032787)),
    ("telegraph", "0.8", "X", (0.672185722422, 0.0271560356159, 0.936608676152, 2.85790402480)),
    ("leaky", None, "X", (0.151876914461, 0.0841735294602, 3.19111111111, 7.38255413884)),
    ("bursts", None, "X", (0.110903174905, 0.0891734468939, 3.60000000000, 9.00000000000)),
    ("bursts", "0.8", "X", (0.318392364121, 0.0539706458408, 2.27563401178, 6.94482348231)),
    ("bursty_telegraph", None, "X", (0.510841799111, 0.0303870393465, 1.40000000000, 4.76229508197)),
    ("two_stage", None, "X", (0.0858563970491, 0.102605414991, 3.65217391304, 7.25290875689)),
    ("self_repressor", None, "X", (0.136867806591, 0.0920032383747, 3.01182423348, 5.64071665144)),
    ("sequestered", None, "X", (0.0907556313744, 0.109131059483, 3.41409041464, 5.68802606084)),
    ("bursty_feedback", None, "X", (0.273244999149, 0.0501100352358, 2.14466098255, 5.42697332191)),
    ("linear_feedback", None, "X", (0.298186452138, 0.0688976173109, 2.29823479149, 5.44162258482)),
    ("refractory", None, "X", (0.345467691248, 0.0595997699497, 2.28544152745, 6.80211057258)),
    ("four_states", None, "X", (0.476617435140, 0.0428412886656, 1.70391459075, 5.71536139896)),
    ("three_levels", None, "X", (0.132506250379, 0.107053337880, 4.88975609756, 11.3799060747)),
    ("two_copies", None, "X", (0.0745837708048, 0.0950681678616, 5.60000000000, 15.6983606557)),
    ("splicing", None, "X", (0.0836123922564, 0.101021966456, 3.60000000000, 7.09859154930)),
    ("monomolecular", "0.8", "B", (0.177283295679, 0.0113975856005, 1.58419019950, 1.34883645680)),
    ("complex_balanced", None, "B", (0.102739814902, 0.0522389870685, 2.27555555556, 2.27555555556)),
    ("hill_feedback", None, "X", (0.144571674899, 0.0541455232979, 6.04171986955, 23.7129157952)),
    ("schlogl", None, "X", (0.0852249431433, 0.0348985926045, 9.15785849589, 71.0441173524)),
    ("pair_binding", None, "X", (0.133299571921, 0.103213979764, 3.13024816388, 5.58837729003)),
    ("annihilation", None, "X", (6.83796120554e-6, 0.0246188964404, 10.1274043536, 7.56308541191)),
]
JOINT = {
    "two_stage": 0.155969512197,
    "splicing": 0.150282091062,
    "monomolecular": 0.108762093789,
    "complex_balanced": 0.0428426052302,
}
GENE = "Off => On; u*Off\nOn => Off; f*On\nOn => On + X; k*On\nX => ; X\nOff = 1\n"
BIRTH_DEATH = "=> X; k\nX => ; X\n"
BURSTS = "=> n X; k\nX => ; X\nn := geometric(m)\n"
SPLICING = "=> n U; 1\nU => X; s*U\nX => ; X\nn := geometric(0.3)\n"
OWN = {
    "large telegraph": (GENE + "u = 0.7; f = 1.1; k = 1000", None),
    "slow telegraph": (GENE + "u = 1e-6; f = 1e-3; k = 60", None),
    "long tail": (BURSTS + "k = 0.05; m = 15", None),
    "integer parameters": (GENE.replace("+ X", "+ n X") + "n := geometric(3); u = 2; f = 1; k = 3", None),
    "conserved sum": ("A => B; A\nB => A; 2*B\nA = 40", None),
    "conserved in a ring": ("A => B; A\nB => C; 2*B\nC => A; 3*C\nA = 6", None),
    "large 2F2": (
        "Off => On; Off\nOn => R; On\nR => Off; R/2\nOn => On + X; 150*On\nX => ; X\nOff = 1",
        None,
    ),
    "extinction": ("X => ; X\nX = 5", None),
    "integer exponent in time": (GENE + "u = 1; f = 1; k = 7", "0.5"),
    "early": (GENE + "u = 0.3; f = 1; k = 7; X = 3", "1e-9"),
    "late": (GENE + "u = 0.3; f = 1; k = 7", "40"),
    "branching": ("X => 2 X; X\nX => ; X\nX = 2", "1.5"),
    "equal lifetimes": (SPLICING + "s = 1", None),
    "nearly equal lifetimes": (SPLICING + "s = 1.000001", None),
    "splicing in time": (SPLICING + "s = 30", "2"),
}
t, z = sp.symbols("t z")


def solved(model, time=None, method="formula", digits=None):
    if time is None:
        return stationary(model, method, digits=digits)
    return distribution_at(model, time, method, digits=digits)


def distance(first, second):
    gaps = Counter()
    for law, sign in ((first, 1), (second, -1)):
        for state, counts, value in zip(law.state, law.counts, law.values, strict=True):
            gaps[state, *counts] += sign * value
    return sum(map(abs, gaps.values()))


@pytest.mark.parametrize(("name", "time", "species", "expected"), KNOWN)
def test_known_results(shared, name, time, species, expected):
    law = solved(load(shared / "models" / "known" / f"{name}.ant"), time)
    marginal = law.marginal(species)
    assert (marginal[0], marginal[5], law.mean[species], law.sd[species] ** 2) == pytest.approx(expected, 1e-11, 1e-16)
    assert law.error < 1e-11
    if name in JOINT:
        alphabetical = law.counts[:, np.argsort(law.model.species)]
        assert law.values @ np.prod([0.3, 0.6] ** alphabetical, axis=1) == pytest.approx(JOINT[name], rel=1e-11)


@pytest.mark.parametrize("name", OWN)
def test_agrees_with_the_lattice_within_the_errors(name):
    text, time = OWN[name]
    law, lattice = (solved(from_text(text), time, method) for method in ("formula", "exact"))
    assert distance(law, lattice) <= law.error + lattice.error
    assert law.error < 1e-11
    assert law.summary.values.keys() == lattice.summary.values.keys()
    for path, value in lattice.summary.values.items():
        assert abs(law.summary.values[path] - value) <= law.summary.errors[path] + lattice.summary.errors[path]


@pytest.mark.parametrize("digits", [None, 40])
def test_the_error_covers_the_distance_to_a_negative_binomial(digits):
    law = stationary(from_text(BURSTS + "k = 0.5; m = 4"), "formula", digits=digits)
    with working_digits(80):
        half, ratio = mpmath.mpf(1) / 2, mpmath.mpf(4) / 5
        truth = [mpmath.binomial(n - half, n) * ratio**n * (1 - ratio) ** half for n in map(int, law.counts[:, 0])]
        assert sum(abs(law.values - truth)) + 1 - sum(truth) <= law.error < 10.0 ** -(digits or 12)
        assert abs(law.mean["X"] - 2) <= law.summary.errors["mean", "X"]
        assert abs(law.sd["X"] - mpmath.sqrt(10)) <= law.summary.errors["sd", "X"]


def test_the_time_is_read_exactly():
    law = distribution_at(from_text(BIRTH_DEATH + "k = 3"), "0.1", "formula", digits=50)
    with working_digits(70):
        assert abs(law.mean["X"] / (3 * -mpmath.expm1(-mpmath.mpf(1) / 10)) - 1) < 1e-50


def test_a_state_far_below_rounding_gets_its_digits():
    law = stationary(from_text(GENE + "u = 1e-60; f = 1; k = 5"), "formula", digits=20)
    with working_digits(40):
        assert abs(law.probability["On"] * 10**60 - 1) < 1e-20
        assert abs(law.mean["X"] * 10**60 - 5) < 5e-20


@pytest.mark.parametrize(
    "text",
    [
        GENE + "On => High; On\nHigh => On; High\nHigh => High + X; 5*High\nu = 1; f = 2; k = 2",
        "=> M; 0.2\nM => ; 3*M\nM => M + X; M/10\nX => ; X",
        pytest.param(SPLICING + "s = 2", marks=pytest.mark.slow),
    ],
    ids=["recurrence", "two variables", "integral"],
)
def test_digits_agree_with_the_lattice(text):
    law, lattice = (stationary(from_text(text), method, digits=18) for method in ("formula", "exact"))
    with working_digits(50):
        assert distance(law, lattice) <= law.error + lattice.error
        for path, value in lattice.summary.values.items():
            assert abs(law.summary.values[path] - value) <= abs(value) * 1e-18


def test_the_ends_of_time():
    model = from_text(GENE + "u = 0.3; f = 1; k = 7; X = 3")
    start = distribution_at(model, 0, "formula", digits=20)
    assert (start.probability["Off"], start.mean["X"], start.sd["X"], start.error) == (1, 3, 0, 0)
    end, limit = distribution_at(model, "1e100", "formula"), stationary(model, "formula")
    assert distance(end, limit) <= end.error + limit.error


@pytest.mark.parametrize("size", [8, 20, 32, 64])
def test_aliased_mass_is_seen_even_where_the_tail_looks_empty(size):
    function = (999 + z**64) / 1000
    torus = Torus(GeneratingFunctions(t, [z], [function]), sp.S.Zero, None)
    assert 1e-3 <= sum(torus.aliased(torus.transform((size,)), 0)) < 5e-3


@pytest.mark.parametrize("digits", [None, 25])
@pytest.mark.parametrize(
    ("function", "coefficient"),
    [
        ((sp.exp(z - 1) - 1) / (z - 1), lambda n: mpmath.gammainc(n + 1, 0, 1, regularized=True)),
        (sp.besseli(0, 2 * sp.sqrt(z)), lambda n: mpmath.factorial(n) ** -2),
        (sp.Sum(z ** sp.Symbol("j") / 3, (sp.Symbol("j"), 0, 2)), lambda n: mpmath.mpf(n < 3) / 3),
        (sp.expint(1, 3) * z, lambda n: mpmath.e1(3) * (n == 1)),
        (
            sp.Integral(sp.exp(z * sp.exp(-sp.Symbol("s"))) - 1, (sp.Symbol("s"), 0, sp.oo)),
            lambda n: n and 1 / (n * mpmath.factorial(n)),
        ),
        (
            sp.Integral(sp.exp(z * sp.exp(sp.Symbol("s") - t)) - 1, (sp.Symbol("s"), 0, t)),
            lambda n: n and -mpmath.expm1(-500 * n) / (n * mpmath.factorial(n)),
        ),
    ],
    ids=["removable", "Bessel", "sum", "not in FLINT", "to infinity", "to a time"],
)
def test_taylor_coefficients_of_each_kind_of_formula(function, coefficient, digits):
    transform = Torus(GeneratingFunctions(t, [z], [function]), sp.Integer(500), digits).transform((32,))
    with working_digits(50):
        found = [mpmath.mpf(p.mid() if digits else p) for p in transform.laws[0]]
        miss = sum(abs(p - coefficient(n)) for n, p in enumerate(found))
    assert miss <= transform.rounding + 10.0 ** -(digits or 18) < 10.0 ** -((digits or 13) - 1)


def test_a_true_pole_is_an_error():
    with pytest.raises(AccuracyError, match="singular"):
        Torus(GeneratingFunctions(t, [z], [z / t]), sp.S.Zero, None).transform((2,))


def test_a_large_grid_of_deep_cancellation_is_refused():
    vanishing = sp.hyper([1], [1], 20_000 * (1 - z)) - sp.exp(20_000 * (1 - z))
    with pytest.raises(OutOfReach, match="digits at each of .* too long"):
        Torus(GeneratingFunctions(t, [z], [1 + vanishing]), sp.S.Zero, None).transform((40_000,))


def test_refusals_name_their_cause():
    with pytest.raises(OutOfReach, match="only for the total count.*; use solve$"):
        stationary(from_text("=> A; 2\n=> B; 2\nA => ; A*(A + B)\nB => ; B*(A + B)\nA => B; A^2"), "formula")
    star = "".join(f"On => R{i}; On*X\nR{i} => On; R{i}\n" for i in range(17))
    with pytest.raises(OutOfReach, match="states merged.*; use solve$"):
        stationary(from_text(star + "On => On + X; On\nX => ; X\nOn = 1"), "formula")
    with pytest.raises(OutOfReach, match="too large"):
        stationary(from_text(BIRTH_DEATH + "k = 1e9"), "formula")
    with pytest.raises(InputError, match="no stationary state"):
        stationary(from_text("=> X; 1"), "formula")
    with pytest.raises(InputError, match="several stationary states"):
        stationary(from_text("S => A; S\nS => B; S\nA => A + X; A\nX => ; X\nS = 1"), "formula")


def test_the_command_gives_the_keys_and_files_of_the_exact_method(tmp_path, capsys):
    answers = []
    for method in ("formula", "exact"):
        files = ["--out", str(tmp_path / f"{method}.csv"), "--plot", str(tmp_path / f"{method}.png")]
        assert not main(["solve", "telegraph", "--method", method, "--time", "30", "--json", *files])
        answers.append(json.loads(capsys.readouterr().out))
    assert answers[0].keys() == answers[1].keys()
    assert answers[0]["mean"] == pytest.approx(answers[1]["mean"], rel=1e-11)
    assert len({(tmp_path / f"{method}.csv").read_text().splitlines()[0] for method in ("formula", "exact")}) == 1
    assert (tmp_path / "formula.png").read_bytes().startswith(b"\x89PNG")
