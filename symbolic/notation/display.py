"""Results that display as mathematics in Jupyter, work with `show`, and have a short repr."""

import re
from typing import Any

from .typeset import show


class Displayed:
    """A result names its main formulas in `displayed`. As a dataclass it must be declared with repr=False."""

    def displayed(self) -> Any:
        raise NotImplementedError

    def described(self) -> str:
        """What follows the kind of result in its repr."""
        return ""

    def _repr_latex_(self) -> str:
        return show(self)._repr_latex_()

    def __repr__(self) -> str:
        kind = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(self).__name__).lower().lstrip("_")
        return f"<{kind} {self.described()}".rstrip() + ">"


class Equations(Displayed, list[Any]):
    """A list of formulas. Only its repr is short; `print` gives them all."""

    def displayed(self) -> list[Any]:
        return list(self)

    def described(self) -> str:
        return f"({len(self)})"

    def __str__(self) -> str:
        return str(list(self))


class StateEquations(Displayed, dict[str, Any]):
    """A formula for each state. Only its repr is short; `print` gives them all."""

    def displayed(self) -> list[Any]:
        return list(self.values())

    def described(self) -> str:
        return f"({len(self)})"

    def __str__(self) -> str:
        return str(dict(self))
