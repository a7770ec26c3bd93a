"""PIZ's Rinott table: what the second stage takes for each design, whether it was run or not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.constants import koenig_law_constant, rinott_constant
from xlsimopt._methods.selection.first_stage import FirstStage
from xlsimopt._methods.selection.two_stage import sample_sizes
from xlsimopt._simulation.experiment import Experiment

#: Why the two stages were or were not run, for the column `second_stage`.
RUN, NEEDLESS, SCREENED_OUT = "run", "needless after screening", "screened out"
SCREENED_AGAIN, NO_BUDGET, CUT_SHORT = "screened again", "beyond the budget", "cut short"
# For a lax step h can be 0, which the weights would divide by.
_LEAST_H = 0.01


@dataclass(frozen=True)
class Step:
    """An indifference-zone step: to keep the best within `delta` in `keep` of `among` designs."""

    among: int
    keep: int
    n0: int
    confidence: float
    delta: float | None
    outcome: str

    @cached_property
    def h(self) -> float:
        if self.among <= self.keep:
            return 0.0
        return max(koenig_law_constant(self.among, self.keep, self.n0, self.confidence), _LEAST_H)


def rinott_columns(
    experiment: Experiment, stage: FirstStage, variances: Floats, step: Step
) -> dict[str, np.ndarray]:
    """A value for each of the stage's designs, as far as that first stage took them."""
    means, delta = experiment.objective(stage.trial.means), step.delta or 0.0
    columns = {
        "P*": step.confidence,
        "δ": delta,
        "h": step.h,
        "rinott_h": rinott_constant(step.among, step.n0, step.confidence) if step.h else 0.0,
        "S²": variances,
        "batch": stage.batch,
        "required": sample_sizes(variances, step.h, delta, step.n0 + 1).astype(np.int64),
        "used": stage.trial.counts // stage.batch,
        "weight": 1.0,
        "first_mean": means,
        "second_mean": np.nan,
        "weighted_mean": means,
        "kept": False,
        "second_stage": np.array(step.outcome, object),
    }
    return {name: np.full(len(variances), x) for name, x in columns.items()}
