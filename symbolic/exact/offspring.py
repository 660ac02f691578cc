"""Solve the backward equations of a first-order network, block by block and downstream first."""

from collections.abc import Sequence

import sympy as sp

from ...models import OutOfReach
from ..notation.symbols import time
from .driven import Matrix, driven_block, inverse_of
from .exponentials import Exponentials, Term, constant_block
from .fractions import Ratio
from .limits import Limiting
from .molecules import Network, depends, q
from .quadrature import Quadrature

age = sp.Symbol("tau", positive=True)


class Offspring:
    """U_i(t) of each species, and integrals of formulas in them: up to t or, unless `in_time`, for ever."""

    def __init__(self, network: Network, sources: Sequence[str], in_time: bool) -> None:
        self.network, self.in_time = network, in_time
        self.U: dict[str, sp.Expr] = {}
        # Where they are known: U as a sum of exponentials, its integral, and its limit of long times.
        self.sums: dict[str, Exponentials] = {}
        self.areas: dict[str, sp.Expr] = {}
        self.limits: dict[str, sp.Expr] = {}
        for block in network.blocks(sources):
            try:
                self._solve(block)
            except OutOfReach as reason:
                raise OutOfReach(
                    f"the block of {network.model.labelled(', '.join(block))} stops it: {reason}"
                ) from None

    def final(self, name: str) -> sp.Expr:
        """U at the time of the law."""
        if self.in_time:
            return self.U[name]
        if name in self.sums:
            return self.sums[name].settled().expression
        if name not in self.limits:
            raise OutOfReach(f"the limit of long times is not known for {self.network.model.labelled(name)}")
        return self.limits[name]

    def _solve(self, block: list[str]) -> None:
        network = self.network
        matrix = [[network.drift[name].diff(network.U[other]) for other in block] for name in block]
        if not self.in_time and block[0] not in network.sites:
            self._require_extinction(matrix)
        if any(set(network.felt(entry)) & set(block) for row in matrix for entry in row):
            self._branching(block)
            return
        forcing = [network.without(network.drift[name], block) for name in block]
        sources = [found for source in forcing if (found := Exponentials.of(network, source, self.sums))]
        constant = self._constant(matrix)
        if constant and not self.in_time and block[0] not in network.sites:
            self._lifetime_areas(block, constant, forcing)
        if constant and len(sources) == len(block):
            start = [network.field(network.w[name]) for name in block]
            self.sums |= zip(block, constant_block(network, constant, sources, start), strict=True)
            self.U |= {name: self.sums[name].expression for name in block}
        elif len(block) > 1:
            self._driven(block, matrix, forcing)
        else:
            self._alone(block[0], matrix[0][0], forcing[0])

    def _constant(self, matrix: Matrix) -> Matrix | None:
        """The matrix with its U put in, if none of them changes in time."""
        sums = [[Exponentials.of(self.network, entry, self.sums) for entry in row] for row in matrix]
        if any(each is None or any(t.power or t.rate for t in each.terms) for row in sums for each in row):
            return None
        zero = self.network.field(0)
        return [[sum((term.weight for term in each.terms), zero) for each in row if each] for row in sums]

    def _lifetime_areas(self, block: list[str], matrix: Matrix, forcing: Sequence[Ratio]) -> None:
        """Integrated over all time, dU/dt = A U + forcing reads -w = A * areas + integral of the forcing."""
        network = self.network
        totals = [network.w[name] + self.integral([source], False) for name, source in zip(block, forcing, strict=True)]
        for name, row in zip(block, inverse_of(matrix) or (), strict=True):
            self.areas[name] = sp.Add(*((-entry).expression * total for entry, total in zip(row, totals, strict=True)))

    def _require_extinction(self, matrix: Matrix) -> None:
        """The mean offspring dies out if every leading minor of minus its matrix is positive."""
        network = self.network
        mean = sp.Matrix([[-network.value(network.without(entry, network.names)) for entry in row] for row in matrix])
        if not all(mean[:k, :k].det(method="berkowitz") > 0 for k in range(1, len(matrix) + 1)):
            raise OutOfReach("its molecules do not die out at these rates, so they reach no stationary law")

    def _branching(self, block: list[str]) -> None:
        """dU/dt = a U + b U^2 is Riccati's equation: U = -(dy/dt)/(b y), with y = 1 - b w * integral of exp(a t)."""
        network, name = self.network, block[0]
        drift, w = network.drift[name], network.w[name]
        if network.felt(drift) != [name] or network.felt(drift.denominator) or drift.degree(network.U[name]) != 2:
            raise OutOfReach("it branches, and not by a Riccati equation with constant coefficients")
        _, a, b = drift.coefficients(network.U[name])
        growth = Exponentials(network, [Term(network.field(w), 0, a)])
        self.U[name] = growth.expression / (1 - b.expression * growth.integral().expression)
        self.areas[name] = -sp.log(1 - b.expression * self._total(growth)) / b.expression

    def _alone(self, name: str, slope: Ratio, forcing: Ratio) -> None:
        """dU/dt = slope(t) U + forcing(t)."""
        w = self.network.w[name]
        if not slope - forcing:
            # A molecule that lasts for ever is a source.
            self.U[name] = (1 + w) * exponential(self.integral([slope], True)) - 1
            if not self.in_time:
                self.limits[name] = (1 + w) * exponential(self.integral([slope], False)) - 1
            return
        try:
            self._driven([name], [[slope]], [forcing])
        except OutOfReach:
            factor = exponential(self.integral([slope], True))
            source = self._put_in(forcing) / factor
            # A stationary law may need no more than the area.
            if source.has(sp.Integral, Limiting) and (self.in_time or name not in self.areas):
                raise OutOfReach("its offspring would be an integral of an integral or a limit") from None
            self.U[name] = factor * (w + Quadrature(source.xreplace({time: age}), (age, 0, time)))
        self._messenger_area(name, slope, forcing)

    def _messenger_area(self, name: str, slope: Ratio, forcing: Ratio) -> None:
        """The integral of U where slope = -a + v d exp(-d t), and the forcing is a sum of g exp(-mu d t).

        From U = 1 the unforced solution has the area A(v) = 1F1(1; 1 + a/d; v)/a. The forcing adds the integral of
        g exp(-mu d t) A(v exp(-d t)), which term by term is a 2F2. Up to t, what is still to come is taken off.
        """
        network = self.network
        loss = -network.without(slope, network.names)
        gain, source = (Exponentials.of(network, part, self.sums) for part in (slope + loss, forcing))
        if not (gain and gain.single and source) or any(term.power for term in source.terms):
            return
        values = [network.value(rate) for rate in (loss, *(-term.rate for term in gain.terms + source.terms))]
        steady = not any(depends(term.rate, list(network.w.values())) for term in gain.terms + source.terms)
        if not (steady and all(value.is_positive for value in values)):
            return
        decay = -gain.single.rate
        lower = 1 + (loss / decay).expression

        def to_come(U: sp.Expr, since: sp.Expr) -> sp.Expr:
            v = scale * sp.exp(-decay.expression * since)
            total = U * sp.hyper([1], [lower], v)
            for weight, _, rate in sources:
                mu = (-rate / decay).expression
                size = (-weight / rate).expression * sp.exp(rate.expression * since)
                total += size * sp.hyper([1, mu], [lower, mu + 1], v)
            return total / loss.expression

        scale, sources = (gain.single.weight / decay).expression, source.terms
        self.areas[name] = to_come(network.w[name], sp.S.Zero) - (to_come(self.U[name], time) if self.in_time else 0)

    def _driven(self, block: list[str], matrix: Matrix, forcing: Sequence[Ratio]) -> None:
        network = self.network
        felt = {name for row in (*matrix, forcing) for entry in row for name in network.felt(entry)}
        drivers = {name: term for name in felt if name in self.sums and (term := self.sums[name].single)}
        rates = [term.rate for term in drivers.values()]
        if (
            len(drivers) < len(felt)
            or any(rate - rates[0] for rate in rates)
            or not network.value(rates[0]).is_negative
        ):
            raise OutOfReach("what it makes does not decay as a single exponential")
        if rates[0].expression.xreplace(network.meanings).has(*network.w.values()):
            raise OutOfReach("what it makes decays at a rate that depends on z")

        def in_q(entry: Ratio) -> Ratio:
            for name, term in drivers.items():
                entry = entry.at(network.U[name], term.weight * q)
            return entry

        # If no molecule ever leaves the block, the equation for F = 1 + U has no forcing.
        closed = not any(sum(row, -source) for row, source in zip(matrix, forcing, strict=True))
        start = [network.field(network.w[name]) + int(closed) for name in block]
        matrix = [list(map(in_q, row)) for row in matrix]
        forcing = [in_q(source) * int(not closed) for source in forcing]
        solved = driven_block(network, matrix, forcing, start, -rates[0], True)
        self.U |= {name: each - int(closed) for name, each in zip(block, solved, strict=True)}
        if closed and not self.in_time:
            solved = driven_block(network, matrix, forcing, start, -rates[0], False)
            self.limits |= {name: each - 1 for name, each in zip(block, solved, strict=True)}

    def _put_in(self, formula: Ratio) -> sp.Expr:
        """The formula as a function of time, with a denominator that reads 1 - m U."""
        network = self.network
        constant = network.without(formula.denominator, network.names)
        quotient = (formula.numerator / constant).expression / sp.expand((formula.denominator / constant).expression)
        return quotient.xreplace({network.U[name]: U for name, U in self.U.items()})

    def _total(self, terms: Exponentials, in_time: bool | None = None) -> sp.Expr:
        in_time = self.in_time if in_time is None else in_time
        return (terms.integral() if in_time else terms.integral().settled()).expression

    def _burst_area(self, formula: Ratio, in_time: bool) -> sp.Expr | None:
        """The integral of a U/(1 - m U) is a logarithm if U is one exponential."""
        name, *others = self.network.felt(formula)
        term, U = self.sums[name].single if name in self.sums else None, self.network.U[name]
        if others or term is None or (formula.degree(U), formula.denominator.degree(U)) != (1, 1):
            return None
        constant, linear = formula.denominator.coefficients(U)
        m, a = -linear / constant, formula.numerator.coefficients(U)[1] / constant
        if depends(term.rate, list(self.network.w.values())):
            return None
        now, before = self.U[name] if in_time else self.final(name), term.weight.expression
        # Both brackets have a positive real part in the unit disc, so no branch is crossed.
        power = (-a / m / term.rate).expression
        if not in_time:
            return -power * sp.log(1 - m.expression * before)
        return power * sp.log((1 - m.expression * now) / (1 - m.expression * before))

    def integral(self, formulas: Sequence[Ratio], in_time: bool) -> sp.Expr:
        """Of a sum of formulas in the U that vanish with them. What has no closed form is left as an integral."""
        network = self.network
        elementary, closed, left = Exponentials(network), sp.S.Zero, []
        for formula in filter(None, formulas):
            for name in self.areas if in_time == self.in_time else ():
                if not network.felt(weight := formula.diff(network.U[name])):
                    closed += weight.expression * self.areas[name]
                    formula -= weight * network.U[name]
            if terms := Exponentials.of(network, formula, self.sums):
                elementary += terms
            elif (area := self._burst_area(formula, in_time)) is not None:
                closed += area
            else:
                left.append(formula)
        return closed + self._total(elementary, in_time) + (self._quadrature(left, in_time) if left else 0)

    def _quadrature(self, formulas: Sequence[Ratio], in_time: bool) -> sp.Expr:
        network, integrand = self.network, sp.Add(*map(self._put_in, formulas))
        felt = sorted({name for formula in formulas for name in network.felt(formula)})
        if integrand.has(sp.Integral, Limiting):
            raise OutOfReach(f"the law would be an integral of an integral or a limit, through {', '.join(felt)}")
        unit = sp.S.One
        if network.at_rates and not in_time:
            # A quadrature to infinity expects a decay on the scale of 1, so time is measured by the slowest loss.
            leaving = (network.drift[name].diff(network.U[name]) for block in network.blocks(felt) for name in block)
            unit = min(-network.value(network.without(rate, network.names)) for rate in leaving)
        return Quadrature(integrand.xreplace({time: age / unit}) / unit, (age, 0, time if in_time else sp.oo))


def exponential(exponent: sp.Expr) -> sp.Expr:
    """exp, with each logarithm turned into a power."""
    powers, rest = [], []
    for term in sp.Add.make_args(exponent):
        logarithm = next((factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)), None)
        if logarithm is None:
            rest.append(term)
        else:
            powers.append(logarithm.args[0] ** (term / logarithm))
    return sp.Mul(*powers) * sp.exp(sp.Add(*rest))
