"""Continuous distributions and their inverses."""

import math

import numpy as np

from xlsimopt._formula.functions import scipy_special as special
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import FALLS, RISES, numeric, only_if
from xlsimopt._formula.kernels.values import Number, Values

family = Family("Distributions")

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


@family.numeric("PHI")
def _bell(z: Values) -> Values:
    return np.exp(-z * z / 2) / _ROOT_TWO_PI


@family.numeric("NORM.DIST NORMDIST")
def normal(x: Values, mean: Number, sd: Number, cumulative: Number) -> Values:
    z = (x - mean) / sd
    return only_if(sd > 0, np.where(cumulative, special.ndtr(z), _bell(z) / sd))


family.numeric("NORM.S.DIST")(lambda z, cumulative: normal(z, 0.0, 1.0, cumulative))
family.numeric("NORMSDIST")(lambda z: special.ndtr(z))
family.numeric("GAUSS")(lambda z: special.erf(z / np.sqrt(2)) / 2)


def _finite(result: Values) -> Values:
    # SciPy raises no flag for NaN or infinity.
    if math.isnan(np.add.reduce(result, axis=None) * 0):
        raise FloatingPointError
    return result


def _normal_inverse(p: Values, mean: Values, sd: Values) -> Values:
    return only_if(sd > 0, mean + sd * special.ndtri(p))


def _plain_normal_inverse(p: Values, mean: Values, sd: Values) -> Values:
    if not (sd.min() if sd.ndim else sd) > 0:
        raise FloatingPointError
    return _finite(mean + sd * special.ndtri(p))


family.kernel("NORM.INV NORMINV", numeric(_normal_inverse, _plain_normal_inverse, slopes=RISES), 3)
family.kernel(
    "NORM.S.INV NORMSINV",
    numeric(lambda p: special.ndtri(p), lambda p: _finite(special.ndtri(p)), slopes=RISES),
    1,
)


@family.numeric("LOGNORM.DIST")
def lognormal(x: Values, mean: Values, sd: Values, cumulative: Number) -> Values:
    z = (np.log(x) - mean) / sd
    return only_if((x > 0) & (sd > 0), np.where(cumulative, special.ndtr(z), _bell(z) / (x * sd)))


family.numeric("LOGNORMDIST")(lambda x, mean, sd: lognormal(x, mean, sd, 1.0))


@family.numeric("LOGNORM.INV LOGINV", slopes=RISES)
def lognormal_inverse(p: Values, mean: Values, sd: Values) -> Values:
    return only_if((p > 0) & (sd > 0), np.exp(mean + sd * special.ndtri(p)))


@family.numeric("EXPON.DIST EXPONDIST")
def exponential(x: Values, rate: Values, cumulative: Values) -> Values:
    result = np.where(cumulative, -np.expm1(-rate * x), rate * np.exp(-rate * x))
    return only_if((x >= 0) & (rate > 0), result)


@family.numeric("WEIBULL.DIST WEIBULL")
def weibull(x: Values, shape: Values, scale: Values, cumulative: Values) -> Values:
    hazard = np.float_power(x / scale, shape)
    density = shape / scale * np.float_power(x / scale, shape - 1) * np.exp(-hazard)
    valid = (x >= 0) & (shape > 0) & (scale > 0)
    return only_if(valid, np.where(cumulative, -np.expm1(-hazard), density))


@family.numeric("GAMMA.DIST GAMMADIST")
def gamma(x: Values, shape: Values, scale: Number, cumulative: Values) -> Values:
    z = x / scale
    density = np.exp(special.xlogy(shape - 1, z) - z - special.gammaln(shape)) / scale
    valid = (x >= 0) & (shape > 0) & (scale > 0)
    return only_if(valid, np.where(cumulative, special.gammainc(shape, z), density))


@family.numeric("GAMMA.INV GAMMAINV", slopes=RISES)
def gamma_inverse(p: Values, shape: Values, scale: Number) -> Values:
    return only_if((shape > 0) & (scale > 0), special.gammaincinv(shape, p) * scale)


@family.numeric("BETA.DIST")
def beta(
    x: Values, a: Values, b: Values, cumulative: Number, low: Number = 0.0, high: Number = 1.0
) -> Values:
    z = (x - low) / (high - low)
    log_density = special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z) - special.betaln(a, b)
    result = np.where(cumulative, special.betainc(a, b, z), np.exp(log_density) / (high - low))
    return only_if((a > 0) & (b > 0) & (x >= low) & (x <= high), result)


family.numeric("BETADIST")(lambda x, a, b, low=0.0, high=1.0: beta(x, a, b, 1.0, low, high))


