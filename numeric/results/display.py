"""Results as tables of text, for a terminal and for Jupyter. Only the digits that the error leaves are shown."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]
TextTable = tuple[str, Sequence[str], Rows]
# About a screen of a notebook.
MOST_ROWS = 30


def _html_row(tag: str, cells: Sequence[str]) -> str:
    # Jupyter would read text between two dollars as mathematics, unless each is in an element of its own.
    texts = (escape(cell).replace("$", "<span>$</span>") for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"


def html_table(title: str, headings: Sequence[str], rows: Rows) -> str:
    """A long table loses its middle, and says so."""
    if len(rows) > MOST_ROWS:
        title += f" ({MOST_ROWS} of {len(rows)} rows)"
        rows = [*rows[: MOST_ROWS // 2], ["⋮"] * len(headings), *rows[-(MOST_ROWS // 2) :]]
    caption = f"<caption>{escape(title)}</caption>" if title else ""
    body = "".join(_html_row("td", row) for row in rows)
    return f"<table>{caption}<thead>{_html_row('th', headings)}</thead><tbody>{body}</tbody></table>"


class Tabulated:
    """A result that Jupyter shows as the table that `table()` gives."""

    def table(self) -> TextTable:
        """The title, the headings, and the rows of text."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return html_table(*self.table())
