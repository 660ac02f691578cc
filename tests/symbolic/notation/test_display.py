"""Models and symbolic results in Jupyter."""

import pickle

import pytest
from support import unequal

from geneswitch import symbolic
from geneswitch.derivations import show
from geneswitch.derivations.article import compile_pdf
from geneswitch.models import InputError, Model, Reaction, load  # noqa: F401 - for eval
from geneswitch.numeric import stationary

SWITCH = load("exclusive")
ON_THE_MODEL = (
    "master_equations generating_equations symmetries balances first_order mean_field slow_limit fast_limit "
    "total_count matrix_form"
)
RESULTS = {
    **{name: lambda name=name: getattr(symbolic, name)(SWITCH) for name in ON_THE_MODEL.split()},
    "model": lambda: load("bursty").with_rates(u="5e-8"),
    "characteristics": lambda: symbolic.characteristics(SWITCH, "S1"),
    "green_function": lambda: symbolic.green_function(SWITCH, "S0"),
    "perturbation_series": lambda: symbolic.perturbation_series(SWITCH, 2),
    "explicit": lambda: symbolic.perturbation_series(load("telegraph"), 1).explicit("S0", 1),
    "moment_hierarchy": lambda: symbolic.moment_hierarchy(SWITCH, 2),
    "close": lambda: symbolic.close(symbolic.moment_hierarchy(SWITCH, 1)),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_mathematics_and_its_repr_is_short(name):
    result = RESULTS[name]()
    assert len(repr(result)) < 100 and len(show(result).relations) > 0
    assert r"\begin{aligned}" in result._repr_latex_() and "=" in result._repr_latex_() or name == "explicit"


def test_what_is_displayed_compiles(tex, tmp_path):
    body = "\n\n".join(make()._repr_latex_() for make in RESULTS.values())
    preamble = r"\documentclass{article}\usepackage{amsmath}\setlength{\textwidth}{90cm}\begin{document}"
    (source := tmp_path / "shown.tex").write_text(preamble + body + r"\end{document}")
    assert compile_pdf(source).stat().st_size > 10_000


def test_show_refuses_what_is_not_a_formula():
    for item in ("text", 3.0, stationary(load("telegraph"))):
        with pytest.raises(InputError, match="show takes formulas"):
            show(item)


def test_containers_stay_containers():
    equations = symbolic.master_equations(SWITCH)
    assert isinstance(equations, dict) and list(equations) == list(SWITCH.states) and "P_0" in str(equations)
    assert pickle.loads(pickle.dumps(symbolic.symmetries(SWITCH))) == tuple(symbolic.symmetries(SWITCH))


def test_a_model_comes_back_from_its_repr_and_from_its_source():
    for model in (SWITCH.with_rates(u="1/3"), SWITCH.with_start(X1=3), unequal()):
        assert eval(repr(model)) == eval(model.source()) == model
