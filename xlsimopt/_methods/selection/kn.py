"""Kim and Nelson's (2001) fully sequential selection of the best."""

import numpy as np

from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.selection.indifference_zone import IndifferenceZoneOptions, default_n0
from xlsimopt._methods.selection.race import MOST_RACERS
from xlsimopt._methods.selection.race_plan import plan_race
from xlsimopt._simulation.experiment import Experiment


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
