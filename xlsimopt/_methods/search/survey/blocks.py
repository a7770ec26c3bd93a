"""Designs observed side by side on fresh streams, and a run-off among a few of them."""

import math
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.problem.space import Designs, distinct
from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion
from xlsimopt._methods.search.pilot import paired_noise
from xlsimopt._simulation.experiment import Experiment, Trial

# The fewest replications of each design that are worth a run-off.
_LEAST_FOR_RUN_OFF = 10


@dataclass(frozen=True)
class Block:
    trial: Trial
    #: The standard error of a mean, less what all the designs share. None after one replication.
    error: float | None = None
    #: The standard error of each design's difference from the first.
    paired_errors: Floats | float = 0.0

    @property
    def designs(self) -> Designs:
        return self.trial.designs

    @property
    def means(self) -> Floats:
        return self.trial.means

    def challenger(self, count: int, errors: float) -> int:
        """The best of the last `count` rows to lead the first by so many errors, or else 0."""
        ahead = self.means < self.means[0] - errors * self.paired_errors
        ahead[: len(ahead) - count] = False
        return int(np.argmin(np.where(ahead, self.means, np.inf)))


def observe_block(experiment: Experiment, designs: Designs, count: int) -> tuple[Block, bool]:
    """`count` replications of each design, and whether they were all taken."""
    trial = experiment.trial(designs, common=True)
    pieces, batch = in_pieces(experiment, count)
    observed = trial.observe(pieces, batch=batch)
    if observed is None or pieces == 1 or len(designs) == 1:
        return Block(trial), observed is not None
    paired = (observed[0] - observed[0, 0]).std(axis=1, ddof=1) / math.sqrt(pieces)
    return Block(trial, paired_noise(observed[0]) / math.sqrt(pieces), paired), True


def in_pieces(experiment: Experiment, count: int) -> tuple[int, int]:
    """`count` replications as a few equal batches, from which an error can be estimated."""
    least = experiment.least_batch
    count = max(count, least)
    pieces = next(n for n in (8, 6, 5, 4, 3, 2, 1) if count % n == 0 and count >= n * least)
    return pieces, count // pieces


def divisible(replications: float) -> int:
    """A count, rounded down so that `observe_block` can split it to estimate the error."""
    count = max(1, int(replications))
    return count - count % (8 if count > 40 else 2 if count > 6 else 1)


def run_off(experiment: Experiment, candidates: Designs) -> Conclusion | None:
    """Spend what is left on choosing. The first candidate wins unless it is clearly beaten.

    Its rivals are halved on each round. None if that is too dear, or the run is stopped.
    """
    designs = distinct(candidates)[
        : max(1, experiment.remaining // _LEAST_FOR_RUN_OFF // experiment.least_batch)
    ]
    rounds = 1 + math.ceil(math.log2(max(1, len(designs) - 1)))
    for left in range(rounds, 0, -1):
        count = divisible(experiment.remaining / (left * len(designs)))
        block, complete = observe_block(experiment, designs, count)
        if not complete:
            return None
        rivals = 1 + np.argsort(block.means[1:], kind="stable")
        designs = designs[[0, *rivals[: (len(rivals) + 1) // 2]]]
    return Conclusion(block.trial, block.challenger(len(rivals), errors=1))
