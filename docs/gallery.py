"""The models of docs/gallery.md, and how that page is written."""

from pathlib import Path

from geneswitch.derivations import show
from geneswitch.models import Model, OutOfReach, from_text
from geneswitch.numeric import distribution_at, stationary
from geneswitch.symbolic import exact_law, exact_moments

DOCS = Path(__file__).parent
_GENE = "Off => On; u*Off\nOn => Off; f*On\n"
_DECAY = "X => ; d*X\n"
_MADE = "On => On + X; k*On\n" + _DECAY
_BURST = "n := geometric(m)\n"
_SWITCH = "Off = 1; u = 0.4; f = 0.6; d = 1; "
_LOOP = "Free => Free + X; k*Free\nBound => Bound + X; l*Bound\n" + _DECAY
_LOOP_RATES = "Free = 1; k = 25; l = 2; d = 1; u = 0.3; "

# A title, the reactions, and a time at which to draw the law, if that is not the stationary one.
MODELS: dict[str, tuple[str, str, float | None]] = {
    "birth-death": ("Birth and death, in time", "=> X; k\n" + _DECAY + "k = 4; d = 1; X = 20", 1),
    "telegraph": ("The telegraph gene", _GENE + _MADE + _SWITCH + "k = 25", None),
    "telegraph-in-time": ("The telegraph gene, in time", _GENE + _MADE + "Off = 1; u = 0.4; f = 0.9; d = 1; k = 25", 2),
    "leaky": ("A leaky gene", _GENE + "Off => Off + X; l*Off\n" + _MADE + _SWITCH + "k = 25; l = 3", None),
    "two-copies": ("Two copies of a gene", _GENE + _MADE + "Off = 2; u = 0.1; f = 0.1; d = 1; k = 20", None),
    "bursts": ("Bursts", "=> n X; k\n" + _DECAY + _BURST + "k = 4; m = 3; d = 1", None),
    "bursty-telegraph": (
        "A telegraph gene with bursts",
        _GENE + "On => On + n X; k*On\n" + _DECAY + _BURST + _SWITCH + "k = 10; m = 2",
        None,
    ),
    "refractory": (
        "A refractory state",
        "Off => On; u*Off\nOn => Rest; f*On\nRest => Off; r*Rest\n" + _MADE + _SWITCH + "r = 1; k = 25",
        None,
    ),
    "four-states": (
        "Four states in a ring",
        "On => A; f*On\nA => B; r*A\nB => A; q*B\nB => Off; s*B\nOff => On; u*Off\n"
        + _MADE
        + _SWITCH
        + "r = 2; q = 1; s = 3; k = 25",
        None,
    ),
    "three-levels": (
        "Three levels of activity",
        _GENE
        + "On => High; r*On\nHigh => On; q*High\nHigh => High + X; h*High\n"
        + _MADE
        + "Off = 1; u = 0.2; f = 0.1; r = 0.1; q = 0.2; k = 10; h = 30; d = 1",
        None,
    ),
    "self-repressor": (
        "A self-repressor",
        _LOOP + "Free => Bound; b*Free*X\nBound => Free; u*Bound\n" + _LOOP_RATES + "b = 0.02",
        None,
    ),
    "sequestered": (
        "A self-repressor that holds its protein",
        _LOOP + "Free + X => Bound; b*Free*X\nBound => Free + X; u*Bound\n" + _LOOP_RATES + "b = 0.02",
        None,
    ),
    "pair-binding": (
        "Repression by a pair",
        _LOOP + "Free + 2 X => Bound; b*Free*X*(X - 1)\nBound => Free + 2 X; u*Bound\n" + _LOOP_RATES + "b = 0.001",
        None,
    ),
    "linear-feedback": (
        "Feedback in both directions",
        "Off => On; (u + c*X)*Off\nOn => Off; (f + b*X)*On\n" + _MADE + _SWITCH + "b = 0.02; c = 0.05; k = 25",
        None,
    ),
    "bursty-feedback": (
        "Feedback with bursts",
        "On => Off; (f + b*X)*On\nOff => On; u*Off\nOn => On + n X; k*On\nOff => Off + n X; l*Off\n"
        + _DECAY
        + _BURST
        + _SWITCH
        + "b = 0.02; k = 12; l = 1; m = 2",
        None,
    ),
    "two-stage": (
        "Messenger and protein",
        "=> M; k\nM => ; g*M\nM => M + X; p*M\n" + _DECAY + "k = 6; g = 3; p = 6; d = 1",
        None,
    ),
    "three-stage": (
        "Gene, messenger and protein",
        _GENE + "On => On + M; k*On\nM => ; g*M\nM => M + X; p*M\n" + _DECAY + _SWITCH + "k = 8; g = 3; p = 4",
        None,
    ),
    "splicing": ("Splicing", "=> n U; k\nU => X; s*U\n" + _DECAY + _BURST + "k = 3; m = 2; s = 2; d = 1", None),
    "conversions": (
        "Conversions, in time",
        "=> A; k\nA => X; c*A\nX => A; e*X\n" + _DECAY + "k = 5; c = 2; e = 1; d = 1; A = 4",
        1,
    ),
    "complex-balance": (
        "Complex balance",
        "=> X; k\n" + _DECAY + "2 X => D; c*X*(X - 1)\nD => 2 X; e*D\nk = 6; d = 1; c = 0.1; e = 1",
        None,
    ),
    "hill": ("A Hill loop", "=> X; l + k*X^2/(K^2 + X^2)\n" + _DECAY + "l = 2; k = 40; K = 21; d = 1", None),
    "schlogl": (
        "Schlögl's model",
        "=> X; k\n"
        + _DECAY
        + "2 X => 3 X; a*X*(X - 1)\n3 X => 2 X; c*X*(X - 1)*(X - 2)\nk = 2; d = 1; a = 0.14; c = 0.004",
        None,
    ),
    "annihilation": ("Annihilation in pairs", "=> X; k\n2 X => ; c*X*(X - 1)\nk = 20; c = 0.05", None),
}


def _formulas(model: Model, time: float | None) -> str:
    try:
        return show(exact_law(model, in_time=time is not None))._repr_latex_()
    except OutOfReach:
        return "The law has no formula, but its moments do.\n\n" + show(exact_moments(model, 2))._repr_latex_()


def entry(name: str) -> str:
    title, text, time = MODELS[name]
    formulas = _formulas(from_text(text, name), time).replace("$$\n", "```math\n").replace("\n$$", "\n```")
    return f"## {title}\n\n```text\n{text}\n```\n\n{formulas}\n\n![{title}](gallery/{name}.png)\n"


def write() -> None:
    (DOCS / "gallery").mkdir(exist_ok=True)
    for name, (_, text, time) in MODELS.items():
        model = from_text(text, name)
        try:
            law = stationary(model, "formula") if time is None else distribution_at(model, time, "formula")
        except OutOfReach:
            law = stationary(model)
        law.plot().savefig(DOCS / "gallery" / f"{name}.png", dpi=70)
    opening = (
        "# Gallery of exact laws\n\nEach formula is derived from the reactions above it, and each plot's title names "
        "the method that evaluated it.\n`docs/generate.py` writes this page; [Exact laws](laws.md) has the methods.\n"
    )
    (DOCS / "gallery.md").write_text("\n".join([opening, *map(entry, MODELS)]), "utf-8")
