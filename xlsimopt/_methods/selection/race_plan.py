"""How `kn` and `rsb` open and close: the first stage, h², delta and the conclusion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.notes import Note, note
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.constants import kim_nelson_h_squared
from xlsimopt._methods.contract import Conclusion, assurance_of
from xlsimopt._methods.selection.allocation_table import allocation_tables
from xlsimopt._methods.selection.first_stage import FirstStage, first_stage
from xlsimopt._methods.selection.indifference_zone import (
    AMPLE_N0,
    IndifferenceZoneOptions,
    observe_all,
    settle_early,
)
from xlsimopt._methods.selection.race import Finish, likely_steps, race
from xlsimopt._simulation.experiment import Experiment, Trial

# Aim at this share of the budget, since the cost of a race is itself random.
_PLANNED_SHARE = 0.4


@dataclass(frozen=True)
class RacePlan:
    experiment: Experiment
    stage: FirstStage
    #: The first stage's observations, by row.
    first: Floats
    delta: float
    confidence: float
    h_squared: float
    #: The first stage that a larger budget would give, and its h².
    ample_n0: int
    ample_h_squared: float

    def race(
        self, trial: Trial, rows: np.ndarray, first: Floats, *, for_worst: bool = False
    ) -> Finish:
        return race(
            self.experiment,
            trial,
            rows,
            first,
            batch=self.stage.batch,
            delta=self.delta,
            h_squared=self.h_squared,
            ample_h_squared=self.ample_h_squared,
            for_worst=for_worst,
        )

    def likely_cost(self, rows: np.ndarray) -> float:
        """The replications of a race among these rows that has not begun."""
        first, n0 = self.first[rows], self.first.shape[1]
        sums = first.sum(axis=1)
        variances = (first - first[np.argmin(sums)]).var(axis=1, ddof=1)
        steps = likely_steps(sums, variances, n0, self.delta, self.ample_h_squared)
        return self.stage.batch * (steps + len(rows) * self.ample_n0)

    def conclude(self, finish: Finish, *caveats: Note) -> Conclusion:
        experiment, trial, confidence = self.experiment, self.stage.trial, self.confidence
        best, n0 = finish.row // experiment.width, self.first.shape[1]
        conclusion = Conclusion(
            trial,
            finish.row,
            assurance_of(experiment, confidence, self.delta, note("indifference_zone"), *caveats),
            allocation_tables(experiment, trial, best, confidence=confidence, paired=self.first),
            {"delta": self.delta, "confidence": confidence, "n0": n0, "batch": self.stage.batch},
        )
        if finish.missing is not None:
            # A default first stage has about a seventh of the budget.
            for_first_stage = 7 * (self.ample_n0 - n0) * len(self.first)
            return conclusion.cut_short(experiment, max(finish.missing, for_first_stage))
        return self.stage.qualify(conclusion)


def plan_race(
    experiment: Experiment, options: IndifferenceZoneOptions, n0: int, *, layers: int
) -> RacePlan | Conclusion:
    """Take the first stage. A conclusion if that leaves nothing to race, or no budget for it."""
    stage = observe_all(experiment, options, n0, share=0.05, common=True, look_ahead=True)
    if early := settle_early(experiment, stage, n0):
        return early
    assert stage.losses is not None
    k, m, batch, delta = int(experiment.space.size), experiment.width, stage.batch, options.delta
    # For each rival of the best design, m − 1 comparisons must find its worst scenario and one
    # more must drop it. Missing the best design's own worst scenario only helps that design.
    risk, ample = (1 - options.confidence) / ((k - 1) * m), options.n0 or AMPLE_N0
    h_squared, ample_h_squared = (kim_nelson_h_squared(risk, size) for size in (n0, ample))
    if delta is None:
        observations = experiment.remaining / batch - k * (m + layers - 1) * n0
        delta = _affordable_delta(_pilot_races(stage.losses, m), h_squared, observations)
        # That stage was a pilot: the race needs replications that had no part in choosing delta.
        pilot, designs = stage.trial, experiment.space.grid()
        stage = first_stage(
            experiment, designs, n0, batch, most_batch=batch, common=True, look_ahead=True
        )
        if stage.losses is None:
            stage = FirstStage(pilot, batch, None)
        if early := settle_early(experiment, stage, n0):
            return early
    assert stage.losses is not None
    return RacePlan(
        experiment,
        stage,
        stage.losses,
        delta,
        options.confidence,
        h_squared,
        ample,
        ample_h_squared,
    )


def _pilot_races(losses: Floats, m: int) -> list[Floats]:
    """The observations of each design's race of scenarios, and of the race of designs."""
    by_design = losses.reshape(-1, m, losses.shape[1])
    worst = by_design.mean(axis=2).argmax(axis=1)
    return [*(-by_design if m > 1 else ()), by_design[np.arange(len(worst)), worst]]


def _affordable_delta(pilots: Sequence[Floats], h_squared: float, observations: float) -> float:
    """A delta for which races like the pilots' are likely to fit in the observations."""
    variances, gaps, is_second = [], [], []
    for losses in pilots:
        order = np.argsort(losses.mean(axis=1))
        differences = losses[order[1:]] - losses[order[0]]
        variance = differences.var(axis=1, ddof=1)
        doubt = 2 * np.sqrt(variance / losses.shape[1])
        variances.append(variance)
        gaps.append(np.maximum(0, differences.mean(axis=1) - doubt))
        is_second.append(np.arange(len(variance)) == 0)
    variance, gap = np.concatenate(variances), np.concatenate(gaps)
    # The winner runs for as long as the runner-up.
    runners = 1 + np.concatenate(is_second)
    scale = max(float(np.ptp(losses)) for losses in pilots) or 1.0
    candidates = scale * np.logspace(-6, 3, 361)
    for delta in candidates:
        steps = h_squared * variance / (delta * (2 * gap + delta))
        if steps @ runners <= _PLANNED_SHARE * observations:
            return float(delta)
    return float(candidates[-1])
