"""Equal allocation, the baseline of the OCBA_R paper."""

from dataclasses import dataclass

from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.selection.fixed_budget import conclude
from xlsimopt._methods.selection.indifference_zone import MOST_DESIGNS, count_rows
from xlsimopt._simulation.experiment import Experiment

_FIRST = 30


@dataclass(frozen=True)
class EqualOptions:
    pass


def equal(experiment: Experiment, options: EqualOptions) -> Conclusion:
    trial = experiment.trial(experiment.space.grid(), common=True)
    each = max(2, experiment.remaining // count_rows(experiment))
    # The first few replications show how the designs move together.
    first = trial.observe(min(each, _FIRST))
    complete = first is not None and trial.extend(
        each - trial.counts, watch=not experiment.scenarios
    )
    paired = None if first is None else first[0]
    return conclude(experiment, trial, {}, complete, paired)


METHOD = Method(
    equal,
    "Shares the budget equally among a list of designs and their scenarios.",
    EqualOptions,
    most_designs=MOST_DESIGNS,
    scenarios=True,
    crn=True,
    statistics=True,
)
