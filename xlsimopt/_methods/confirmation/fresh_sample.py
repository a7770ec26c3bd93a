"""Fresh replications of one design, and what they say of its outputs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.intervals import Summary, largest_mean, with_rounding
from xlsimopt._core.stats.randomisations import RANDOMISATIONS, across_streams, by_stream
from xlsimopt._core.streams import Draws, Keys
from xlsimopt._simulation.experiment import Experiment, Trial


@dataclass(frozen=True)
class FreshSample:
    experiment: Experiment
    #: By stream and scenario.
    streams: Keys
    #: By output, scenario, stream and replication.
    losses: Floats

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        design: Designs,
        streams: Keys,
        count: int,
        *,
        as_it_stands: bool = False,
    ) -> "FreshSample":
        """In growing blocks, so that a stop leaves a sample. `as_it_stands` sets no variable."""
        scenarios = np.tile(np.arange(experiment.width), len(streams))
        trial = Trial(experiment, np.tile(design, (streams.size, 1)), streams.ravel(), scenarios)
        trial.inputs = {} if as_it_stands else trial.inputs
        blocks = [np.empty((len(experiment.signs), streams.size, 0))]
        done, each = 0, count // len(streams)
        while done < each:
            size = each if experiment.simulator.response.cheap and done else max(10, done)
            block = trial.observe(min(size, each - done))
            if block is None:
                break
            blocks.append(block)
            done += block.shape[2]
        losses = np.concatenate(blocks, axis=2).reshape(len(experiment.signs), *streams.shape, done)
        return cls(experiment, streams, losses.transpose(0, 2, 1, 3))

    @property
    def count(self) -> int:
        """Replications in each scenario."""
        return self.losses[0, 0].size

    def draws(self, scenario: int) -> Draws:
        each = self.losses.shape[3]
        streams = self.streams[:, scenario]
        return Draws(np.repeat(streams, each), np.tile(np.arange(each), len(streams)))

    def summaries(self, output: int) -> list[Summary]:
        """One for each scenario."""
        return [self._summary(output, values) for values in self.losses[output]]

    def skewness(self, scenario: int) -> float:
        """Of the objective's replications, if its mean is what is asked for."""
        if 0 in self.experiment.estimators:
            return 0.0
        return Summary.of(self.losses[0, scenario].ravel()).skewness

    def observations(self, output: int, values: Floats) -> Floats:
        """Independent numbers whose mean is the estimate, from values by stream and replication."""
        estimator = self.experiment.estimators.get(output)
        if len(values) > 1:
            return by_stream(values, estimator)
        if estimator is not None:
            return estimator.observations(values[0], estimator.sections(values.size))
        return values[0]

    def _summary(self, output: int, values: Floats) -> Summary:
        estimator = self.experiment.estimators.get(output)
        if across := across_streams(values, estimator):
            return across
        summarise = estimator.summary if estimator else Summary.of
        return self.experiment.seen.temper(output, summarise(values.ravel()))


def fresh_streams(experiment: Experiment, count: int) -> Keys:
    """By stream and scenario, for a sample of about `count` replications."""
    enough = count >= 2 * RANDOMISATIONS * experiment.least_batch
    streams = RANDOMISATIONS if enough and experiment.simulator.response.stratified else 1
    return np.array([experiment.new_streams(experiment.width, common=True) for _ in range(streams)])


def verdict_on(
    samples: list[Summary], limit: float, risk: float = 0.05
) -> Literal["met", "unclear", "violated"]:
    """By one-sided tests, with room for rounding in an output that has no noise."""
    _, (low, high) = largest_mean(samples, tail=risk)
    allowed = with_rounding(limit)
    return "met" if high <= allowed else "violated" if low > allowed else "unclear"
