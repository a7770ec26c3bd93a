"""What one round of observations proves about designs under scenarios and constraints."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.estimators import Percentile
from xlsimopt._core.stats.intervals import Summary, with_rounding
from xlsimopt._methods.selection.first_stage import FirstStage
from xlsimopt._simulation.experiment import Experiment


@dataclass(frozen=True)
class Feasibility:
    proven: NDArray[np.bool_]
    disproven: NDArray[np.bool_]


def feasibility(experiment: Experiment, stage: FirstStage, risk: float) -> Feasibility:
    """With probability 1 − `risk`, all that is proven holds, and the best is not disproven."""
    assert stage.constrained is not None
    columns, rows, _ = stage.constrained.shape
    k = rows // experiment.width
    # An infeasible design passes only if the one constraint that it fails misleads.
    tail = risk / (k + columns * experiment.width)
    bounds = np.zeros((columns, rows, 2))
    for at, row in np.ndindex(columns, rows):
        # Batch means show a skewness. A rate or a percentile has exact limits from its count.
        summary = experiment.ranges.temper(at + 1, stage.trial.summary(at + 1, row))
        is_percentile = isinstance(experiment.estimators.get(at + 1), Percentile)
        if summary.sd and not summary.binary and not is_percentile:
            summary = Summary.of(stage.constrained[at, row])
        bounds[at, row] = summary.bounds(tail)
    limits = with_rounding(experiment.limits)[:, None]
    by_design = columns, k, experiment.width
    return Feasibility(
        np.all((bounds[:, :, 1] <= limits).reshape(by_design), axis=(0, 2)),
        np.any((bounds[:, :, 0] > limits).reshape(by_design), axis=(0, 2)),
    )


def most_behind(losses: Floats, design: int, t: float) -> Floats:
    """For each design, an upper limit on how far `design` is behind it, worst case to worst case.

    `losses` is by design, scenario and observation. The differences are paired.
    """
    limits = []
    for own in losses[design]:
        differences = own - losses
        errors = differences.std(axis=2, ddof=1) / np.sqrt(losses.shape[2])
        limits.append((differences.mean(axis=2) + t * errors).min(axis=1))
    return np.max(limits, axis=0)
