"""Exact laws of first-order networks, against the literature's formulas and against the lattice."""

import mpmath
import numpy as np
import pytest
import sympy as sp

from geneswitch.models import from_text
from geneswitch.numeric import distribution_at, stationary
from geneswitch.symbolic.exact.networks import network_law, network_law_in_time
from geneswitch.symbolic.notation.symbols import time

DECAY = "X => ; d*X\nd = 1\n"
GENE = DECAY + "Off => On; u*Off\nOn => Off; f*On\nOff = 1; u = 0.6; f = 1.3; k = 3\n"
TELEGRAPH = GENE + "On => On + X; k*On\n"
POINT = (0.3 + 0.4j, -0.6 + 0.8j, 0.5)


def require_the_lattice(model, when=None, at_rates=True, point=POINT):
    """The total and every state's function, at a complex point, against the exact solve."""
    form = (network_law if when is None else network_law_in_time)(model, at_rates)
    solved = stationary(model) if when is None else distribution_at(model, when)
    point = point[: len(model.species)]
    weights = solved.values * np.prod(np.array(point) ** solved.counts, axis=1)
    expected = [weights.sum(), *(weights[solved.state == i].sum() for i in range(len(model.states)))]
    formulas = [model.evaluate(each) for each in (form.total, *(form.states[state] for state in model.states))]
    with mpmath.workdps(20):
        function = sp.lambdify([*form.variables.values(), time], formulas, "mpmath", docstring_limit=0)
        found = function(*map(mpmath.mpmathify, (*point, when or 0)))
    assert list(map(complex, found)) == pytest.approx(expected, abs=1e-9)
    return form


def test_the_telegraph_gene_in_time():
    require_the_lattice(from_text(TELEGRAPH), 0.8, at_rates=False)
