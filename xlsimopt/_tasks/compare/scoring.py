"""Scores for answers, all on the same fresh replications, and what their differences show."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from xlsimopt._core.budget import Budget
from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.result import tabulated
from xlsimopt._core.stats import Floats
from xlsimopt._core.streams import key_of
from xlsimopt._methods.confirmation.fresh_sample import FreshSample, fresh_streams
from xlsimopt._simulation.experiment import Experiment

_PIECES = 50


@dataclass(frozen=True)
class Score:
    #: The objective as a loss, in its worst scenario.
    loss: float
    #: That loss in parts of the replications, which are the same parts for every answer.
    pieces: Floats
    #: The worst of the verdicts on the constraints.
    verdict: str


class Scorer:
    def __init__(
        self, problem: Problem, replications: int, seed: int, cancel: Callable[[], bool]
    ) -> None:
        # No run has this seed, so no method has seen these replications.
        fresh = key_of("scoring", seed)
        self._experiment = Experiment(
            problem, budget=Budget(None), seed=fresh, crn=True, cancel=cancel
        )
        self._streams = fresh_streams(self._experiment, replications)
        self._replications = replications
        self._known: dict[bytes, Score] = {}

    def __call__(self, best: Mapping[str, Any]) -> Score | None:
        """None if the user stops it."""
        experiment = self._experiment
        design = experiment.space.encode([best])[0]
        if design.tobytes() not in self._known:
            experiment.budget.grant(self._replications * experiment.width)
            sample = FreshSample.of(experiment, design, self._streams, self._replications)
            if experiment.stopped:
                return None
            found = sample.judge()
            pieces = sample.observations(0, sample.losses[0, found.worst_scenario])
            parts = np.array_split(pieces, min(_PIECES, len(pieces)))
            self._known[design.tobytes()] = Score(
                float(experiment.objective(found.estimate.value)),
                np.array([part[0] + (part - part[0]).mean() for part in parts]),
                tabulated(found.verdict),
            )
        return self._known[design.tobytes()]


def mean_gap(ours: Sequence[Score], theirs: Sequence[Score], tail: float) -> tuple[float, float]:
    """How far the first answers trail the second, seed by seed, and the margin of that mean.

    There are two errors: the luck of the seeds, and that of the scoring, which all seeds share.
    """
    pairs = list(zip(ours, theirs, strict=True))
    by_seed = np.array([one.loss - other.loss for one, other in pairs])
    by_piece = np.mean([one.pieces - other.pieces for one, other in pairs], axis=0)
    # Two methods that each end at one of two designs can repeat a gap by luck, one time in four.
    if len(pairs) < 2 or (by_seed.any() and not np.ptp(by_seed) and 0.25 ** len(pairs) > tail):
        return float(by_seed.mean()), math.inf
    sizes = np.array([len(by_seed), len(by_piece)])
    variances = np.array([by_seed.var(ddof=1), by_piece.var(ddof=1)]) / sizes
    if not variances.any():
        return float(by_seed.mean()), 0.0
    freedom = 1 / ((variances / variances.sum()) ** 2 / (sizes - 1)).sum()  # Satterthwaite
    margin = -special.stdtrit(freedom, tail) * math.sqrt(variances.sum())
    return float(by_seed.mean()), float(margin)
