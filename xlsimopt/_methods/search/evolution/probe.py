"""Quick looks at designs for a search, under all scenarios and constraints at once."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._simulation.experiment import Experiment, Trial
from xlsimopt._simulation.experiment.simulator import Indices


class Probe:
    """Gives a row for each design and a column for each output in each scenario.

    The objective's columns come first. A constraint's columns are excesses over its limit.
    """

    def __init__(self, experiment: Experiment, batch: int) -> None:
        self.experiment, self.width = experiment, experiment.width
        self.batch = max(batch, experiment.least_batch)
        self.limits = np.repeat([0.0, *experiment.limits], self.width)
        self.varied_in_pilot = np.zeros(len(experiment.signs), dtype=bool)
        #: The last trial that has replications, for a run that ends before its clean-up.
        self.last: Trial | None = None

    @property
    def noisy(self) -> np.ndarray:
        """By output. The experiment sees noise only where one row has several replications."""
        return self.experiment.seen.noise | self.varied_in_pilot

    @property
    def has_noisy_limits(self) -> bool:
        return bool(self.noisy[1:].any())

    @property
    def is_noiseless(self) -> bool:
        return not (self.experiment.simulator.response.is_random or self.noisy.any())

    def cost(self, designs: int) -> int:
        return designs * self.width * self.batch

    def observe(
        self, designs: Designs, groups: Indices | None = None, batch: int | None = None
    ) -> Floats | None:
        """None if cut short. Designs of one group share their random numbers, if the run does."""
        experiment, width = self.experiment, self.width
        streams = experiment.new_streams(len(designs) * width)
        if experiment.crn:
            streams = np.repeat(
                streams[np.zeros(len(designs), int) if groups is None else groups], width
            )
        scenarios = np.tile(np.arange(width), len(designs))
        trial = Trial(experiment, np.repeat(designs, width, axis=0), streams, scenarios)
        complete = trial.extend(batch or self.batch)
        self.last = trial if trial.counts.any() else self.last
        return self.columns(trial.all_means) - self.limits if complete else None

    def columns(self, by_output: Floats) -> Floats:
        by_scenario = by_output.reshape(len(by_output), -1, self.width)
        return by_scenario.transpose(1, 0, 2).reshape(by_scenario.shape[1], -1)

    def worst(self, values: Floats) -> Floats:
        """By design and output, the worst scenario's value."""
        return values.reshape(len(values), -1, self.width).max(axis=2)

    def merit(self, values: Floats, prices: Floats) -> Floats:
        """The worst case, plus a price on each excess."""
        worst = self.worst(values)
        return worst[:, 0] + np.maximum(0, worst[:, 1:]) @ prices


@dataclass(frozen=True)
class Pilot:
    """Random designs, each observed twice, the best first."""

    designs: Designs
    values: Floats
    #: By output, the spread of the means among designs, and one observation's noise.
    spread: Floats
    noise: Floats
    #: The objective's noise that is left in comparisons on common random numbers.
    paired_noise: float
    #: A first guess at penalties that outweigh what an excess can gain.
    prices: Floats


def run_pilot(probe: Probe, count: int) -> Pilot | None:
    experiment = probe.experiment
    designs = experiment.space.sample_distinct(count, experiment.rng)
    # Small groups, so that the noise that a group shares is seen several times.
    groups = np.arange(2 * len(designs)) % len(designs) // 4
    groups[len(designs) :] += groups.max() + 1
    values = probe.observe(np.vstack([designs, designs]), groups)
    if values is None:
        return None
    first, second = probe.worst(values).reshape(2, len(designs), -1)
    halves = (first - second) / np.sqrt(2)
    noise = np.sqrt((halves**2).mean(axis=0))
    probe.varied_in_pilot = noise > 0
    own = groups[: len(designs)]
    within = halves[:, 0] - (np.bincount(own, halves[:, 0]) / np.bincount(own))[own]
    paired = np.sqrt((within**2).sum() / max(1, len(designs) - own.max() - 1))
    spread = np.sqrt(np.maximum(0, ((first + second) / 2).var(axis=0) - noise**2 / 2))
    means = values.reshape(2, len(designs), -1).mean(axis=0)
    scales = np.hypot(spread, noise)
    prices = 2 * (scales[0] or 1.0) / np.where(scales[1:] > 0, scales[1:], 1.0)
    ranked = np.argsort(probe.merit(means, prices))
    return Pilot(designs[ranked], means[ranked], spread, noise, float(paired), prices)
