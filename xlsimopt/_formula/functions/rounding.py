"""Rounding, which Excel does on a number's 15 decimal digits."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import RISES, numeric, only_if
from xlsimopt._formula.kernels.precision import to_nearest, to_whole
from xlsimopt._formula.kernels.values import Values

family = Family("Math")

_POWERS_OF_TEN = np.array([float(10**n) for n in range(309)])

_floor = partial(to_whole, direction=np.floor)
_ceiling = partial(to_whole, direction=np.ceil)
_toward_zero = partial(to_whole, direction=np.trunc)


def _away_from_zero(x: Values) -> Values:
    return np.copysign(_ceiling(np.abs(x)), x)


def _to_digits(whole: Callable[[Values], Values], x: Values, digits: Values) -> Values:
    if not digits.ndim and not digits:
        return whole(x)
    digits = np.trunc(digits)
    scale = v.take(_POWERS_OF_TEN, np.minimum(np.abs(digits), 308).astype(np.intp))
    up, down = np.where(digits > 0, scale, 1.0), np.where(digits < 0, scale, 1.0)
    scaled = x * up / down
    return np.where((np.abs(scaled) < 1e15) | (digits == 0), whole(scaled) / up * down, x)


for _name, _whole in (
    ("ROUND", to_nearest),
    ("ROUNDUP", _away_from_zero),
    ("ROUNDDOWN", _toward_zero),
):
    _rounded = partial(_to_digits, _whole)
    family.kernel(_name, numeric(_rounded, _rounded, slopes=RISES), 2)

family.kernel("TRUNC", numeric(partial(_to_digits, _toward_zero), slopes=RISES), 1, 0.0)
family.kernel("INT", numeric(_floor, _floor, slopes=RISES), 1)
family.numeric("EVEN")(lambda x: 2 * _away_from_zero(x / 2))
family.numeric("ODD")(lambda x: np.where(x < 0, -1, 1) * (2 * _ceiling((np.abs(x) + 1) / 2) - 1))


def _multiple(whole: Callable[[Values], Values], x: Values, step: Values) -> Values:
    return np.where(step == 0, 0.0, whole(x / step) * step)


@family.numeric("CEILING", slopes=RISES)
def ceiling(x: Values, step: Values) -> Values:
    return only_if((x <= 0) | (step >= 0), _multiple(_ceiling, x, step))


@family.numeric("FLOOR", slopes=RISES)
def floor(x: Values, step: Values) -> Values:
    result = only_if((x <= 0) | (step >= 0), _multiple(_floor, x, step))
    return only_if((step != 0) | (x == 0), result, v.DIV0)


@family.numeric("MROUND", slopes=RISES)
def mround(x: Values, step: Values) -> Values:
    # Unlike ROUND, it goes by the binary quotient: MROUND(6.05, 0.1) is 6.
    nearest = _multiple(lambda quotient: np.floor(quotient + 0.5), x, step)
    return only_if(np.sign(x) * np.sign(step) >= 0, nearest)


def _directed(sign: int, x: Values, step: Values, mirror: Values | float = 0.0) -> Values:
    """Up for the sign 1 and down for -1, but the other way for a negative x with `mirror`."""
    direction = np.where((x < 0) & (mirror != 0), -sign, sign)
    return direction * _multiple(_ceiling, direction * x, np.abs(step))


family.kernel("CEILING.MATH", numeric(partial(_directed, 1), slopes=RISES), 1, 1.0, 0.0)
family.kernel("FLOOR.MATH", numeric(partial(_directed, -1), slopes=RISES), 1, 1.0, 0.0)
family.kernel("CEILING.PRECISE ISO.CEILING", numeric(partial(_directed, 1)), 1, 1.0)
family.kernel("FLOOR.PRECISE", numeric(partial(_directed, -1)), 1, 1.0)
