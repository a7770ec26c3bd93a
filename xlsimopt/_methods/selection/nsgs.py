"""Screening, then Rinott's second stage (Nelson, Swann, Goldsman and Song 2001)."""

import numpy as np

from xlsimopt._core.notes import note
from xlsimopt._core.stats import Floats, Indices
from xlsimopt._core.stats.constants import t_quantile
from xlsimopt._methods.contract import Conclusion, Method, assurance_of
from xlsimopt._methods.selection.allocation_table import allocation_tables
from xlsimopt._methods.selection.first_stage import FirstStage, first_stage
from xlsimopt._methods.selection.indifference_zone import (
    MOST_DESIGNS,
    IndifferenceZoneOptions,
    default_n0,
    observe_all,
    settle_early,
)
from xlsimopt._methods.selection.rinott import second_stage
from xlsimopt._simulation.experiment import Experiment


def nsgs(experiment: Experiment, options: IndifferenceZoneOptions) -> Conclusion:
    n0 = options.n0 or default_n0(experiment, 0.3)
    stage = observe_all(experiment, options, n0, share=0.2)
    if early := settle_early(experiment, stage, n0):
        return early
    assert stage.losses is not None
    k, level = len(stage.losses), (1 + options.confidence) / 2
    survivors = _screen(stage.losses, level, options.delta or 0)
    if options.delta:
        conclusion = second_stage(
            experiment, stage, survivors, level, options.delta, n0_may_grow=not options.n0
        )
        best, caveats = conclusion.row, [note("indifference_zone")]
    else:
        conclusion, best = _select_afresh(experiment, stage, survivors, level)
        caveats = []
    delta = conclusion.settings["delta"]
    if conclusion.assurance:
        conclusion.assurance = assurance_of(experiment, options.confidence, delta, *caveats)
    conclusion.settings |= {"confidence": options.confidence, "n0": n0, "batch": stage.batch}
    conclusion.tables |= allocation_tables(
        experiment,
        stage.trial,
        best,
        confidence=options.confidence,
        extra={"survived": np.isin(np.arange(k), survivors)},
    )
    return stage.qualify(conclusion)


def _screen(losses: Floats, confidence: float, delta: float) -> Indices:
    """The designs that no other design beats by more than noise can explain."""
    k, n0 = losses.shape
    means, squared_errors = losses.mean(axis=1), losses.var(axis=1, ddof=1) / n0
    t = t_quantile(1 - confidence ** (1 / (k - 1)), n0 - 1)
    alive = np.ones(k, dtype=bool)
    # A rival with a worse mean and a larger error than another can drop no one that it cannot.
    order = np.argsort(means)
    for rival in order[squared_errors[order] <= np.minimum.accumulate(squared_errors[order])]:
        allowances = t * np.sqrt(squared_errors + squared_errors[rival])
        alive &= means - means[rival] <= np.maximum(allowances - delta, 0)
    return np.flatnonzero(alive)


def _select_afresh(
    experiment: Experiment, stage: FirstStage, survivors: Indices, confidence: float
) -> tuple[Conclusion, int]:
    """A delta fitted to the survivors depends on the data that chose them, so start again."""
    assert stage.losses is not None
    trial, batch, n0 = stage.trial, stage.batch, stage.losses.shape[1]
    if len(survivors) == 1:
        conclusion = second_stage(experiment, stage, survivors, confidence, 0.0)
        return conclusion, conclusion.row
    fresh = first_stage(experiment, trial.designs[survivors], n0, batch, most_batch=batch)
    if fresh.losses is None:
        conclusion = Conclusion(trial, stage.leader, settings={"delta": 0.0})
        conclusion.cut_short(experiment, 2 * len(survivors) * n0 * batch)
        return conclusion, stage.leader
    stage.shape = max(stage.shape, fresh.shape)
    conclusion = second_stage(experiment, fresh, np.arange(len(survivors)), confidence, None)
    trial.absorb(fresh.trial, survivors)
    return conclusion, int(survivors[conclusion.row])


METHOD = Method(
    nsgs,
    "Screens a list of designs, then runs Rinott's second stage on the survivors.",
    IndifferenceZoneOptions,
    most_designs=MOST_DESIGNS,
    statistics=True,
)
