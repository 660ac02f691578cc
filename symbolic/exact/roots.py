"""Parameters that are the roots of a stated polynomial."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

# Nearly equal roots lose half their digits or more, and the iteration then needs many steps.
_MOST_STEPS = 2000


@lru_cache(maxsize=64)
def _all_roots(coefficients: tuple[Any, ...], bits: int) -> list[Any]:
    roots = mpmath.polyroots([1, *coefficients], maxsteps=_MOST_STEPS, extraprec=len(coefficients) * bits)
    # Rounded, so that a conjugate pair has the same order at every precision.
    return sorted(roots, key=lambda root: (float(f"{float(root.real):.9e}"), float(root.imag)))


class Root(sp.Function):
    """Root(i, c1, ..., cn): zero number i, from 0 and by rising real part, of x^n + c1 x^(n-1) + ... + cn.

    >>> Root(2, -6, 11, -6).evalf(5)
    3.0000
    """

    @staticmethod
    def _imp_(index: Any, *coefficients: Any) -> Any:
        return _all_roots(tuple(map(mpmath.mpmathify, coefficients)), mpmath.mp.prec)[int(index)]

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        with mpmath.workprec(2 * prec):
            return sp.Expr._from_mpmath(self._imp_(*(x._to_mpmath(2 * prec) for x in self.args)), prec)


class RealHyper(sp.hyper):
    """A pFq whose complex parameters come in conjugate pairs. At a real argument it evaluates to a real number."""

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        value = sp.hyper(*self.args)._eval_evalf(prec)
        if value is None or not self.argument.evalf().is_extended_real:
            return value
        real, imaginary = value.as_real_imag()
        return real if abs(imaginary) <= abs(real) / 2 ** (prec // 2) else value

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        return (
            sp.hyper(*self.args)
            .fdiff(argindex)
            .replace(lambda node: type(node) is sp.hyper, lambda f: RealHyper(*f.args))
        )


# Printers and lambdify go by the name.
RealHyper.__name__ = "hyper"


def roots_of(coefficients: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Of x^n + c1 x^(n-1) + ... + cn: in radicals for a quadratic, and beyond that as `Root`."""
    if len(coefficients) == 2:
        middle, constant = coefficients
        return [(-middle + sign * sp.sqrt(middle**2 - 4 * constant)) / 2 for sign in (-1, 1)]
    return [Root(i, *coefficients) for i in range(len(coefficients))]
