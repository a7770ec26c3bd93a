"""The distributions that add-ins draw from, each as a quantile function and its inverse.

Parameters that are out of range give NaN, which ends as #NUM!.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import and_
from typing import Any

import numpy as np

from xlsimopt._formula.functions import special
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import RISES, ArrayFunction, Kernel, strict
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.tracing import named
from xlsimopt._formula.kernels.values import Values


@dataclass(frozen=True, eq=False)
class Law:
    #: A letter for each parameter: n for a number, L for a list.
    letters: str
    quantile: ArrayFunction
    cumulative: ArrayFunction
    valid: ArrayFunction

    def given(self, letters: str, convert: Callable[..., tuple[Any, ...]]) -> "Law":
        """The same distribution under other parameters."""
        return Law(
            letters,
            lambda u, *given: self.quantile(u, *convert(*given)),
            lambda x, *given: self.cumulative(x, *convert(*given)),
            lambda *given: self.valid(*convert(*given)),
        )

    @cached_property
    def draw(self) -> Kernel:
        return strict(partial(self._run, self.quantile), searches=self.letters == "L", slopes=RISES)

    @cached_property
    def up_to(self) -> Kernel:
        return Kernel(partial(self._run, self.cumulative))

    def _run(self, operation: ArrayFunction, *arguments: Values) -> Values:
        numbers, errors = [], []
        for letter, argument in zip("n" + self.letters, arguments, strict=True):
            if letter == "n":
                errors.append(v.as_number(argument))
                numbers.append(v.plain(errors[-1]))
            else:
                errors.append(v.first_error(argument))
                numbers.append(np.where(v.kind_of(argument) == v.NUMBER, argument.real, np.nan))
        valid = self.valid(*numbers[1:])
        if np.all(valid):
            return v.unless_error(operation(*numbers), *errors)
        # A search must not be given parameters that it would never finish with.
        numbers[0] = np.where(valid, numbers[0], np.nan)
        return v.unless_error(np.where(valid, operation(*numbers), np.nan), *errors)


def _standard(x: Values, place: Values, scale: Values) -> Values:
    """With no spread, all the probability is at the place."""
    return np.where(scale > 0, (x - place) / scale, np.where(x < place, -np.inf, np.inf))


def _scaled(quantile: ArrayFunction, cumulative: ArrayFunction, shapes: int = 0) -> Law:
    """A law of a place, a scale and some positive shapes, from its standard form."""
    return Law(
        "n" * (2 + shapes),
        lambda u, place, scale, *shape: place + scale * quantile(u, *shape),
        lambda x, place, scale, *shape: cumulative(_standard(x, place, scale), *shape),
        lambda place, scale, *shape: reduce(and_, (s > 0 for s in shape), scale >= 0),
    )


def _positive(z: Values) -> Values:
    return np.maximum(z, 0)


def _unit(z: Values) -> Values:
    return np.clip(z, 0, 1)


@partial(named, Op.QUANTILE, "triangular")
def _triangle(u: Values, peak: Values) -> Values:
    return np.where(u < peak, np.sqrt(u * peak), 1 - np.sqrt((1 - u) * (1 - peak)))


def _under_triangle(z: Values, peak: Values) -> Values:
    z = _unit(z)
    return np.where(z >= 1, 1.0, np.where(z < peak, z * z / peak, 1 - (1 - z) ** 2 / (1 - peak)))


def _peak(low: Values, mode: Values, high: Values) -> Values:
    """Where the mode is between the ends, from 0 to 1."""
    share = np.where(high > low, (mode - low) / (high - low), 0.5)
    return np.where((low <= mode) & (mode <= high), share, np.nan)


def _pert(low: Values, mode: Values, high: Values) -> tuple[Values, ...]:
    peak = _peak(low, mode, high)
    return 1 + 4 * peak, 5 - 4 * peak, low, high


def _log_moments(mean: Values, sd: Values) -> tuple[Values, Values]:
    variance = np.where((mean > 0) & (sd >= 0), np.log1p((sd / mean) ** 2), np.nan)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def _triangle_through(
    low: Values, mode: Values, high: Values, under: Values, up_to: Values
) -> tuple[Values, ...]:
    """The triangle with these percentiles, by Newton's method on its width from above."""
    sides = (mode - low, under / 200), (high - mode, (100 - up_to) / 200)
    valid = (low <= mode) & (mode <= high) & (under >= 0) & (under < up_to) & (up_to <= 100)
    width = 2 * (high - low) / np.where(valid, (up_to - under) / 100, np.nan)
    for _ in range(12):
        roots = [np.sqrt(half * width * (2 * near + half * width)) for near, half in sides]
        reach, slope = [], -np.ones(1)
        for (near, half), root in zip(sides, roots, strict=True):
            reach.append(near + half * width + root)
            slope = slope + half + np.where(root > 0, half * (near + half * width) / root, 0)
        width = width - (reach[0] + reach[1] - width) / slope
    return mode - reach[0], mode, mode + reach[1]


