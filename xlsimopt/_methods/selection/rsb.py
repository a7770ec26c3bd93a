"""Robust selection of the best: one KN race for each design's worst scenario, then one among
the designs (Fan, Hong and Zhang 2013, as Gao and others 2016 describe it)."""

import numpy as np

from xlsimopt._core.notes import note
from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.selection.allocation_table import worst_cases
from xlsimopt._methods.selection.indifference_zone import IndifferenceZoneOptions, default_n0
from xlsimopt._methods.selection.kn import MOST_RACERS, Finish, RacePlan, plan_race
from xlsimopt._simulation.experiment import Experiment, Trial


def rsb(experiment: Experiment, options: IndifferenceZoneOptions) -> Conclusion:
    plan = plan_race(experiment, options, options.n0 or default_n0(experiment, 0.15), layers=2)
    if isinstance(plan, Conclusion):
        return plan
    caveats = [note("scenario_zone")] if experiment.width > 1 else []
    return plan.conclude(_two_layers(experiment, plan), *caveats)


def _two_layers(experiment: Experiment, plan: RacePlan) -> Finish:
    trial, m = plan.stage.trial, experiment.width
    by_design = np.arange(len(plan.first)).reshape(-1, m)
    inner = [plan.race(trial, rows, plan.first[rows], for_worst=True) for rows in by_design]
    worst = np.array([finish.row for finish in inner])

    # The second layer needs observations that had no part in choosing the scenarios.
    streams = experiment.new_streams(len(worst), common=True)
    outer = Trial(
        experiment, trial.designs[worst], streams, trial.scenarios[worst], look_ahead=True
    )
    missing = sum(finish.missing or 0 for finish in inner)
    first = None if missing else outer.observe(plan.first.shape[1], batch=plan.stage.batch)
    if first is None:
        means, rows = worst_cases(experiment, trial)
        return Finish(int(rows[np.argmin(means)]), missing + plan.likely_cost(rows))
    finish = plan.race(outer, np.arange(len(worst)), first[0])
    trial.absorb(outer, worst)
    return Finish(int(worst[finish.row]), finish.missing)


METHOD = Method(
    rsb,
    "Robust selection: races each design's scenarios for the worst, then races the designs.",
    IndifferenceZoneOptions,
    most_designs=MOST_RACERS,
    scenarios=True,
    crn=True,
)
