"""What the stages of the search share, and the record of each."""

import math

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._methods.contract import Table
from xlsimopt._methods.search.evolution.cma_run import Genome
from xlsimopt._methods.search.evolution.probe import Probe
from xlsimopt._methods.search.evolution.region import smooth_variables
from xlsimopt._methods.selection.allocation_table import worst_cases
from xlsimopt._methods.selection.elimination import Elimination
from xlsimopt._simulation.experiment import Experiment


class Stages:
    def __init__(self, experiment: Experiment, batch: int | None) -> None:
        self.experiment, space = experiment, experiment.space
        self.budget = experiment.remaining
        self.genes = Genome(space).length
        smooth = len(smooth_variables(space))
        self.any_smooth, self.all_smooth = smooth > 0, 0 < smooth == (space.levels > 1).sum()
        self.probe = Probe(experiment, batch or self._default_batch())
        self.table = Table("stages")
        #: Designs to weigh against the answer, the likeliest to beat it first.
        self.rivals: list[Designs] = []
        self._began = experiment.used

    def affords(self, observations_a_gene: float) -> bool:
        return self.budget >= observations_a_gene * self.probe.cost(self.genes)

    def record(self, stage: str, design: Designs, loss: float, *, is_best: bool = True) -> None:
        """End a stage. `is_best` shows its design as the best so far."""
        experiment = self.experiment
        if spent := experiment.used - self._began:
            self._began = experiment.used
            estimate = experiment.objective(loss) if math.isfinite(loss) else math.nan
            self.table.add(
                {"stage": stage}, design[None], {"estimate": estimate, "replications": spent}
            )
            if is_best:
                experiment.recommend(design, loss)

    def winner(self, race: Elimination) -> tuple[Designs, float]:
        losses = worst_cases(self.experiment, race.pooled)[0]
        return race.designs[race.choice], float(losses[race.choice])

    def _default_batch(self) -> int:
        experiment = self.experiment
        if experiment.noiseless:
            return 1
        # More observations than this gain less than making each one a mean of several.
        observations = experiment.width * (3000 + 700 * self.genes)
        # A statistic's estimate from a small batch is blurred as well as noisy.
        observations //= 6 if experiment.estimators else 1
        limits = zip(experiment.constraints, experiment.statistics[1:], strict=True)
        rates = np.array([min(c.limit, 1 - c.limit) for c, asked in limits if asked.kind == "prob"])
        # An event whose rate is limited should show in a batch, as far as the budget allows.
        to_show = min((3 / rates[rates > 0]).max(initial=1), self.budget / 400 / experiment.width)
        return max(self.budget // observations, int(to_show))
