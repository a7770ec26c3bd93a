"""Several optimisations that share one seed, budget, time limit and progress bar."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from xlsimopt._core.budget import Budget
from xlsimopt._core.options import RunSettings
from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.result import Answer, Progress
from xlsimopt._methods.solve import solve
from xlsimopt._simulation.experiment.journal import part_of


class Runs:
    def __init__(
        self,
        settings: RunSettings,
        budget: Budget,
        weights: Sequence[float],
        progress: Callable[[Progress], None] | None,
        cancel: Callable[[], bool] | None,
    ) -> None:
        """Each part in turn gets its weight's share of the budget and of the time."""
        self._settings, self._progress, self.cancel = settings, progress, cancel
        self._shares = [weight / math.fsum(weights) for weight in weights]
        #: In the order of the weights.
        self.budgets = budget.split(weights)
        self.stopped, self._made = False, 0
        #: How many were stopped, ran out of time or failed.
        self.unfinished = 0

    def optimise(self, problem: Problem) -> Answer:
        settings, part = self._settings, self._made
        self._made += 1
        if seconds := settings.time_limit:
            settings = replace(settings, time_limit=seconds * self._shares[part])
        if part and settings.journal:
            own = part_of(settings.journal, part + 1)
            settings = replace(settings, journal=own, resume=settings.resume and own.exists())
        self.unfinished += 1
        answer = solve(problem, settings, self._progress, self.cancel, self.budgets[part])
        self.unfinished -= not answer.unfinished
        self.stopped, self._settings = answer.stopped, replace(self._settings, seed=answer.seed)
        return answer
