"""The part of a derivation that leads from the reactions to the perturbation series."""

import sympy as sp

from .. import symbolic
from ..symbolic.equations.symmetry import representatives
from ..symbolic.expansion.orders import derivable_rate
from ..symbolic.notation.typeset import inline
from .abbreviations import state_abbreviations, written_out
from .document import Document, Traced, literal, value_of

# An explicit integral with more operations than this is printed only on request.
_LONGEST_EXPLICIT = 8000


def equations(book: Document, model: Traced) -> None:
    book.section("Master equations and generating functions")
    book.add(
        "master",
        "Let $P_S$ be the probability of the counts together with state $S$. It gains from every reaction "
        "that ends there and loses to every reaction that starts there; it is zero at negative counts.",
        book.use(symbolic.master_equations)(model),
    )
    with book.attempt("pde", "the generating functions"):
        book.add(
            "pde",
            "Multiply by $z^N$ and sum over the counts, which turns $P_S$ into its generating function $K_S$. "
            r"A falling factorial of $k$ factors becomes $z^k\partial^k$, so the stationary state obeys",
            book.use(symbolic.generating_equations)(model),
        )


def _characteristics(book: Document, solved: Traced, index: int, names: Traced) -> None:
    state = value_of(solved).state
    book.add(
        f"characteristics-{state}",
        f"Given a source $H$, the unperturbed problem of state {index} is the first equation below. "
        "Along curves with a parameter $s$ it falls apart into ordinary differential equations.",
        solved.pde,
        solved.equations,
    )
    book.add(
        f"curves-{state}",
        "In the variable $v$, each curve leaves the point $z$ at $v=1$ and reaches the fixed point at $v=0$.",
        solved.curve_equations,
        names=names,
    )
    book.add(f"factor-{state}", "An integrating factor makes the last equation exact.", solved.exact_form, names=names)
    if value_of(solved).conserves:
        text = (
            "This state keeps its probability, so the integral from $v=0$ exists only if the source vanishes at "
            "the fixed point, and any multiple of the null vector may be added. Substitution confirms the result."
        )
    else:
        text = (
            "This state leaks, so the integrating factor vanishes at $v=0$ and one integral gives the only "
            "regular solution. Substitution confirms it."
        )
    book.add(f"solution-{state}", text, solved.solvability, solved.solution, names=names)


def _green(book: Document, green: Traced, index: int, names: Traced) -> None:
    derived = value_of(green)
    state, conserves = derived.solved.state, derived.solved.conserves
    off = " + ".join(inline(count)[1:-1] for count in derived.absent)
    if derived.absent or not conserves:
        text = (
            f"The Green function $Q_{{{index}}}$ answers a unit source at the counts $N^0$. It is the coefficient "
            f"of $z^N$ in that solution for $H=z^{{N^0}}${f', and it exists where ${off} > 0$' if conserves else ''}."
        )
        book.add(f"Q{index}", text, green.formulas, names=names)
    if conserves and derived.is_finite_sum:
        text = (
            f"Where the null vector lives, one term of that coefficient diverges at $v=0$. The divergence "
            f"cancels in a sum "
            f"over any solvable source, so there $P_{{{index}}}$ is a multiple of the null vector plus the "
            f"source summed against the convergent kernel"
        )
        book.add(f"row-{state}", text, green.row, names=names)


def operators(book: Document, model: Traced, parameter: str) -> Traced:
    """Solve each state's operator, and give the abbreviations that this brings."""
    small = inline(book.model.rate_symbol(parameter))
    book.section("The unperturbed operators")
    names = book.let("names", book.use(state_abbreviations)(model, parameter))
    book.remark(
        f"With {small} set to zero, each state has an operator of its own, and every order of the expansion in {small} "
        r"needs only its inverse. The results use "
        r"$I(\alpha,\beta;x)=\int_0^1 v^{\alpha-1}(1-v)^{\beta-1}e^{xv}\,\mathrm{d}v$, "
        "a beta function times Kummer's function."
    )
    book.add(
        "abbreviations",
        r"Some combinations of rates, such as fixed points $\zeta$ and leak exponents $\kappa$, recur often "
        r"enough to be named.",
        names,
    )
    images = representatives(book.model)
    for index, state in enumerate(book.model.states):
        original = images[state][0]
        if original != state:
            book.remark(f"State {index} is state {book.model.states.index(original)} with the species relabelled.")
            continue
        with book.attempt(f"solution-{state}", f"the solution for state {literal(book.model.labelled(state))}"):
            solved = book.let(f"state{index}", book.use(symbolic.characteristics)(model, state, parameter))
            book.section(f"State {index} ({literal(book.model.labelled(state))})")
            _characteristics(book, solved, index, names)
            with book.attempt(f"Q{index}", f"the Green function of state {literal(book.model.labelled(state))}"):
                _green(
                    book,
                    book.let(f"green{index}", book.use(symbolic.green_function)(model, state, parameter)),
                    index,
                    names,
                )
    return names


