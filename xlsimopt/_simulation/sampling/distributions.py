"""Distributions that a scenario can give a cell, each spelt by its mean and standard deviation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from xlsimopt._core.stats import Floats

_LONGEST_TABLE = 1_000_000


@dataclass(frozen=True)
class Family:
    #: Its name in scipy.stats, and the arguments there for a mean and a standard deviation.
    scipy_name: str
    arguments: Callable[[Any, Any], tuple[Any, ...]]
    has_spread: bool = True
    positive: bool = True
    counts: bool = False

    @property
    def law(self) -> Any:
        from scipy import stats

        return getattr(stats, self.scipy_name)


@cache
def _weibull_shapes() -> tuple[Floats, Floats]:
    """The logarithms of coefficients of variation, rising, and of the shapes that have them."""
    shapes = np.geomspace(1e4, 0.05, 20_000)
    excess = special.gammaln(1 + 2 / shapes) - 2 * special.gammaln(1 + 1 / shapes)
    return np.log(np.expm1(excess)) / 2, np.log(shapes)


def _weibull(mean: Any, sd: Any) -> tuple[Any, ...]:
    shape = np.exp(np.interp(np.log(sd / mean), *_weibull_shapes(), np.nan, np.nan))
    return shape, 0, mean / special.gamma(1 + 1 / shape)


def _lognormal(mean: Any, sd: Any) -> tuple[Any, ...]:
    variance = np.log1p((sd / mean) ** 2)
    return np.sqrt(variance), 0, mean * np.exp(-variance / 2)


def _negative_binomial(mean: Any, sd: Any) -> tuple[Any, ...]:
    # It cannot vary less than a Poisson count, which is its limit.
    chance = np.minimum(mean / sd**2, 1 - 1e-6)
    return mean * chance / (1 - chance), chance


FAMILIES = {
    "normal": Family("norm", lambda mean, sd: (mean, sd), positive=False),
    "lognormal": Family("lognorm", _lognormal),
    "gamma": Family("gamma", lambda mean, sd: ((mean / sd) ** 2, 0, sd**2 / mean)),
    "Weibull": Family("weibull_min", _weibull),
    "logistic": Family("logistic", lambda mean, sd: (mean, sd * 3**0.5 / math.pi), positive=False),
    "uniform": Family(
        "uniform", lambda mean, sd: (mean - 3**0.5 * sd, 12**0.5 * sd), positive=False
    ),
    "exponential": Family("expon", lambda mean, _: (0, mean), has_spread=False),
    "Poisson": Family("poisson", lambda mean, _: (mean,), has_spread=False, counts=True),
    "negative binomial": Family("nbinom", _negative_binomial, counts=True),
}


@dataclass(frozen=True)
class Distribution:
    family: str
    mean: float
    #: None for a family whose mean settles it.
    sd: float | None = None
    #: Whether draws are rounded to whole numbers.
    rounded: bool = False

    def __str__(self) -> str:
        numbers = "; ".join(f"{n:.12g}" for n in (self.mean, self.sd) if n is not None)
        return f"{'rounded ' * self.rounded}{self.family}({numbers})"

    def quantiles(self, uniforms: Floats) -> Floats:
        if self._table is not None:
            first, cumulative = self._table
            return first + np.searchsorted(cumulative, uniforms).astype(float)
        values = self._frozen.ppf(uniforms)
        return np.floor(values + 0.5) if self.rounded else values

    @cached_property
    def _frozen(self) -> Any:
        family = FAMILIES[self.family]
        return family.law(*family.arguments(self.mean, self.sd))

    @cached_property
    def _table(self) -> tuple[float, Floats] | None:
        """Looking a whole number up is many times faster than solving for it."""
        counts = FAMILIES[self.family].counts
        if not (counts or self.rounded):
            return None
        first, last = np.floor(self._frozen.ppf([1e-16, 1 - 1e-15]))
        if not last - first < _LONGEST_TABLE:
            return None
        return first, self._frozen.cdf(np.arange(first, last + 1) + 0.5 * (not counts))

    def __reduce__(self) -> tuple[Any, ...]:
        return Distribution, (self.family, self.mean, self.sd, self.rounded)
