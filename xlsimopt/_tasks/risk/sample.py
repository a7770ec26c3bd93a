"""An output's replications, and the statistics that they give."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xlsimopt._core.problem.statistic import Statistic
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.intervals import Summary, is_zero_or_one
from xlsimopt._core.stats.randomisations import across_streams
from xlsimopt._core.streams import Keys
from xlsimopt._simulation.experiment.outputs import estimator_of, per_replication

Estimate = tuple[float, tuple[float, float]]


@dataclass(frozen=True)
class Sample:
    values: Floats
    #: Each value's stream, if the values of one stream are stratified.
    streams: Keys | None = None

    def estimate(self, statistic: Statistic, sign: float = 1.0) -> Estimate:
        """With its 95% interval. The worst values are the highest, or with `sign` -1 the lowest."""
        estimator = None if statistic.is_a_mean else estimator_of(statistic, sign)
        sign = sign if estimator else 1.0
        losses = sign * per_replication(statistic, self.values)
        summary = estimator.summary(losses) if estimator else Summary.of(losses)
        # An event that never showed may still happen.
        if statistic.kind == "prob" or (not estimator and summary.sd and is_zero_or_one(losses)):
            summary = summary.as_event()
        if across := across_streams(losses[self._by_stream], estimator):
            summary = replace(across, mean=summary.mean)
        low, high = sorted(sign * bound + 0.0 for bound in summary.bounds())
        if statistic.kind == "prob":
            low, high = max(low, 0.0), min(high, 1.0)
        return sign * summary.mean + 0.0, (low, high)

    @cached_property
    def _by_stream(self) -> np.ndarray:
        """The values' places, in a row of the same length for each stream."""
        if self.streams is None:
            return np.empty((1, 0), np.intp)
        order = np.argsort(self.streams, kind="stable")
        _, firsts, counts = np.unique(self.streams[order], return_index=True, return_counts=True)
        return order[firsts[:, None] + np.arange(counts.min())]