NORMAL = _scaled(lambda u: special.ndtri(u), lambda z: special.ndtr(z))
LOGISTIC = _scaled(lambda u: special.logit(u), lambda z: special.expit(z))
LARGEST_EXTREME = _scaled(lambda u: -np.log(-np.log(u)), lambda z: np.exp(-np.exp(-z)))
SMALLEST_EXTREME = _scaled(lambda u: np.log(-np.log1p(-u)), lambda z: -np.expm1(-np.exp(z)))
UNIFORM = _scaled(lambda u: u, _unit).given("nn", lambda low, high: (low, high - low))
EXPONENTIAL = _scaled(lambda u: -np.log1p(-u), lambda z: -np.expm1(-_positive(z))).given(
    "n", lambda mean: (0.0, np.where(mean > 0, mean, np.nan))
)
#: Each of these has a place, a scale and a shape.
STUDENT = _scaled(lambda u, n: special.stdtrit(n, u), lambda z, n: special.stdtr(n, z), 1)
GAMMA = _scaled(
    lambda u, a: special.gammaincinv(a, u), lambda z, a: special.gammainc(a, _positive(z)), 1
)
INVERSE_GAMMA = _scaled(
    lambda u, a: 1 / special.gammainccinv(a, u),
    lambda z, a: special.gammaincc(a, 1 / np.abs(_positive(z))),
    1,
)
WEIBULL = _scaled(
    lambda u, a: np.float_power(-np.log1p(-u), 1 / a),
    lambda z, a: -np.expm1(-np.float_power(_positive(z), a)),
    1,
)
PARETO = _scaled(
    lambda u, a: np.exp(-np.log1p(-u) / a), lambda z, a: 1 - np.float_power(np.maximum(z, 1), -a), 1
)
BETA = _scaled(
    lambda u, a, b: special.betaincinv(a, b, u), lambda z, a, b: special.betainc(a, b, _unit(z)), 2
).given("nnnn", lambda a, b, low, high: (low, high - low, a, b))
PERT = BETA.given("nnn", _pert)
TRIANGULAR = Law(
    "nnn",
    lambda u, low, mode, high: low + (high - low) * _triangle(u, _peak(low, mode, high)),
    lambda x, low, mode, high: np.where(
        x < low, 0.0, _under_triangle(_standard(x, low, high - low), _peak(low, mode, high))
    ),
    lambda low, mode, high: (low <= mode) & (mode <= high),
)
TRIANGULAR_BY_PERCENTILES = TRIANGULAR.given("nnnnn", _triangle_through)
#: By the mean and standard deviation of its logarithm, and by its own.
LOG_NORMAL = Law(
    "nn",
    lambda u, mean, sd: np.exp(NORMAL.quantile(u, mean, sd)),
    lambda x, mean, sd: NORMAL.cumulative(np.log(_positive(x)), mean, sd),
    NORMAL.valid,
)
LOG_NORMAL_BY_MOMENTS = LOG_NORMAL.given("nn", _log_moments)
