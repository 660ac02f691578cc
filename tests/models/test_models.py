import pickle

import pytest
import sympy as sp
from support import unequal

from geneswitch.models import InputError, Model, Reaction, from_text, load, save, to_antimony, to_sbml
from geneswitch.numeric import stationary

GENE = "model gene\n// café\n G -> G + X; k_on*G\n X -> ; d*X\n G = 1; k_on = 2; d = 1e-1\nend\n"


def schemes(model):
    return sorted(map(str, model.reactions))


def test_a_model_is_immutable_and_its_rates_are_exact():
    model = load("exclusive")
    changed = model.with_rates(u=0.1, b="1/3")
    assert (changed.rates["u"], changed.rates["b"], model.rates["u"]) == tuple(
        map(sp.Rational, ("1/10", "1/3", "1/200"))
    )
    with pytest.raises(AttributeError):
        model.name = "other"
    with pytest.raises(TypeError):
        model.rates["u"] = 1
    assert pickle.loads(pickle.dumps(changed)) == changed != model


def test_the_order_of_reactions_and_the_spelling_of_a_pair_change_nothing():
    first = from_text("-> A; 1\nA + A -> B; k*A*(A-1)\nB -> ; B\nk = 1")
    assert first == from_text("k = 1\nB -> ; 1*B\n2 A -> B; k*A*(A-1)\n-> A; 1")
    assert sorted(str(t.propensity) for t in first.transitions) == ["1", "A*k*(A - 1)", "B"]


@pytest.mark.parametrize(
    ("initial", "states"),
    [("F = 1", ("B", "F")), ("F = 2", ("2B", "2F", "B+F")), ("F = 1; B = 2", ("2B+F", "3B", "3F", "B+2F"))],
)
def test_gene_copies_become_states(initial, states):
    model = from_text(f"F -> F + X; F\nX -> ; X\nF + X -> B; F*X\nB -> F + X; B\n{initial}")
    assert (model.states, model.species) == (states, ("X",))


def test_two_sites_give_joint_states_and_a_large_pool_is_counted():
    assert len(load("general").states) == 4
    pool = from_text("2 P -> D; P*(P-1)\nD -> 2 P; D\nP = 40")
    assert (len(pool.states), pool.species) == (1, ("D", "P"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A -> B; kf*A - kr*B\nkf = 1; kr = 2; A = 20", ["A -> B; A*kf", "B -> A; B*kr"]),
        ("A -> B; k*(A - B/2)\nk = 1; A = 20", ["A -> B; A*k", "B -> A; B*k/2"]),
        ("-> X; g - d*X\ng = 1; d = 1", ["-> X; g", "X ->; X*d"]),
        ("-> X; k*(10 - X)\nk = 1", ["-> X; k*(10 - X)"]),
        ("2 A -> ; k*A^2 - k*A\nk = 1", ["2 A ->; A^2*k - A*k"]),
        ("function f(x)\n x^2\nend\n-> X; f(k)*r\nr := 2*k\nk = 3", ["-> X; 2*k^3"]),
        ("model a(X)\nJ: -> X; 2\nend\nmodel b\nA: a(Y)\nJ: Y -> ; Y\nend", ["-> Y; 2", "Y ->; Y"]),
        ("$Food -> X; Food\nFood = 3", ["-> X; Food"]),
        ("compartment c = 2\nspecies X in c = 3\nX => ; c*X*k\nk = 1", ["X ->; X*k"]),
    ],
)
def test_laws_are_read_as_they_are_meant(text, expected):
    assert schemes(from_text(text)) == expected


@pytest.mark.parametrize("name", ["beta", "gamma", "lambda", "E", "I", "N", "S", "pi", "k_on_1", "v", "z1", "exp"])
def test_awkward_names_are_plain_symbols(name):
    model = from_text(f"-> X; {name}\nX -> ; X\n{name} = 3")
    assert stationary(model).mean["X"] == pytest.approx(3)
    assert from_text(to_antimony(model)) == from_text(to_sbml(model)) == model


