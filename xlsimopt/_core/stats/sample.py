"""From an output's replications to its estimate and 95% interval. Every interval is made here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xlsimopt._core.problem.statistic import Statistic
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.estimators import Estimator, estimator_of, per_replication
from xlsimopt._core.stats.intervals import Summary, is_zero_or_one, largest_mean
from xlsimopt._core.stats.randomisations import across_streams
from xlsimopt._core.streams import Keys


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval, and the replications that it rests on."""

    value: float
    low: float
    high: float
    replications: int

    @property
    def interval(self) -> tuple[float, float]:
        return self.low, self.high


def worst_case(scenarios: Sequence[Summary], sign: float, count: int) -> tuple[int, Estimate]:
    """The scenario with the largest loss, and the estimate of the worst case times `sign`."""
    worst, bounds = largest_mean(list(scenarios))
    low, high = sorted(float(sign * bound + 0.0) for bound in bounds)
    return worst, Estimate(float(sign * scenarios[worst].mean + 0.0), low, high, count)


def summarise(
    losses: Floats,
    streams: Floats,
    estimator: Estimator | None,
    temper: Callable[[Summary], Summary],
) -> Summary:
    """`streams` has the losses in a row for each stream, if those of one stream are stratified.

    `temper` adds what is known of the values that the output can take.
    """
    summary = estimator.summary(losses) if estimator else Summary.of(losses)
    across = across_streams(streams, estimator)
    return replace(across, mean=summary.mean) if across else temper(summary)


@dataclass(frozen=True)
class Sample:
    """An output's replications, when nothing else is known of it."""

    values: Floats
    #: Each value's stream, if the values of one stream are stratified.
    streams: Keys | None = None

    def estimate(self, statistic: Statistic, sign: float = 1.0) -> Estimate:
        """The worst values are the highest, or with `sign` -1 the lowest."""
        estimator = None if statistic.is_a_mean else estimator_of(statistic, sign)
        sign = sign if estimator else 1.0
        losses, is_chance = sign * per_replication(statistic, self.values), statistic.kind == "prob"

        def temper(summary: Summary) -> Summary:
            # An event that never showed may still happen.
            is_event = is_chance or (not estimator and summary.sd and is_zero_or_one(losses))
            return summary.as_event() if is_event else summary

        summary = summarise(losses, losses[self._by_stream], estimator, temper)
        _, found = worst_case([summary], sign, len(losses))
        within = replace(found, low=max(found.low, 0.0), high=min(found.high, 1.0))
        return within if is_chance else found

    @cached_property
    def _by_stream(self) -> np.ndarray:
        """The values' places, in a row of the same length for each stream."""
        if self.streams is None:
            return np.empty((1, 0), np.intp)
        order = np.argsort(self.streams, kind="stable")
        _, firsts, counts = np.unique(self.streams[order], return_index=True, return_counts=True)
        return order[firsts[:, None] + np.arange(counts.min())]
