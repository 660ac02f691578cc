"""The part of a derivation on the exact law and the exact moments."""

from .. import symbolic
from .document import Document, Traced, value_of


def _steps(book: Document, law: Traced, name: str) -> None:
    """The step that holds the result takes the section's name, and each other one extends it."""
    derived = value_of(law)
    if derived.form is derived.particular:
        book.remark("For general rates the formulas are out of reach, so these are at the model's own.")
    if len(set(derived.form.variables.values())) < len(derived.form.variables):
        book.remark("Only the total of the free molecules closes, so every $z_i$ is set to one $z$.")
    shown = []
    for step in derived.form.steps:
        # Where the equation is itself the result, it is printed once.
        if step.name == "law" or step.formulas != derived.form.step("law"):
            shown.append(step)
    for step in shown:
        book.add(name if step.name == "law" else f"{name}-{step.name}", step.text, law.form.step(step.name))


def stationary_law(book: Document, model: Traced) -> None:
    book.section("The exact stationary law")
    with book.attempt("law", "the stationary law"):
        _steps(book, book.let("law", book.use(symbolic.exact_law)(model)), "law")


def law_in_time(book: Document, model: Traced) -> None:
    book.section("The exact law in time")
    with book.optional("law-in-time"):
        _steps(book, book.let("course", book.use(symbolic.exact_law)(model, in_time=True)), "law-in-time")


def exact_moments(book: Document, model: Traced) -> None:
    book.section("The exact moments")
    with book.optional("exact-moments"):
        text = "The moment equations close by themselves, and their stationary solution is"
        book.add("exact-moments", text, book.use(symbolic.exact_moments)(model, 2))
