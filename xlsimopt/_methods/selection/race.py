"""Kim and Nelson's (2001) elimination, which `kn` runs once and `rsb` in two layers."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.stats import Floats, Indices
from xlsimopt._simulation.experiment import Experiment, Trial

# Every pair has a variance, so the work grows with the square.
MOST_RACERS = 2_000


@dataclass(frozen=True)
class Finish:
    #: The row that won, or that led when the race was cut short.
    row: int
    #: If it was cut short, about how many more replications would see it through.
    missing: float | None


def race(
    experiment: Experiment,
    trial: Trial,
    rows: Indices,
    first: Floats,
    *,
    batch: int,
    delta: float,
    h_squared: float,
    ample_h_squared: float,
    for_worst: bool = False,
) -> Finish:
    """Observe the rows in step, from their first stage on, until one is left.

    `ample_h_squared` is what h² would be with a larger budget, for the advice on one.
    """
    sign = -1.0 if for_worst else 1.0
    step = first.shape[1]
    # S² of every pair's differences, and from it the height of their continuation triangle.
    centred = first - first.mean(axis=1, keepdims=True)
    variances = np.array([((centred - own) ** 2).sum(axis=1) for own in centred]) / (step - 1)
    heights = h_squared * variances / (2 * delta)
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
            against_leader = heights[np.argmin(sums)] * 2 * delta / h_squared
            steps_needed = likely_steps(sums, against_leader, step, delta, ample_h_squared)
            return Finish(leader, batch * steps_needed)
        sums = sums + sign * (observed[0] - origin).sum(axis=1)
        step += count


def likely_steps(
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
