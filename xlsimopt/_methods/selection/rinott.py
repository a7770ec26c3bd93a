"""Rinott's (1978) two-stage selection of the best."""

import numpy as np

from xlsimopt._core.stats import Indices
from xlsimopt._core.stats.comparisons import fixed_width_intervals
from xlsimopt._core.stats.constants import rinott_constant
from xlsimopt._methods.contract import Conclusion, Method, Table, assurance_of
from xlsimopt._methods.selection.allocation_table import allocation_tables
from xlsimopt._methods.selection.first_stage import FirstStage
from xlsimopt._methods.selection.indifference_zone import (
    AMPLE_N0,
    MOST_DESIGNS,
    IndifferenceZoneOptions,
    default_n0,
    observe_all,
    settle_early,
)
from xlsimopt._methods.selection.two_stage import narrowest_delta, sample_sizes
from xlsimopt._simulation.experiment import Experiment


def rinott(experiment: Experiment, options: IndifferenceZoneOptions) -> Conclusion:
    n0 = options.n0 or default_n0(experiment, 0.3)
    stage = observe_all(experiment, options, n0, share=0.05)
    if early := settle_early(experiment, stage, n0):
        return early
    trial = stage.trial
    k = len(trial.designs)
    conclusion = second_stage(
        experiment,
        stage,
        np.arange(k),
        options.confidence,
        options.delta,
        n0_may_grow=not options.n0,
    )
    delta, intervals = conclusion.settings["delta"], None
    if conclusion.assurance:
        intervals = fixed_width_intervals(trial.means, delta)
    conclusion.tables |= allocation_tables(
        experiment, trial, conclusion.row, confidence=options.confidence, intervals=intervals
    )
    return conclusion


def second_stage(
    experiment: Experiment,
    stage: FirstStage,
    rows: Indices,
    confidence: float,
    delta: float | None,
    *,
    n0_may_grow: bool = False,
) -> Conclusion:
    """Select among `rows`, with the constant for all of the first stage's designs."""
    assert stage.losses is not None
    trial, batch = stage.trial, stage.batch
    k, n0 = stage.losses.shape
    h = rinott_constant(k, n0, confidence)
    variances = stage.losses[rows].var(axis=1, ddof=1)
    if delta is None:
        delta = narrowest_delta(variances, h, n0, len(rows) * n0 + experiment.remaining // batch)
    sizes = sample_sizes(variances, h, delta, n0) if len(rows) > 1 else np.array([float(n0)])
    more = (sizes - n0) * batch
    complete = trial.extend(more, rows, watch=True)
    best = int(rows[np.argmin(trial.means[rows])])
    experiment.recommend(trial.designs[best], trial.means[best])
    columns = {
        "P*": confidence,
        "δ": delta,
        "h": h,
        "S²": variances,
        "batch": batch,
        "required": sizes.astype(np.int64),
        "used": trial.counts[rows] // batch,
        "mean": experiment.objective(trial.means[rows]),
        "kept": rows == best,
    }
    conclusion = Conclusion(
        trial,
        best,
        assurance_of(experiment, confidence, delta, designs=k),
        {"rinott": Table("rinott").add({}, trial.designs[rows], columns)},
        {"delta": delta, "confidence": confidence, "n0": n0, "batch": batch},
    )
    if not complete:
        # A larger budget would take a larger first stage, whose constant is much smaller.
        ample = AMPLE_N0 if n0_may_grow else n0
        sizes = sample_sizes(variances, rinott_constant(k, ample, confidence), delta, ample)
        # Its variances would be new ones too. By default it has at most 30% of the budget.
        needed = sizes.sum() * batch if ample == n0 else max(2 * sizes.sum() * batch, 4 * k * ample)
        return conclusion.cut_short(experiment, float(needed - trial.counts[rows].sum()))
    return stage.qualify(conclusion)


METHOD = Method(
    rinott,
    "Rinott's two stages: selects a design within delta of the best of a list.",
    IndifferenceZoneOptions,
    most_designs=MOST_DESIGNS,
    statistics=True,
)