@family.numeric("BETA.INV BETAINV", slopes=RISES)
def beta_inverse(p: Values, a: Values, b: Values, low: Number = 0.0, high: Number = 1.0) -> Values:
    valid = (p > 0) & (p < 1) & (a > 0) & (b > 0) & (low < high)
    return only_if(valid, low + (high - low) * special.betaincinv(a, b, p))


def _freedom(degrees: Values) -> Values:
    """Whole degrees of freedom. NaN, for too few or too many, ends as #NUM!."""
    return np.where((degrees >= 1) & (degrees <= 1e10), np.trunc(degrees), np.nan)


family.numeric("CHISQ.DIST")(lambda x, n, cumulative: gamma(x, _freedom(n) / 2, 2.0, cumulative))
family.numeric("CHISQ.DIST.RT CHIDIST")(lambda x, n: special.gammaincc(_freedom(n) / 2, x / 2))
family.numeric("CHISQ.INV", slopes=RISES)(lambda p, n: gamma_inverse(p, _freedom(n) / 2, 2.0))
family.numeric("CHISQ.INV.RT CHIINV", slopes=FALLS)(
    lambda p, n: 2 * special.gammainccinv(_freedom(n) / 2, p)
)


@family.numeric("T.DIST")
def student(x: Values, degrees: Values, cumulative: Values) -> Values:
    n = _freedom(degrees)
    density = np.exp(-(n + 1) / 2 * np.log1p(x * x / n) - special.betaln(0.5, n / 2)) / np.sqrt(n)
    result = np.where(cumulative, special.stdtr(n, x), density)
    return only_if((degrees != 0) | (cumulative != 0), result, v.DIV0)


@family.numeric("TDIST")
def student_tails(x: Values, degrees: Values, tails: Number) -> Values:
    valid = (x >= 0) & (tails >= 1) & (tails < 3)
    return only_if(valid, np.trunc(tails) * special.stdtr(_freedom(degrees), -x))


@family.numeric("T.INV", slopes=RISES)
def student_inverse(p: Values, degrees: Values) -> Values:
    return np.where((p > 0) & (p < 1), special.stdtrit(_freedom(degrees), p), np.nan)


family.numeric("T.DIST.RT")(lambda x, n: special.stdtr(_freedom(n), -x))
family.numeric("T.DIST.2T")(lambda x, n: student_tails(x, n, 2.0))
family.numeric("T.INV.2T TINV", slopes=FALLS)(lambda p, n: -student_inverse(p / 2, n))


@family.numeric("F.DIST")
def fisher(x: Values, first: Values, second: Values, cumulative: Values) -> Values:
    a, b = _freedom(first) / 2, _freedom(second) / 2
    log_density = special.xlogy(a - 1, x) + a * np.log(a / b) - (a + b) * np.log1p(a * x / b)
    density = np.exp(log_density - special.betaln(a, b))
    return only_if(x >= 0, np.where(cumulative, special.fdtr(2 * a, 2 * b, x), density))


@family.numeric("F.INV.RT FINV", slopes=FALLS)
def fisher_right_inverse(p: Values, first: Values, second: Values) -> Values:
    a, b = _freedom(first) / 2, _freedom(second) / 2
    return b * special.betainccinv(a, b, p) / (a * special.betaincinv(b, a, p))


family.numeric("F.DIST.RT FDIST")(
    lambda x, m, n: only_if(x >= 0, special.fdtrc(_freedom(m), _freedom(n), x))
)


@family.numeric("F.INV", slopes=RISES)
def fisher_inverse(p: Values, first: Values, second: Values) -> Values:
    # SciPy 1.16's fdtri has no value at 0, and loses the left tail.
    a, b = _freedom(first) / 2, _freedom(second) / 2
    return b * special.betaincinv(a, b, p) / (a * special.betainccinv(b, a, p))


@family.numeric("CONFIDENCE CONFIDENCE.NORM")
def confidence(alpha: Values, sd: Values, size: Values) -> Values:
    half_width = -special.ndtri(alpha / 2) * sd / np.sqrt(_freedom(size))
    return only_if((alpha < 1) & (sd > 0), half_width)


@family.numeric("CONFIDENCE.T")
def confidence_t(alpha: Values, sd: Values, size: Values) -> Values:
    half_width = -student_inverse(alpha / 2, size - 1) * sd / np.sqrt(np.trunc(size))
    return only_if(
        (alpha > 0) & (alpha < 1) & (sd > 0), only_if(np.trunc(size) != 1, half_width, v.DIV0)
    )
