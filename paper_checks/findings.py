"""The verdict on a statement that is not an equation."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Finding:
    """`holds` was computed; `expected` is what the errata say. They must agree."""

    name: str
    statement: str
    holds: bool
    expected: bool
    evidence: str
    numbers: dict[str, Any] = field(default_factory=dict)

    @property
    def status(self) -> str:
        return "failed" if self.holds != self.expected else "checked" if self.holds else "erratum"
