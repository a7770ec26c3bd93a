"""From what a response returns to the losses that methods see."""

from collections.abc import Mapping

import numpy as np

from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.problem.statistic import Statistic
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.estimators import estimator_of, per_replication


class Outputs:
    """The objective first, then one for each constraint that is not exact."""

    def __init__(self, problem: Problem) -> None:
        self.constraints = [limit for limit in problem.constraints if limit.rule is None]
        texts = problem.objective, *(constraint.output for constraint in self.constraints)
        self.statistics = [Statistic.parse(text) for text in texts]
        negated = [problem.sense == "max", *(c.relation == ">=" for c in self.constraints)]
        self.signs = np.where(negated, -1.0, 1.0)
        #: For the outputs of which no mean is asked, by their place.
        self.estimators = {
            at: estimator_of(statistic, self.signs[at])
            for at, statistic in enumerate(self.statistics)
            if not statistic.is_a_mean
        }

    def __len__(self) -> int:
        return len(self.signs)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(statistic.output for statistic in self.statistics))

    def losses(self, returned: Mapping[str, Floats]) -> Floats:
        rows = [per_replication(one, returned[one.output]) for one in self.statistics]
        return np.array(rows, dtype=float) * self.signs[:, None]
