"""One SBML reaction as one-way reactions with propensities."""

from collections import Counter
from typing import Any

import libsbml
import sympy as sp

from .errors import InputError
from .formula import Lookup, children, signed_terms
from .jumps import Burst
from .laws import overdrawn, scaled, treated
from .operations import substituted
from .reaction import Reaction
from .reading import Reading
from .sbml_scope import Scope, local_parameters

BURST_LAW = "geometric"
# What other tools would call a law of burst sizes. Read as its mean, it would give the wrong noise in silence.
_OTHER_LAWS = ("poisson", "binomial", "negative_binomial", "negbinomial", "exponential", "uniform", "normal", "gamma")


class ReactionReader:
    """`frozen` gathers the rates that fix a stoichiometry, and so cannot be varied afterwards."""

    def __init__(self, scope: Scope, reading: Reading) -> None:
        self.scope, self.reading = scope, reading
        self.counted = {scope.rename(key) for key, species in scope.species.items() if not scope.is_fixed(species)}
        self.frozen: set[str] = set()
        self.drawn: set[str] = set()

    def _drawn_part(self, tree: Any, seen: tuple[str, ...] = ()) -> tuple[sp.Expr, list[sp.Expr]]:
        """A stoichiometry's formula as a fixed number, and the mean of each burst that it adds."""
        scope, fixed, means = self.scope, sp.S.Zero, []
        for sign, term in signed_terms(tree):
            name = term.getName()
            definition = scope.rules.get(name) or scope.starts.get(name) if term.isName() else None
            if sign > 0 and term.getType() == libsbml.AST_FUNCTION and name == BURST_LAW:
                means.append(scope.formula(term))
            elif sign > 0 and definition is not None and name not in seen and self._draws(definition):
                self.drawn.add(name)
                inner = self._drawn_part(definition, (*seen, name))
                fixed, means = fixed + inner[0], means + inner[1]
            elif self._draws(term):
                raise InputError(
                    f"a burst must be {BURST_LAW}(MEAN), perhaps plus a whole number; no other law is known"
                )
            else:
                fixed += sign * scope.formula(term)
        return fixed, means

    def _is_law(self, function: str) -> bool:
        """A function that only hands back its argument can be nothing but the name of a law."""
        body = self.scope.functions[function].getBody() if function in self.scope.functions else None
        return self.scope.rename(function).lower() in (BURST_LAW, *_OTHER_LAWS) or (body is not None and body.isName())

    def _draws(self, tree: Any) -> bool:
        """Whether a formula, or a rule behind it, calls a law of chance."""
        waiting, seen = [tree], set()
        while waiting:
            node = waiting.pop()
            name = node.getName()
            if node.getType() == libsbml.AST_FUNCTION and self._is_law(name):
                return True
            waiting += children(node)
            if (
                node.isName()
                and name not in seen
                and (rule := self.scope.rules.get(name) or self.scope.starts.get(name))
            ):
                seen.add(name)
                waiting.append(rule)
        return False

    def _stoichiometry(self, reference: Any) -> tuple[sp.Expr, list[sp.Expr]]:
        scope, key = self.scope, reference.getId()
        if reference.isSetStoichiometryMath():
            return self._drawn_part(reference.getStoichiometryMath().getMath())
        if key not in scope.given and (tree := scope.rules.get(key) or scope.starts.get(key)) is not None:
            fixed, means = self._drawn_part(tree)
            self.drawn |= {key} if means else set()
            return fixed, means
        stated = scope.stoichiometry(key) if key else sp.Rational(repr(reference.getStoichiometry()))
        return stated / reference.getDenominator(), []

    def _whole(self, amount: sp.Expr, name: str) -> int:
        used = {symbol.name for symbol in amount.free_symbols}
        for other in sorted(used - self.scope.rates.keys()):
            raise InputError(f"the stoichiometry of {name} depends on {other}; it must be a fixed whole number")
        self.frozen |= used
        value = substituted(amount, {sp.Symbol(key): self.scope.rates[key] for key in used})
        if not value.is_Integer:
            raise InputError(f"the stoichiometry of {name} must be a whole number, not {sp.N(value, 6)}")
        return int(value)

    def _sides(self, source: Any) -> tuple[dict[str, int], dict[str, int], Burst | None]:
        scope, sides, bursts = self.scope, (Counter[str](), Counter[str]()), []
        for side, references in enumerate((source.getListOfReactants(), source.getListOfProducts())):
            for reference in references:
                species = scope.species.get(reference.getSpecies())
                if species is None:
                    raise InputError(f"species {reference.getSpecies()} is not declared")
                name = scope.rename(species.getId())
                if species.getId() in scope.rules and not species.getBoundaryCondition():
                    raise InputError(f"{name} is changed both by this reaction and by a rule")
                if scope.is_fixed(species):
                    continue
                fixed, means = self._stoichiometry(reference)
                factor = species.getConversionFactor() or scope.sbml.getConversionFactor()
                if means and (side == 0 or factor):
                    raise InputError(f"a burst can only make {name}, one molecule for each that is drawn")
                amount = self._whole(fixed * (scope.value(factor) if factor else 1), name)
                # A negative stoichiometry belongs on the other side.
                sides[side if amount >= 0 else 1 - side][name] += abs(amount)
                bursts += [Burst(name, mean) for mean in means]
        if len(bursts) > 1:
            raise InputError("a reaction can make only one burst")
        return dict(sides[0]), dict(sides[1]), bursts[0] if bursts else None

    def _difference(self, node: Any, lookup: Lookup, hidden: set[str]) -> tuple[sp.Expr, sp.Expr, bool] | None:
        """Read a law as forward minus backward; the flag says that only a volume multiplies the difference."""
        scope, kind, parts = self.scope, node.getType(), children(node)
        if kind == libsbml.AST_NAME and node.getName() in scope.rules.keys() - hidden:
            return self._difference(scope.rules[node.getName()], scope.value, set())
        if kind == libsbml.AST_FUNCTION:
            # The arguments are put into the body, which is then read like any law.
            function = scope.functions[node.getName()]
            values = {function.getArgument(i).getName(): scope.formula(x, lookup) for i, x in enumerate(parts)}
            volumes = {name for name, x in zip(values, parts, strict=True) if x.getName() in scope.compartments}
            return self._difference(function.getBody(), values.__getitem__, set(values) - volumes)
        if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS):
            terms = [(sign, scope.formula(term, lookup)) for sign, term in signed_terms(node)]
            terms = [(-s, -t) if t.could_extract_minus_sign() and not t.is_Add else (s, t) for s, t in terms]
            forward, backward = (sp.Add(*(t for s, t in terms if s == sign)) for sign in (1, -1))
            return (forward, backward, True) if forward != 0 and backward != 0 else None
        candidates = {libsbml.AST_TIMES: range(len(parts)), libsbml.AST_DIVIDE: range(1)}.get(kind, ())
        for i in reversed(candidates):
            if (inner := self._difference(parts[i], lookup, hidden)) is not None:
                others = parts[:i] + parts[i + 1 :]
                factor = sp.Mul(*(scope.formula(other, lookup) for other in others))
                factor = 1 / factor if kind == libsbml.AST_DIVIDE else factor
                volume = all(o.isName() and o.getName() in scope.compartments.keys() - hidden for o in others)
                return factor * inner[0], factor * inner[1], inner[2] and volume
        return None

    def one_way(self, source: Any, name: str) -> list[Reaction]:
        """The reaction itself or, if its law is a forward rate minus a backward one, the two directions."""
        scope, law, laws = self.scope, source.getKineticLaw(), self.reading.laws
        if source.isSetFast() and source.getFast():
            raise InputError("fast reactions are not supported")
        if law is None or not law.isSetMath():
            scope.notes.append(f"reaction {name} has no rate law; assuming that it never fires")
            return []
        left, right, burst = self._sides(source)
        lookup, size = scope.lookup_in(source), self.reading.size or sp.S.One
        whole = Reaction(left, right, scaled(scope.formula(law.getMath(), lookup), self.counted, size), burst)
        if burst and self._draws(law.getMath()):
            raise InputError("its law uses the size of a burst, which is drawn only when it fires")
        stands = not overdrawn(whole)
        may_split = burst is None and (source.getReversible() or not stands)
        difference = self._difference(law.getMath(), lookup, set(local_parameters(law))) if may_split else None
        if difference is not None and (difference[2] or not stands):
            forward, backward = (scaled(part, self.counted, size) for part in difference[:2])
            pair = [Reaction(left, right, forward), Reaction(right, left, backward)]
            mended = [treated(half, laws) for half in pair]
            if not any(map(overdrawn, pair if stands else mended)):
                if not source.getReversible():
                    scope.notes.append(
                        f"reaction {name} is marked one-way, but its law runs backwards too; reading both"
                    )
                return mended
        return [treated(whole, laws)]
