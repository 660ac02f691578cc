"""The integral I(alpha, beta; x), and how to recognise it."""

from typing import Any

import mpmath
import sympy as sp

from .kummer import kummer_form, mpmath_i, numpy_i
from .symbols import v


class IntegralI(sp.Function):
    """The integral I as a SymPy function:

        I(alpha, beta; x) = integral over 0 < v < 1 of v^(alpha-1) (1-v)^(beta-1) exp(x v)
                          = B(alpha, beta) 1F1(alpha; alpha + beta; x).

    It prints, differentiates, evaluates, and rewrites as `Integral` or `hyper`. `lambdify` evaluates it on arrays
    with the module "numpy" or "scipy", and at mpmath's precision with "mpmath".

    Parameters
    ==========

    alpha, beta : Expr
        Positive, or the integral does not exist.
    x : Expr
        Real.

    Examples
    ========

    >>> from sympy import E, Symbol, lambdify
    >>> x = Symbol("x")
    >>> IntegralI(1, 2, x).diff(x)
    IntegralI(2, 2, x)
    >>> (IntegralI(1, 1, 1) - (E - 1)).evalf(20, chop=True)
    0
    >>> lambdify(x, IntegralI(1, 1, x), "numpy")([0, 1]).round(6).tolist()
    [1.0, 1.718282]

    References
    ==========

    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equation (76).
    """

    nargs = 3

    def _variable(self) -> sp.Symbol:
        return sp.Dummy("v", positive=True) if self.has(v) else v

    def _integrand(self, variable: sp.Symbol) -> sp.Expr:
        alpha, beta, x = self.args
        return variable ** (alpha - 1) * (1 - variable) ** (beta - 1) * sp.exp(x * variable)

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        alpha, beta, x = self.args
        if argindex == 3:
            return IntegralI(alpha + 1, beta, x)
        variable = self._variable()
        logarithm = sp.log(variable if argindex == 1 else 1 - variable)
        return sp.Integral(logarithm * self._integrand(variable), (variable, 0, 1))

    def _eval_rewrite_as_Integral(self, *args: sp.Expr, **hints: object) -> sp.Expr:
        variable = self._variable()
        return sp.Integral(self._integrand(variable), (variable, 0, 1))

    def _eval_rewrite_as_hyper(self, alpha: sp.Expr, beta: sp.Expr, x: sp.Expr, **hints: object) -> sp.Expr:
        _, top, bottom, argument = kummer_form(alpha, beta, x, reflected=0)
        return sp.gamma(alpha) * sp.gamma(beta) / sp.gamma(bottom) * sp.hyper([top], [bottom], argument)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        with mpmath.workprec(prec + 30):
            return sp.Float(mpmath_i(*(argument._to_mpmath(prec + 30) for argument in self.args)), precision=prec)

    def _call(self, printer: Any, evaluator: Any) -> str:
        """Code that calls an evaluator, which lambdify then imports. A caller's own "IntegralI" comes first."""
        ours = f"{evaluator.__module__}.{evaluator.__name__}"
        name = printer.known_functions.get("IntegralI") or printer._module_format(ours)
        return f"{name}({', '.join(map(printer._print, self.args))})"

    def _numpycode(self, printer: Any) -> str:
        return self._call(printer, numpy_i)

    def _mpmathcode(self, printer: Any) -> str:
        return self._call(printer, mpmath_i)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        alpha, beta, x = map(printer._print, self.args)
        return rf"I\left({alpha}, {beta}; {x}\right)" + (f"^{{{exp}}}" if exp else "")


def beta_powers(base: sp.Expr) -> tuple[sp.Expr, int, int] | None:
    """Write a polynomial in v as constant * v^a * (1-v)^b, if it has that form."""
    if not base.is_polynomial(v):
        return None
    (a,), rest = sp.Poly(base, v).terms_gcd()
    constant = sp.factor(rest.as_expr().subs(v, 0))
    b = rest.degree()
    return (constant, a, b) if sp.cancel(rest.as_expr() - constant * (1 - v) ** b) == 0 else None


def integrate_over_v(integrand: sp.Expr) -> sp.Expr:
    """The integral of a product over v in (0, 1): a multiple of I where it is one, or else an Integral."""
    outside, inside = integrand.as_independent(v, as_Add=False)
    constant, alpha, beta, exponent = sp.S.One, sp.S.One, sp.S.One, sp.S.Zero
    for factor in sp.Mul.make_args(inside):
        base, power = factor.as_base_exp()
        if base is sp.E and sp.cancel(power.diff(v, 2)) == 0:
            exponent += power
        elif not power.has(v) and (powers := beta_powers(base)) is not None:
            constant *= powers[0] ** power
            alpha, beta = alpha + powers[1] * power, beta + powers[2] * power
        else:
            return outside * sp.Integral(inside, (v, 0, 1))
    scale = sp.exp(sp.factor(exponent.subs(v, 0)))
    return outside * constant * scale * IntegralI(alpha, beta, sp.factor(exponent.diff(v)))
