import numpy as np
import pytest
import sympy as sp
from scipy.linalg import eigvalsh_tridiagonal, expm
from scipy.stats import poisson
from support import on_box, plain_generator, random_switch, run, run_json

from geneswitch.models import InputError, from_text, load
from geneswitch.numeric import distribution_at, first_passage_time, relaxation_rate, stationary

SWITCH = load("exclusive")
FLIP = ("X2 - X1 >= 10", "S1,X1=10,X2=0")


def test_reference_values():
    rates = [relaxation_rate(SWITCH.with_rates(u=u)).value for u in ("0.005", "0.05")]
    assert rates == pytest.approx([4.78298750809e-5, 4.17546681754e-4], rel=1e-11, abs=0)
    assert first_passage_time(SWITCH, *FLIP).value == pytest.approx(41039.6956, abs=5e-5)


def test_very_rare_switching():
    assert relaxation_rate(SWITCH.with_rates(u="1e-20")).value == pytest.approx(
        0.00973449766889625e-20, rel=1e-11, abs=0
    )
    # With both rates tiny, each unbinding leads to either state with equal chance.
    rare = SWITCH.with_rates(u="5e-18", b="1e-16")
    assert relaxation_rate(rare).value == pytest.approx(5e-18, rel=1e-9, abs=0)
    assert first_passage_time(rare, "S2 > 0", "S1").value == pytest.approx(2 / 5e-18 + 1 / 1e-15, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_against_dense_linear_algebra(seed):
    model, size = random_switch(seed), 15
    matrix, points = plain_generator(model, size)
    dense, start = matrix.toarray(), points.index(("S0", (0,) * len(model.species)))
    assert relaxation_rate(model).value == pytest.approx(-np.sort(np.linalg.eigvals(dense).real)[-2], rel=1e-8)
    inside = np.array([counts[0] < 3 for _, counts in points])
    waits = np.linalg.solve(dense[np.ix_(inside, inside)].T, -np.ones(inside.sum()))
    assert first_passage_time(model, "X1 >= 3").value == pytest.approx(waits[0], rel=1e-8)
    for time in (2, 3000):
        assert abs(on_box(distribution_at(model, time), size).ravel() - expm(dense * time)[:, start]).sum() < 1e-8


def test_relaxation_rates_that_are_known():
    extinction = from_text("X -> 2 X; 0.1*X\nX -> ; 0.11*X\nX = 100")
    assert relaxation_rate(extinction).value == pytest.approx(0.01, rel=1e-9)
    # The ring's complex pair decays more slowly than the protein, whose mode lies nearer to zero.
    ring = "\n".join(f"S{i} -> S{(i + 1) % 6}; S{i}" for i in range(6))
    assert relaxation_rate(from_text(f"{ring}\n-> X; 1\nX -> ; 0.8*X\nS0 = 1")).value == pytest.approx(0.5, rel=1e-9)


@pytest.mark.parametrize(("stages", "speed", "decay"), [(20, 50, 2.6), (12, 10, 1.345), (40, 100, 1.3), (40, 100, 1.2)])
def test_a_long_cycle_that_outlasts_many_modes_nearer_to_zero(stages, speed, decay):
    ring = "\n".join(f"S{i} -> S{(i + 1) % stages}; {speed}*S{i}" for i in range(stages))
    found = relaxation_rate(from_text(f"{ring}\nS0 -> S0 + X; 10*S0\nX -> ; {decay}*X\nS0 = 1"))
    assert abs(found.value - min(decay, 2 * speed * np.sin(np.pi / stages) ** 2)) <= found.error < 1e-10


@pytest.mark.filterwarnings("ignore:the relaxation rate is known only")
@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("X -> ; X\nX = 500", 1),
        ("X -> ; X\nX = 3000", 1),
        # The cycle's eigenvalue 3 is double, with one eigenvector.
        ("A -> B; A\nB -> C; B\nC -> A; 4*C\nA = 1", 3),
    ],
)
def test_the_error_covers_rounding_on_a_lattice_that_cannot_grow(text, rate):
    found = relaxation_rate(from_text(text))
    assert abs(found.value - rate) <= found.error < 1e-5


