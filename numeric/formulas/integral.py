"""I(alpha, beta; x) on arrays, in double precision or to any number of digits."""

from typing import Any

import mpmath
import numpy as np

from ...models.errors import MAX_DIGITS, require_within
from ...symbolic.notation.kummer import mpmath_i, numpy_i, require_arguments
from ..base.precision import mapped, to_mpf, working_digits


@working_digits(None)
def integral_i(alpha: Any, beta: Any, x: Any, digits: int | None = None, log: bool = False) -> Any:
    """The integral I, or its logarithm, on arrays, which broadcast:

        I(alpha, beta; x) = integral over 0 < v < 1 of v^(alpha-1) (1-v)^(beta-1) exp(x v)
                          = B(alpha, beta) 1F1(alpha; alpha + beta; x).

    Parameters
    ==========

    alpha, beta : number or array
        Positive, and at most 1e6.
    x : number or array
        Real, and at most 1e6 in size.
    digits : int, optional
        The digits wanted, as mpmath numbers. The arguments are then read as exact decimals or fractions.
    log : bool
        Give log I, which fits in a double where I does not.

    Examples
    ========

    >>> print(f"{integral_i(600, 600, 900):.9e}")
    6.122522179e-133

    References
    ==========

    Venegas-Ortiz and Evans, J. Phys. A 44 (2011) 355001, equation (76).
    """
    if digits is None:
        return numpy_i(alpha, beta, x, log)
    require_within("digits", digits, 1, MAX_DIGITS)

    def one(*point: Any) -> Any:
        arguments = [to_mpf(value) for value in point]
        require_arguments(*arguments)
        return mpmath.log(mpmath_i(*arguments)) if log else mpmath_i(*arguments)

    with working_digits(digits + 25):
        return mapped(one, *(np.asarray(argument, dtype=object) for argument in (alpha, beta, x)))
