"""Kim and Nelson's (2001) fully sequential selection of the best. `rsb` runs its race twice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.notes import Note, note
from xlsimopt._core.stats import Floats, Indices
from xlsimopt._core.stats.constants import kim_nelson_h_squared
from xlsimopt._methods.contract import Conclusion, Method, assurance_of
from xlsimopt._methods.selection.allocation_table import allocation_tables
from xlsimopt._methods.selection.first_stage import FirstStage, first_stage
from xlsimopt._methods.selection.indifference_zone import (
    AMPLE_N0,
    IndifferenceZoneOptions,
    default_n0,
    observe_all,
    settle_early,
)
from xlsimopt._simulation.experiment import Experiment, Trial

# Every pair has a variance, so the work grows with the square.
MOST_RACERS = 2_000
# Aim at this share of the budget, since the cost of a race is itself random.
_PLANNED_SHARE = 0.4


@dataclass(frozen=True)
class Finish:
    #: The row that won, or that led when the race was cut short.
    row: int
    #: If it was cut short, about how many more replications would see it through.
    missing: float | None


def _likely_steps(
    sums: Floats, variances: Floats, step: int, delta: float, h_squared: float
) -> float:
    """The whole race's observations, generously. The triangles' tips would overstate them badly."""
    gaps = np.maximum(0, (sums - sums.min()) / step - 2 * np.sqrt(variances / step))
    steps = h_squared * variances / (delta * (2 * gaps + delta))
    # The winner runs for as long as the runner-up.
    return 1.5 * float(steps.sum() + steps.max())


def _beaten(sums: Floats, heights: Floats, delta: float, steps: Indices) -> np.ndarray:
    """By row and step, whether some rival's lead is outside the continuation triangle."""
    allowances = np.maximum(0, heights[:, :, None] - delta * steps / 2)
    return np.any(sums[:, None, :] - sums[None, :, :] > allowances, axis=1)


@dataclass(frozen=True)
class RacePlan:
    experiment: Experiment
    stage: FirstStage
    #: The first stage's observations, by row.
    first: Floats
    delta: float
    confidence: float
    h_squared: float
    #: The first stage that a larger budget would give, and its h², for the advice on a budget.
    ample_n0: int
    ample_h_squared: float

    def race(
        self, trial: Trial, rows: np.ndarray, first: Floats, *, for_worst: bool = False
    ) -> Finish:
        """Observe the rows in step, from their first stage on, until one is left."""
        experiment, batch, delta = self.experiment, self.stage.batch, self.delta
        sign = -1.0 if for_worst else 1.0
        step = first.shape[1]
        # S² of every pair's differences, and from it the height of their continuation triangle.
        centred = first - first.mean(axis=1, keepdims=True)
        variances = np.array([((centred - own) ** 2).sum(axis=1) for own in centred]) / (step - 1)
        heights = self.h_squared * variances / (2 * delta)
        # Sums from a common origin keep their digits when the means are large.
        origin = first[0, 0]
        sums = sign * (first - origin).sum(axis=1)
        while True:
            alive = ~_beaten(sums[:, None], heights, delta, np.array([step]))[:, 0]
            if not alive.all():
                rows, sums, heights = rows[alive], sums[alive], heights[np.ix_(alive, alive)]
            leader = int(rows[np.argmin(sums)])
            if not for_worst and not alive.all():
                experiment.recommend(trial.designs[leader], trial.means[leader])
            steps_left = np.ceil(2 * heights.max() / delta) - step
            if len(rows) == 1 or steps_left <= 0:
                return Finish(leader, None)
            affordable = experiment.remaining // (len(rows) * batch)
            # Where looking ahead is free, go straight to the step at which the next row drops out.
            count = int(min(steps_left, affordable, 256, max(1, 100_000 // len(rows) ** 2)))
            ahead = trial.foresee(count * batch, rows) if count > 1 else None
            if ahead is not None:
                future = sign * (ahead.reshape(len(rows), count, batch).mean(axis=2) - origin)
                steps = step + np.arange(1, count + 1)
                drops = _beaten(sums[:, None] + future.cumsum(axis=1), heights, delta, steps)
                count = int(drops.any(axis=0).argmax()) + 1 if drops.any() else count
            else:
                count = min(count, 1)
            observed = trial.observe(count, rows, batch) if count else None
            if observed is None:
                against_leader = heights[np.argmin(sums)] * 2 * delta / self.h_squared
                steps_needed = _likely_steps(
                    sums, against_leader, step, delta, self.ample_h_squared
                )
                return Finish(leader, batch * steps_needed)
            sums = sums + sign * (observed[0] - origin).sum(axis=1)
            step += count

    def likely_cost(self, rows: np.ndarray) -> float:
        """The replications of a race among these rows that has not begun."""
        first, n0 = self.first[rows], self.first.shape[1]
        sums = first.sum(axis=1)
        variances = (first - first[np.argmin(sums)]).var(axis=1, ddof=1)
        steps = _likely_steps(sums, variances, n0, self.delta, self.ample_h_squared)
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


def kn(experiment: Experiment, options: IndifferenceZoneOptions) -> Conclusion:
    plan = plan_race(experiment, options, options.n0 or default_n0(experiment, 0.2), layers=1)
    if isinstance(plan, Conclusion):
        return plan
    return plan.conclude(plan.race(plan.stage.trial, np.arange(len(plan.first)), plan.first))


METHOD = Method(
    kn,
    "Kim and Nelson's race: drops each design of a list as soon as it is clearly behind.",
    IndifferenceZoneOptions,
    most_designs=MOST_RACERS,
    crn=True,
)
