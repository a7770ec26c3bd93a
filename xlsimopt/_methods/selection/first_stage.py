"""How an indifference-zone procedure opens: its options, and a first stage that is near normal."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.options import option
from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.normality import Shape, shape_of
from xlsimopt._methods.contract import Conclusion, assurance_of, batch_option, n0_option
from xlsimopt._methods.selection.allocation_table import allocation_tables, worst_cases
from xlsimopt._simulation.experiment import Experiment, Trial

#: Replications in which an event with a chance of 1% is all but sure to show.
TO_SEE_RARE_EVENTS = 600
_GROWTH = 4
# The replications of each design at which a shape is no longer a reason for larger batches.
_ENOUGH = {Shape.NORMAL: 0, Shape.SKEWED: 200, Shape.CONSTANT: TO_SEE_RARE_EVENTS}
MOST_DESIGNS = 100_000
AMPLE_N0 = 20


@dataclass
class FirstStage:
    trial: Trial
    batch: int
    #: The objective's batch means by row, or None if the budget or the user cut them short.
    losses: Floats | None
    shape: Shape = Shape.NORMAL
    #: The same for each constraint.
    constrained: Floats | None = None

    @property
    def leader(self) -> int:
        return int(np.argmin(self.trial.means))

    def qualify(self, conclusion: Conclusion) -> Conclusion:
        assert self.losses is not None
        return conclusion.held_to(self.shape, self.batch, self.losses.shape[1])


def first_stage(
    experiment: Experiment,
    designs: Designs,
    n0: int,
    batch: int,
    *,
    most_batch: int,
    common: bool = False,
    look_ahead: bool = False,
) -> FirstStage:
    """Observe each design `n0` times, starting again with larger batches while that is needed."""
    noiseless = experiment.noiseless
    stage, batch = None, max(batch, experiment.least_batch)
    while True:
        trial = experiment.trial(designs, common=common, look_ahead=look_ahead)
        observed = trial.observe(n0, batch=batch)
        if observed is None:
            return FirstStage(stage.trial if stage else trial, batch, None)
        # A design stands or falls by its worst scenario, so that is the one to judge.
        worst = observed[0, worst_cases(experiment, trial)[1]]
        shape = Shape.NORMAL if noiseless else shape_of(worst, paired=common and experiment.crn)
        stage = FirstStage(trial, batch, observed[0], shape, observed[1:])
        enough = n0 * batch >= _ENOUGH.get(shape, np.inf)
        batch = min(_GROWTH * batch, most_batch, experiment.remaining // (n0 * len(trial.counts)))
        if enough or batch < 2 * stage.batch:
            return stage


def batch_for(replications: float, rows: int, n0: int) -> int:
    """The batch at which a first stage takes about that many replications."""
    return max(1, int(replications / (rows * n0)))


@dataclass(frozen=True)
class IndifferenceZoneOptions:
    delta: float | None = option(
        "The indifference zone: the least difference in the objective that matters. "
        "By default, the narrowest that the budget affords.",
        float,
        above=0,
    )
    confidence: float = option(
        "The probability with which the guarantee holds.", float, 0.95, least=0.5, most=0.99999
    )
    n0: int | None = n0_option()
    batch: int | None = batch_option()


def count_rows(experiment: Experiment) -> int:
    """Designs times scenarios."""
    return int(experiment.space.size) * experiment.width


def default_n0(experiment: Experiment, share: float) -> int:
    """An ample first stage, or what fits in that share of the budget."""
    fits = share * experiment.remaining // count_rows(experiment) // experiment.least_batch
    return int(np.clip(fits, 2, AMPLE_N0))


def observe_all(
    experiment: Experiment,
    options: IndifferenceZoneOptions,
    n0: int,
    *,
    share: float,
    common: bool = False,
    look_ahead: bool = False,
) -> FirstStage:
    """The first stage: as small as it may be for a user's delta, else `share` of the budget."""
    rows, budget = count_rows(experiment), experiment.remaining
    sparing = options.delta or experiment.noiseless
    batch = options.batch or (1 if sparing else batch_for(share * budget, rows, n0))
    return first_stage(
        experiment,
        experiment.space.grid(),
        n0,
        batch,
        most_batch=options.batch or batch_for(budget / 5, rows, n0),
        common=common,
        look_ahead=look_ahead,
    )


def settle_early(experiment: Experiment, stage: FirstStage, n0: int) -> Conclusion | None:
    """The conclusion if the first stage was cut short, or if there is nothing to choose."""
    trial = stage.trial
    means, rows = worst_cases(experiment, trial)
    best = int(np.argmin(means))
    experiment.recommend(trial.designs[rows[best]], means[best])
    if stage.losses is not None and len(means) > 1:
        return None
    conclusion = Conclusion(
        trial,
        int(rows[best]),
        assurance_of(experiment, 1.0, 0.0),
        allocation_tables(experiment, trial, best),
        {"n0": n0, "batch": stage.batch},
    )
    if stage.losses is None:
        first_stage_cost = len(trial.counts) * n0 * stage.batch
        conclusion.cut_short(experiment, 4 * first_stage_cost)
    return conclusion
