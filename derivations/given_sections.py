"""The part of a derivation on the moments at a fixed total count."""

from .. import symbolic
from .document import Document, Traced, value_of

# More equations than this are of no use on a page.
_MOST_PRINTED = 16


def given_total(book: Document, model: Traced, order: int) -> None:
    if len(book.model.species) < 2:
        return
    book.section("Exact moments at a fixed total")
    with book.attempt("given", "the moments at a fixed total"):
        line = book.let("line", book.use(symbolic.moments_given)(model, " + ".join(book.model.species), order))
        if len(value_of(line).rows) > _MOST_PRINTED:
            book.remark(f"At a fixed total count the moments close exactly, in {len(value_of(line).rows)} equations.")
            return
        text = "Keep the total $n$ exact, and let $F_j(n)$ be the sum of $f_j$ over the points with that total, where"
        book.add("given-functions", text, line.definitions)
        book.add("given", "These sums close among themselves, with no approximation, at all rates.", line.equations)
        with book.attempt("given-odes", "their generating functions"):
            text = r"In the stationary state, their generating functions $G_j(z)=\sum_n z^nF_j(n)$ obey"
            book.add("given-odes", text, line.generating_equations)
