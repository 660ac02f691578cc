import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest

from geneswitch import numeric
from geneswitch.models import from_text, load
from geneswitch.numeric.base.precision import Estimate

SWITCH, GENE = load("exclusive"), load("telegraph")


def cells(result):
    """The rows of text that a browser would show."""
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    return [["".join(cell.itertext()) for cell in row] for row in page.iter("tr")]


def agrees(text, true):
    """Whether a number is right to one unit of its last digit."""
    mantissa, _, exponent = text.partition("e")
    return abs(float(text) - true) <= 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))


def test_a_distribution_shows_only_digits_that_are_right():
    true, result = numeric.stationary(GENE, digits=20), numeric.stationary(GENE)
    shown = {row[0]: row[1] for row in cells(result)}
    assert all(agrees(shown[name], x) for name, x in (true.probability | true.mean).items())
    assert len(repr(result)) < 120


def test_an_estimate_shows_the_digits_that_its_error_leaves():
    assert cells(Estimate(0.123456789, 2e-6)) == [["value", "error"], ["0.12346", "2.0e-06"]]


def test_labels_are_shown_and_escaped():
    model = from_text('-> X; 3\nX -> ; X\nX = 0\nX is "<b>$x$"')
    assert "<b>$x$" in [row[0] for row in cells(numeric.stationary_moments(model, 2))]


def test_a_long_course_loses_its_middle_and_says_so():
    course = numeric.moment_course(GENE, 2, range(1000))
    rows = cells(course)
    assert len(rows) == 32 and rows[16] == ["⋮ 970 more rows"] and rows[-1][0] == "999"
    assert agrees(rows[-1][1], course.mean[GENE.species[0]][-1]) and len(repr(course)) < 120


def test_a_closed_form_shows_the_digits_asked_for():
    result = numeric.closed_form(SWITCH.with_rates(b="0.005"), digits=14)
    assert ["S0", "0.079741270682962"] in cells(result) and len(repr(result)) < 120


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_a_saved_distribution_is_shown(tmp_path, suffix):
    numeric.stationary(SWITCH).save(tmp_path / f"saved.{suffix}")
    saved = numeric.read_table(tmp_path / f"saved.{suffix}")
    assert cells(saved)[0] == ["state", "X1", "X2", "probability"]
    assert len(cells(saved)) == 32 and len(repr(saved)) < 120


def test_the_rows_of_a_sweep_are_a_list_that_is_shown():
    with ThreadPoolExecutor(1) as pool:
        rows = numeric.sweep(GENE, {"u": [1, 2]}, executor=pool)
    assert isinstance(rows, list) and json.loads(json.dumps(rows)) == rows == pickle.loads(pickle.dumps(rows))
    true = numeric.stationary(GENE.with_rates(u=2), digits=20)
    expected = [2, *true.probability.values(), *(true.mean[name] for name in GENE.species)]
    assert all(map(agrees, cells(rows)[2], expected)) and len(repr(rows)) < 120


def test_a_plot_shows_in_a_notebook_without_pyplot(tmp_path):
    script = """
import sys
from IPython.core.formatters import DisplayFormatter
from geneswitch import models, numeric
figure = numeric.stationary(models.load("telegraph")).plot(sys.argv[1])
assert "image/png" in DisplayFormatter().format(figure)[0]
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "gene.svg"], check=True, timeout=100)
    assert "<svg" in (tmp_path / "gene.svg").read_text("utf-8")
