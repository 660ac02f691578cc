"""An entire pFq(a; b; x0 + x1 z) of large argument, at many points of the unit disc.

Its series in x cancels by about |x| digits, which would be paid again at every point. So the series is rearranged
once, in high precision, into a polynomial in z. That is short, and can be evaluated in ordinary precision.
"""

import math
from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np
from flint import acb, acb_poly, arb

from ...models import OutOfReach
from ..base.precision import mapped, working_digits
from .balls import pfq

# Below this size of the argument, or this number of points, the plain series at each point is the cheaper way.
_LARGE_ARGUMENT, _MANY_POINTS = 40, 8
# The series is rearranged this many terms at a time, so that an interrupt is felt between them.
_TERMS_AT_ONCE = 256
# Beyond this, the rearranged series would not fit in memory.
_MOST_TERMS = 100_000
# Moving the centre costs the digits times the square of the number of terms. This much takes about half a minute.
_MOST_WORK = 6e10
_GUARD_DIGITS = 10


def _too_large(reach: arb) -> OutOfReach:
    return OutOfReach(f"the law is known, but its pFq has an argument of {float(reach):.3g}, which is too large to sum")


def _series(top: Sequence[acb], bottom: Sequence[acb], reach: arb) -> tuple[list[acb], arb] | None:
    """The coefficients of (x / reach)^n, and a bound on the rest for |x| <= reach. None at a pole."""
    terms, unit, largest = [acb(1)], arb(10) ** -mpmath.mp.dps, arb(1)
    # Past twice the largest parameter, the ratio of the terms only falls.
    steady = 2 * max((float(abs(p).upper()) for p in (*top, *bottom)), default=0) + 2
    for n in range(_MOST_TERMS):
        ratio = math.prod((a + n for a in top), start=acb(reach)) / math.prod((b + n for b in bottom), start=acb(n + 1))
        if not ratio.is_finite():
            return None
        last = terms[-1].abs_upper()
        largest = max(largest, last)
        if n > steady and abs(ratio) < 0.5 and last < unit * largest:
            return terms, 2 * last + unit * largest
        terms.append(terms[-1] * ratio)
    raise _too_large(reach)


def _composed(terms: list[acb], line: acb_poly) -> list[acb]:
    """The coefficients of the sum of terms[n] line^n, by Horner's rule on blocks of terms."""
    stride, total = line**_TERMS_AT_ONCE, acb_poly()
    for first in reversed(range(0, len(terms), _TERMS_AT_ONCE)):
        total = total * stride + acb_poly(terms[first : first + _TERMS_AT_ONCE])(line)
    return total.coeffs()


def _in_disc(coefficients: list[acb], rest: arb, points: Any) -> Any:
    """Balls swell at each turn of Horner's rule, so the midpoints are evaluated and the error is bounded apart."""
    size = sum((abs(c.mid()) for c in coefficients), arb(0))
    error = (rest + sum(c.rad() for c in coefficients) + size * arb(10) ** -mpmath.mp.dps).upper()
    if not error < size:
        return mapped(lambda _: acb(arb(0, 2 * error), arb(0, 2 * error)), points)
    length = 1 + max((n for n, c in enumerate(coefficients) if abs(c.mid()) > error), default=0)
    coefficients, error = coefficients[:length], error + sum(abs(c.mid()) for c in coefficients[length:])
    with working_digits(math.ceil(float((size / error).log()) / math.log(10)) + _GUARD_DIGITS):
        polynomial = acb_poly([+c.mid() for c in coefficients])

        def value(z: acb) -> acb:
            slip = 2 * error + size * len(coefficients) * z.rad()
            return polynomial(+z.mid()).mid() + acb(arb(0, slip), arb(0, slip))

        return mapped(value, points)


def pfq_on_line(upper: int, *arguments: Any) -> Any:
    """The arguments are the `upper` parameters a, the parameters b, and then x0, x1 and an array of z."""
    *parameters, constant, slope, points = arguments
    top, bottom = parameters[:upper], parameters[upper:]
    if np.size(points) > _MANY_POINTS and not any(map(np.ndim, arguments[:-1])):
        reach = (abs(constant) + abs(slope)).upper()
        is_suited = reach > _LARGE_ARGUMENT and not any(abs(z) > 1 for z in points.flat)
        if is_suited and (series := _series(top, bottom, reach)):
            terms, rest = series
            line = acb_poly([constant / reach, slope / reach])
            if constant != 0 and len(terms) ** 2 * mpmath.mp.dps > _MOST_WORK:
                raise _too_large(reach)
            # If rounding swamps the function at both ends, the caller must raise the precision first.
            if not any(abs(acb_poly(terms)(line(end))) > rest for end in (-1, 1)):
                return np.full(points.shape, acb("nan"))
            return _in_disc(_composed(terms, line), rest, points)
    return mapped(lambda *p: pfq(p[:upper], p[upper:-1], p[-1]), *parameters, constant + slope * points)