@pytest.mark.parametrize(
    ("birth", "death", "size"),
    [("1.1 + 9.8*A", "0.65*A + 0.034*A*(A - 1)", 600), ("10 + 1000*A^4/(A^4 + 540^4)", "A", 1600)],
)
def test_the_escape_from_a_basin_of_no_weight_is_the_slowest_mode(birth, death, size):
    up, down = (sp.lambdify("A", sp.sympify(law))(np.arange(float(size))) for law in (birth, death))
    # The chain of gaps between neighbouring counts has the same spectrum, without the zero.
    rates = eigvalsh_tridiagonal(up[:-1] + down[1:], np.sqrt(up[1:-1] * down[1:-1]))
    found = relaxation_rate(from_text(f"=> A; {birth}\nA => ; {death}"))
    assert found.value == pytest.approx(rates[0], abs=1e-11)


def test_passage_times_that_are_known():
    assert first_passage_time(from_text("-> X; 2"), "X >= 300").value == pytest.approx(150)
    assert first_passage_time(from_text("X -> ; X"), "X == 0", "X=4").value == pytest.approx(25 / 12)
    assert first_passage_time(SWITCH, "X1 >= 0").value == 0
    climb = sum(poisson(1).cdf(n) / poisson(1).pmf(n) for n in range(40))
    assert first_passage_time(from_text("-> X; 1\nX -> ; X"), "X >= 40").value == pytest.approx(climb, rel=1e-10)


@pytest.mark.parametrize(
    ("until", "start", "cause"),
    [
        ("X3 > 1", None, "did you mean"),
        ("X1 + 1", None, "not a condition"),
        ("X1 > 1", "S7", "unknown state"),
        ("X1 > 1", "X1=-2", "whole number"),
        ("X1 < 0", None, "not met"),
    ],
)
def test_bad_passages(until, start, cause):
    with pytest.raises(InputError, match=cause):
        first_passage_time(SWITCH, until, start)


def test_a_passage_that_may_never_happen():
    with pytest.raises(InputError, match="infinite"):
        first_passage_time(from_text("X -> 2 X; X\nX -> ; 2*X\nX = 1"), "X >= 5")


def test_the_distribution_in_time_is_within_its_error():
    for time in ("0.3", "1e6"):
        result = distribution_at(from_text("-> X; 40\nX -> ; X"), time)
        truth = poisson(-40 * np.expm1(-float(time))).pmf(np.arange(200))
        assert abs(on_box(result, 200)[0] - truth).sum() <= result.error < 1e-9
    rare = load("self-repressor").with_rates(u="5e-12", b="1e-10")
    late = distribution_at(rare, "1e14")
    assert abs(on_box(late, 60) - on_box(stationary(rare), 60)).sum() <= late.error < 1e-8


def test_long_steps_do_not_damp_a_live_oscillation():
    stages, time = 100, 7000
    ring = "\n".join(f"S{i} -> S{(i + 1) % stages}; S{i}" for i in range(stages))
    # The fast decay makes the equations stiff.
    result = distribution_at(from_text(f"{ring}\nS0 = 1\nX -> ; 1000*X\nX = 1"), time)
    truth = np.fft.ifft(np.exp(time * np.expm1(-2j * np.pi * np.arange(stages) / stages))).real
    assert abs(truth - [result.probability[f"S{i}"] for i in range(stages)]).sum() <= result.error < 1e-9


def test_simulation_to_a_time():
    result = distribution_at(from_text("-> X; 40\nX -> ; X"), 1, "ssa")
    assert abs(result.mean["X"] + 40 * np.expm1(-1)) < 5 * result.summary.errors["mean", "X"]


@pytest.mark.parametrize("case", [f"{number:05}" for number in range(1, 40, 2)])
@pytest.mark.parametrize("level", ["l2v4", "l3v1"])
def test_the_sbml_stochastic_suite(capsys, shared, case, level):
    folder = shared / "sbml-stochastic" / case
    path, published = (
        folder / f"{case}-sbml-{level}.xml",
        np.genfromtxt(folder / f"{case}-results.csv", delimiter=",", names=True),
    )
    if case in ("00029", "00033"):
        code, _, err = run(capsys, "moments", path, "--order", 2, "--times", "0:50:1")
        assert code == 2 and "event reset" in err
        return
    if case in ("00031", "00035"):
        found = [(run_json(capsys, "solve", path, "--time", time), time) for time in (1, 20, 50)]
    else:
        found = [(run_json(capsys, "moments", path, "--order", 2, "--times", "0:50:1"), slice(None))]
    for result, rows in found:
        for column in published.dtype.names[1:]:
            kind = "mean" if column.endswith("mean") else "sd"
            assert result[kind][column.removesuffix(kind)] == pytest.approx(published[column][rows], rel=1e-4, abs=1e-4)