def _order(book: Document, series: Traced, n: int, names: Traced) -> None:
    step = series.orders[n]
    if n == 0:
        text = "At order zero there is no source, so only the null vectors remain."
        weights = [step.conditions] if value_of(series).exchange else []
        book.add("order-0", text, series.zeroth_order, *weights, names=names)
        return
    text = f"Order {n} takes its sources from order {n - 1}, and inverts one operator after another."
    if value_of(series).exchange:
        text += (
            f" The hatted functions carry this order's known part on to order {n + 1}, where solvability, "
            "with normalisation, fixes the weights $c$."
        )
    else:
        text += " Its terms must sum to zero, which fixes the weight $c$."
    book.add(f"order-{n}", text, step.definitions, step.lookahead, step.conditions, names=names)


def _explicit(book: Document, series: Traced, n: int, names: Traced, forced: bool) -> None:
    derived = value_of(series)
    for state in derived.scheme.solved:
        if derived.term(state, n) == 0:
            continue
        integral = series.explicit(state, n)
        if not forced and sp.count_ops(value_of(integral).integrand) > _LONGEST_EXPLICIT:
            shown = literal(book.model.labelled(state))
            book.remark(f"Order {n} of state {shown} is too long to print; the option `--explicit {n}` asks for it.")
            continue
        folds = len(value_of(integral).variables)
        text = (
            f"Substituting the chain into itself gives order {n} of state {book.model.states.index(state)} as "
            f"{'one integral' if folds == 1 else f'a {folds}-fold integral'}. Its factors $B$, its exponents "
            f"$E$ and any parts $A$ that they share follow it."
        )
        book.add(
            f"explicit-{n}-{state}", text, book.use(written_out)(series.term(state, n), integral, names), names=names
        )


def expansion(book: Document, model: Traced, order: int, parameter: str | None, explicit: int | None) -> None:
    # Holds the reason if there is no series, and is dropped as empty otherwise.
    book.section("The perturbation series")
    with book.attempt("series", "the perturbation series"):
        parameter = derivable_rate(book.model, parameter if parameter in book.model.rates else None)
        small = inline(book.model.rate_symbol(parameter))
        names = operators(book, model, parameter)
        series = book.let("series", book.use(symbolic.perturbation_series)(model, order, parameter))
        book.section(f"The series in {small}")
        book.add(
            "split",
            f"Write $P_S=\\sum_n {small[1:-1]}^n P_S^{{(n)}}$ and collect the powers of {small}. Each order meets "
            "the same operators, with sources $f$ made of what is already known.",
            series.scheme.lattice_problems,
        )
        book.add(
            "exchange",
            "Several states keep their probability, so normalisation cannot fix all their weights. $W_{ab}$ is "
            "the net flux into state $a$, at first order, from unit weight in state $b$.",
            series.exchange,
            names=names,
        )
        text = "Every order $n\\ge 1$ takes its sources $H$ from the one before, by the same step."
        book.add("order-n", text, series.step, names=names)
        text = "In the Taylor coefficients $k$ of $K$ and $h$ of $H$ about each state's fixed point, each inverse reads"
        book.add("recurrences", text, series.recurrences, names=names)
        for n in range(order + 1):
            _order(book, series, n, names)
        if order:
            _closed_first_order(book, model, parameter, names)
            book.section("The orders as explicit integrals")
        for n in range(1, (min(order, 2) if explicit is None else explicit) + 1):
            _explicit(book, series, n, names, forced=explicit is not None)


def _closed_first_order(book: Document, model: Traced, parameter: str, names: Traced) -> None:
    book.section("First order in closed form")
    with book.attempt("first-order", "the finite forms of first order"):
        first = book.let("first", book.use(symbolic.first_order)(model, parameter))
        derived = value_of(first)
        for state in derived.series.scheme.solved:
            index = book.model.states.index(state)
            if state in derived.finite:
                text = f"State {index} has a polynomial times an exponential as its source, which gives finite sums."
            elif state in derived.greens and (
                derived.greens[state].absent or not derived.greens[state].solved.conserves
            ):
                text = f"State {index} follows from its Green function, wherever that exists."
            else:
                continue
            book.add(f"first-order-{state}", text, first.formula(state), names=names)
            if state in derived.greens and derived.finite:
                text = "With the sums put in, that is"
                book.add(f"first-order-{state}-full", text, first.formula(state, written_out=True), names=names)
    with book.attempt("flip-rate", "the flip rate"):
        book.add(
            "flip-rate",
            "The inverses also know how often the switch flips. Follow what leaves one long-lived state to see "
            "how much arrives in the other; the two rates add up to the slowest relaxation rate, to first order.",
            book.use(symbolic.flip_rate)(model, parameter),
            names=names,
        )
