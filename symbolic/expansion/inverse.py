"""The inverse of one state's operator as an integral along its characteristics, and its check by substitution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..equations.generator import Operator
from ..notation.display import Displayed
from ..notation.symbols import Notation, at, equation, indexed, v


@dataclass(frozen=True, repr=False)
class Characteristics(Displayed):
    """The solution of L K = -H in one state.

    `potential` is the function that vanishes at z* and whose exponential L multiplies by c(z*).
    `leak` is -c(z*)/rate; it is zero when the state conserves probability.
    """

    names: Notation
    state: str
    operator: Operator
    fixed_point: tuple[sp.Expr, ...]
    rate: sp.Expr
    curves: tuple[sp.Expr, ...]
    leak: sp.Expr
    potential: sp.Expr

    @property
    def conserves(self) -> bool:
        return self.leak == 0

    @property
    def null_vector(self) -> sp.Expr:
        """The stationary generating function of a conserving state."""
        return sp.exp(self.potential)

    @property
    def exponent(self) -> sp.Expr:
        """The potential lost between z and the point at v on its curve."""
        lost = self.potential - self.along(self.potential)
        uniform = (1 - v) * sp.factor_terms(self.potential)
        return uniform if sp.expand(lost - uniform) == 0 else lost

    @property
    def kernel(self) -> sp.Expr:
        return v ** (self.leak - 1) * sp.exp(self.exponent) / self.rate

    @property
    def integrating_factor(self) -> sp.Expr:
        return v**self.leak * sp.exp(-sp.factor_terms(self.along(self.potential)))

    def along(self, expression: sp.Expr) -> sp.Expr:
        return at(expression, self.names.z, self.curves)

    def at_fixed_point(self, expression: sp.Expr) -> sp.Expr:
        return at(expression, self.names.z, self.fixed_point)

    def invert(self, source: sp.Expr) -> sp.Expr:
        """A solution of L K = -source. In a conserving state the source must vanish at z*."""
        return sp.Integral(self.rate * self.kernel * self.along(source), (v, 0, 1)) / self.rate

    def invert_projected(self, source: sp.Expr) -> sp.Expr:
        """In a conserving state, invert the source less the multiple of the null vector that forbids it."""
        excess = self.null_vector * self.at_fixed_point(source) / v
        return sp.Integral(self.rate * self.kernel * self.along(source) - excess, (v, 0, 1)) / self.rate

    @property
    def source(self) -> sp.Expr:
        return sp.Function("H")(*self.names.z)

    @property
    def pde(self) -> sp.Eq:
        return equation(self.operator(self.names.K(self.state)), -self.source)

    @property
    def equations(self) -> list[sp.Eq]:
        """The ordinary differential equations in the time-like parameter s."""
        s = sp.Symbol("s", real=True)
        K = self.names.function("K", self.state)(s)
        flow = [equation(sp.Derivative(z, s), self.operator.coefficient(i)) for i, z in enumerate(self.names.z)]
        return [*flow, equation(sp.Derivative(K, s), -(self.operator.coefficient() * K) - self.source)]

    @property
    def curve_equations(self) -> list[sp.Eq]:
        labels = indexed("z{}", len(self.curves))
        parameter = equation(v, sp.exp(-(self.rate * sp.Symbol("s", real=True))))
        return [parameter, *(equation(sp.Function(z.name)(v), c) for z, c in zip(labels, self.curves, strict=True))]

    @property
    def exact_form(self) -> sp.Eq:
        """The equation along a curve, as the derivative of one product."""
        K = self.names.function("K", self.state)(v)
        right = self.integrating_factor * self.along(self.source) / (self.rate * v)
        return equation(sp.Derivative(self.integrating_factor * K, v), sp.powsimp(right))

    @property
    def solvability(self) -> sp.Eq | None:
        return equation(self.at_fixed_point(self.source), sp.S.Zero) if self.conserves else None

    @property
    def solution(self) -> sp.Eq:
        K = self.names.K(self.state)
        free = self.at_fixed_point(K) * self.null_vector if self.conserves else 0
        return equation(K, free + self.invert(self.source))

    def residual(self) -> sp.Expr:
        """Substitute `solution`, `invert_projected` and `exact_form` back, as they are printed, for any source.

        Zero means that all hold. Their conditions are independent, so each gets a symbol.
        """
        free, integrand = _split_integral(self.solution.rhs)
        parts = [*self._integrand_faults(integrand), *self._exact_form_faults()]
        if self.conserves:
            constant = self.at_fixed_point(self.names.K(self.state))
            outside, projected = _split_integral(self.invert_projected(self.source))
            removed = (integrand - projected) * self.rate * v
            parts += [outside, *self._null_faults(free / constant)]
            parts += self._null_faults(removed / self.at_fixed_point(self.source))
        else:
            parts.append(free)
        return sp.Add(*(sp.Dummy("h") * _simplified(part) for part in parts))

    def _drift(self, function: sp.Expr) -> sp.Expr:
        return sp.Add(*(self.operator.coefficient(i) * function.diff(z) for i, z in enumerate(self.names.z)))

    def _integrand_faults(self, integrand: sp.Expr) -> list[sp.Expr]:
        """For F = weight H(curve): L F + d/dv (rate v F) must vanish, and rate F must be H at v = 1."""
        sources = integrand.atoms(AppliedUndef)
        if [source.func for source in sources] != [self.source.func]:
            return [sp.S.One]
        (source,) = sources
        weight = integrand / source

        def transported(function: sp.Expr) -> sp.Expr:
            return self._drift(function) + self.rate * v * function.diff(v)

        return [
            _logarithmic(transported, weight) + self.operator.coefficient() + self.rate,
            self.rate * weight.subs(v, 1) - 1,
            *map(transported, source.args),
            *(curve.subs(v, 1) - z for curve, z in zip(source.args, self.names.z, strict=True)),
        ]

    def _null_faults(self, function: sp.Expr) -> list[sp.Expr]:
        """L must annihilate the function, and it must be 1 at the fixed point."""
        return [_logarithmic(self._drift, function) + self.operator.coefficient(), self.at_fixed_point(function) - 1]

    def _exact_form_faults(self) -> list[sp.Expr]:
        """Along a curve, rate v dK/dv = c K + H."""
        form = self.exact_form
        factor = form.lhs.expr / self.names.function("K", self.state)(v)
        growth = _logarithmic(lambda function: self.rate * v * function.diff(v), factor)
        forcing = self.rate * v * form.rhs / (factor * self.along(self.source))
        return [growth + self.along(self.operator.coefficient()), sp.powsimp(forcing) - 1]

    def displayed(self) -> Any:
        return [self.pde, self.curve_equations, self.solvability, self.solution]

    def described(self) -> str:
        return f"of {self.state}"


def _split_integral(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The parts of `free + integral of integrand over v in (0, 1)`. Any other integral stays in the free part."""
    free, integrand = sp.S.Zero, sp.S.Zero
    for term in sp.Add.make_args(expression):
        scale, integral = term.as_independent(sp.Integral, as_Add=False)
        if isinstance(integral, sp.Integral) and integral.limits == ((v, 0, 1),):
            integrand += sp.Add(*(scale * part for part in sp.Add.make_args(integral.function)))
        else:
            free += term
    return free, integrand


def _logarithmic(derivative: Callable[[sp.Expr], sp.Expr], product: sp.Expr) -> sp.Expr:
    """derivative(product) / product, factor by factor, so that no exponential is left to cancel."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(product))
    return sp.Add(*(derivative(power) * sp.log(base) + power * derivative(base) / base for base, power in powers))


def _simplified(expression: sp.Expr) -> sp.Expr:
    if expression.has(sp.Integral, AppliedUndef):
        # A right solution leaves neither, and SymPy can spend minutes on a wrong one.
        return expression
    plain = {power: sp.Dummy() for power in expression.atoms(sp.Pow) if power.base == v and not power.exp.is_Integer}
    quick = sp.cancel(sp.together(expression.xreplace(plain)))
    return quick if quick == 0 else sp.simplify(expression)
