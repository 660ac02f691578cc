import random
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import softmax

from geneswitch.models import GeneswitchWarning, from_text
from geneswitch.numeric import stationary, stationary_moments
from geneswitch.numeric.space.basins import landmarks

WELLS = "=> P; 40 + 260*P^4/(150^4 + P^4)\nP => ; P\n"
STAIRS = "=> P; 10 + 90*P^12/(50^12 + P^12) + 300*P^12/(230^12 + P^12)\nP => ; P\nP = 400"


def birth_death_mean(birth, size):
    n = np.arange(float(size))
    return softmax(np.r_[0, np.cumsum(np.log(birth(n[:-1]) / n[1:]))]) @ n


def wells_birth(n):
    return 40 + 260 * n**4 / (150.0**4 + n**4)


def basins_of(text):
    return np.array(sorted(map(tuple, landmarks(from_text(text)).basins)))


@pytest.mark.parametrize("start", [0, 130, 280, 5000])
def test_both_wells_are_found_from_any_start(start):
    roots = [brentq(lambda n: wells_birth(n) - n, *ends) for ends in ((0, 80), (200, 400))]
    assert basins_of(f"{WELLS}P = {start}").ravel() == pytest.approx(roots, rel=1e-4)
    assert stationary(from_text(f"{WELLS}P = {start}")).mean["P"] == pytest.approx(birth_death_mean(wells_birth, 700))


def test_a_basin_between_two_others_is_found():
    assert basins_of(STAIRS).ravel() == pytest.approx([10, 100, 400], rel=0.01)


def test_basins_in_several_species_are_found_in_every_combination():
    found = basins_of(WELLS + WELLS.replace("P", "Q") + "P = 280")
    assert sorted(map(tuple, (found > 150).tolist())) == [(False, False), (False, True), (True, False), (True, True)]


def test_basins_that_only_one_slow_state_has_are_found():
    gene = "On => Off; On/1000\nOff => On; Off/1000\nOff = 1\n=> P; 40 + On*260*P^4/(150^4 + P^4)\nP => ; P"
    assert basins_of(gene).ravel() == pytest.approx(basins_of(WELLS).ravel(), rel=0.05)


def test_basins_within_a_conserved_sum_are_found():
    pool = "U => P; U*(0.05 + 3*P^6/(150^6 + P^6))\nP => U; P\nU = 0; P = 400"
    roots = [brentq(lambda n: (400 - n) * (0.05 + 3 * n**6 / (150**6 + n**6)) - n, *e) for e in ((0, 60), (200, 400))]
    assert basins_of(pool) == pytest.approx(np.array([[n, 400 - n] for n in roots]), rel=1e-4)


def test_an_oscillation_is_one_basin():
    ring = "".join(f"=> {x}; 200/(1 + ({y}/20)^4)\n{x} => ; {x}\n" for x, y in ("AC", "BA", "CB"))
    assert len(basins_of(ring + "A = 50")) == 1


def test_runs_that_never_cross_say_so():
    with pytest.warns(GeneswitchWarning, match=r"never cross between the basins near \(P = 280\) and \(P = 42\)"):
        stationary(from_text(WELLS + "P = 280"), "ssa", duration=3000)


def test_runs_that_cross_often_are_trusted():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = stationary(from_text("=> P; 3 + 20*P^4/(12^4 + P^4)\nP => ; P"), "ssa", duration=2e5)
    truth = birth_death_mean(lambda n: 3 + 20 * n**4 / (12**4 + n**4), 120)
    assert result.details["crossings"] > 1000
    assert abs(result.mean["P"] - truth) < 4 * result.summary.errors["mean", "P"]


def test_moments_do_not_give_one_well_in_silence():
    schloegl = "=> X; 200\nX => ; 3.5*X\n2 X => 3 X; 0.015*X*(X - 1)\n3 X => 2 X; X*(X - 1)*(X - 2)/60000\nX = 560"
    with pytest.warns(GeneswitchWarning, match="2 basins"):
        stationary_moments(from_text(schloegl), 2)


def random_wells(seed):
    """Two or three wells of any depth, perhaps with a second species or a gene that switches."""
    chooser = random.Random(seed)
    low = chooser.uniform(2, 25)
    law, level = f"{low:.2f}", low
    for _ in range(chooser.choice([1, 1, 2])):
        top, steepness = level * chooser.uniform(3, 5), chooser.choice([6, 8, 12])
        law += f" + {top - level:.2f}/(1 + ({(level * top) ** 0.5 * chooser.uniform(1, 1.25):.2f}/(P + 1))^{steepness})"
        level = top
    extra, law = chooser.choice(
        [
            ("", law),
            ("=> Q; 1 + P/50\nQ => ; Q", law),
            ("G => H; G/20\nH => G; H/20\nG = 1", f"(G + 0.9*H)*({law})"),
        ]
    )
    return from_text(f"=> P; {law}\nP => ; P\n{extra}\nP = {chooser.randrange(int(1.2 * level))}"), level


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 80))])
def test_simulation_covers_the_exact_mean_or_warns(seed):
    model, level = random_wells(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeneswitchWarning)
        result = stationary(model, "ssa", seed=seed, duration=(1e6 if seed < 6 else 5e6) / level)
    warned = any(issubclass(warning.category, GeneswitchWarning) for warning in caught)
    assert warned or abs(result.mean["P"] - stationary(model).mean["P"]) <= 5 * result.summary.errors["mean", "P"]
