"""The error of stratified replications, which only independent streams of them can measure."""

import math
from dataclasses import replace

import numpy as np

from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.constants import t_quantile
from xlsimopt._core.stats.estimators import (
    Deviation,
    Estimator,
    Percentile,
    StatisticSummary,
    TailMean,
)
from xlsimopt._core.stats.intervals import Summary

RANDOMISATIONS = 20

_ONE_SD = 0.16


def by_stream(values: Floats, estimator: Estimator | None) -> Floats:
    """A number for each row of values, whose mean is the estimate from them all."""
    if estimator is not None:
        return estimator.observations(values.ravel(), len(values))
    return values[0, 0] + (values - values[0, 0]).mean(axis=1)


def across_streams(values: Floats, estimator: Estimator | None) -> Summary | None:
    """None where the streams cannot tell, so that the replications must count as independent."""
    if (
        len(values) < 2
        or values.shape[1] < 2
        or values.size < 5 * (estimator.least if estimator else 1)
    ):
        return None
    if isinstance(estimator, Percentile):
        return _percentile(values, estimator)
    if isinstance(estimator, Deviation):
        return _deviation(values, estimator)
    is_tail = isinstance(estimator, TailMean)
    if isinstance(estimator, TailMean):
        # As a mean, so that no stream needs a tail of its own.
        values, estimator = estimator.as_mean(values), None
    elif estimator is None and np.count_nonzero(values != np.median(values)) < 2 * len(values):
        # A handful of events leaves the streams' means far from normal.
        return None
    estimates = by_stream(values, estimator)
    if not np.ptp(estimates):
        return None
    # The skewness of twenty numbers is worth correcting for only where a thin tail makes it large.
    seen = Summary.of(estimates)
    return replace(seen, skewness=seen.skewness * is_tail)


def _deviation(values: Floats, estimator: Deviation) -> Summary | None:
    """By the variance, a mean of squares, whose skewness a long tail makes large."""
    estimate = float(estimator.of(values.ravel()))
    offsets = values - values[0, 0]
    variance = Summary.of(((offsets - offsets.mean()) ** 2).mean(axis=1))
    if not variance.sd:
        return None

    def bounds(tail: float) -> tuple[float, float]:
        ends = (math.copysign(math.sqrt(max(0, end)), estimate) for end in variance.bounds(tail))
        low, high = sorted(ends)
        return low, high

    return StatisticSummary(len(values), estimate, variance.sd / (2 * abs(estimate)), limits=bounds)


def _percentile(values: Floats, estimator: Percentile) -> Summary:
    """Woodruff's (1952) interval: for the share below the estimate, and then back to values."""
    (streams, each), pooled = values.shape, values.ravel()
    estimate = float(estimator.of(pooled))
    shares = np.array([(values <= estimate).mean(axis=1), (values < estimate).mean(axis=1)])
    # Streams that agree exactly show only that they differ by less than one replication in all.
    error = max(float(shares.std(axis=1, ddof=1).max()), streams**-0.5 / each) / streams**0.5

    def bounds(tail: float) -> tuple[float, float]:
        reach = float(t_quantile(tail, streams - 1)) * error
        low, high = estimator.share - reach, estimator.share + reach
        return (
            float(Percentile(low).of(pooled)) if low > 0 else -math.inf,
            float(Percentile(high).of(pooled)) if high < 1 else math.inf,
        )

    low, high = bounds(_ONE_SD)
    return StatisticSummary(streams, estimate, (high - low) / 2 * streams**0.5, limits=bounds)