@pytest.mark.parametrize("suffix", [".ant", ".XML"])
def test_models_are_written_back(tmp_path, suffix):
    hill = from_text("-> X; piecewise(g, X < 3, g/(1 + (X/K)^1.5))\nX -> ; X*exp(-1/3)\ny := 2*X\ng = 1/3; K = 1e-12")
    for model in (load("general"), load("bursty"), unequal(), hill):
        save(model, tmp_path / f"model{suffix}")
        assert load(tmp_path / f"model{suffix}") == model == eval(repr(model))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, line_end):
    clean, path = from_text(GENE), tmp_path / "my model.ANT"
    for text in (GENE, to_sbml(clean)):
        path.write_bytes(text.replace("\n", line_end).encode(encoding))
        assert load(path) == clean


def test_long_decimals_in_a_file_stay_exact(tmp_path):
    model = from_text("-> X; k\nX -> ; 1234567890123456789*X\nk = 0.12345678901234567890123e-2")
    assert model.rates["k"] == sp.Rational("0.0012345678901234567890123")
    assert model.reactions[1].law == 1234567890123456789 * sp.Symbol("X")
    assert from_text(to_antimony(model)) == from_text(to_sbml(model)) == model


def test_units_notes_and_annotations_change_nothing():
    extras = 'X identity "urn:example:1"\nX notes ```one\nJ: -> two```\nend\nX_model is "A gène"'
    annotated = "unit per_s = 1/second\n" + GENE.replace("gene", "*X_model()").replace("k_on = 2", "k_on = 2 per_s")
    assert from_text(annotated.replace("end", extras)) == from_text(GENE)


def test_pasted_symbols():
    assert from_text(GENE.replace("X -> ;", "X → ∅;").replace("1e-1", "1e−1").replace(" d*", "\u00a0d*")) == from_text(
        GENE
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-> X; k\nX -> ; k*\nk = 1", "line 2"),
        ("-> X; k", "rate k has no value"),
        ("-> X; k\nk = -1", "rate k is negative"),
        ("-> X; k\nk = inf", "finite"),
        ("-> X; k\nk = 1e999", "line 2.*finite"),
        ("-> X; 1/k\nk = 0", "non-finite"),
        ("X -> ; k\nk = 1", "X below zero"),
        ("2 A => B; A^2", "A below zero"),
        ("F + X => B; X\nB => F + X; B\n=> X; 1\nF = 1", "F below zero"),
        ("-> X; 1\nat X > 3: X = 0", "events"),
        ("-> X; delay(X, 1)", "delays"),
        ("-> X; time", "time"),
        ("-> X; k\nk' = 1\nk = 0", "rate rule"),
        ("-> X; 1\nX = 0.5", "whole number"),
        ("-> 0.5 X; 1", "whole number"),
        ("-> X; 9^9^9", "too large"),
        ("F -> B; F\nB -> F; B\nF -> F + X; F", "initial amount"),
        ('import "other.ant"', "import"),
        ("J: -> X; 1\nJ: X -> ; X", "two reactions are named J"),
        ("model a\n-> X; 1\nend\nmodel b\n-> Y; 2\nend", "both model a and model b"),
        ("model a\n-> X; k\nk = 1\nend\nk = 5", "both model a and what stands outside"),
        ("", "no reactions"),
        ("<sbml", "SBML"),
    ],
)
def test_bad_models_name_their_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        from_text(text)


def test_text_is_never_python(tmp_path):
    attack = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    for attempt in (lambda: Reaction("", "X", attack), lambda: load().with_rates(u=attack), lambda: from_text(attack)):
        with pytest.raises(InputError):
            attempt()
    assert not list(tmp_path.iterdir())


def test_limits_are_refused_at_once(tmp_path):
    (tmp_path / "big.ant").write_bytes(b" " * 10_000_001)
    with pytest.raises(InputError, match="limit"):
        load(tmp_path / "big.ant")
    flips = [Reaction(f"{a}{i}", f"{b}{i}", f"{a}{i}") for i in range(9) for a, b in ("FB", "BF")]
    with pytest.raises(InputError, match="256 states"):
        Model([*flips, Reaction("", "X", 1)], {}, {f"F{i}": 1 for i in range(9)})


def test_the_sample_file(shared):
    assert schemes(load(shared / "models" / "unequal.ant")) == schemes(unequal())
