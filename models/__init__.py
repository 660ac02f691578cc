"""Models: reactions, rates, the built-in switches, and model files."""

from .errors import AccuracyError, GeneswitchError, GeneswitchWarning, InputError, OutOfReach
from .files import from_text, load, save
from .model import Model
from .reaction import Reaction
from .writers import to_antimony, to_sbml

__all__ = [
    "AccuracyError",
    "GeneswitchError",
    "GeneswitchWarning",
    "InputError",
    "Model",
    "OutOfReach",
    "Reaction",
    "from_text",
    "load",
    "save",
    "to_antimony",
    "to_sbml",
]
