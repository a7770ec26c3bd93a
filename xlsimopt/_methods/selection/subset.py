"""Subset selection alone: which designs of a list might be the best."""

import numpy as np

from xlsimopt._core.notes import Amount, note
from xlsimopt._methods.contract import Conclusion, Method, assurance_of
from xlsimopt._methods.selection.allocation_table import allocation_tables
from xlsimopt._methods.selection.first_stage import batch_for, first_stage
from xlsimopt._methods.selection.indifference_zone import (
    MOST_DESIGNS,
    IndifferenceZoneOptions,
    settle_early,
)
from xlsimopt._methods.selection.screening import screen
from xlsimopt._simulation.experiment import Experiment


def subset(experiment: Experiment, options: IndifferenceZoneOptions) -> Conclusion:
    designs = experiment.space.grid()
    k = len(designs)
    n0 = options.n0 or int(np.clip(experiment.remaining // k // experiment.least_batch, 2, 30))
    batch = options.batch or batch_for(experiment.remaining, k, n0)
    stage = first_stage(experiment, designs, n0, batch, most_batch=batch, common=True)
    if early := settle_early(experiment, stage, n0):
        return early
    assert stage.losses is not None
    delta = options.delta or 0.0
    screening = screen(stage.losses, options.confidence)
    kept = screening.survivors(delta)
    best, gap = int(kept[0]), max(delta, screening.loss_on_keeping(1))
    caveats = [note("subset", kept=len(kept), delta=Amount(delta))] if len(kept) > 1 else []
    conclusion = Conclusion(
        stage.trial,
        best,
        assurance_of(experiment, options.confidence, gap, *caveats),
        allocation_tables(
            experiment,
            stage.trial,
            best,
            confidence=options.confidence,
            paired=stage.losses,
            extra={"in_subset": np.isin(np.arange(k), kept)},
        ),
        {"delta": delta, "confidence": options.confidence, "n0": n0, "batch": stage.batch},
    )
    if len(kept) == k:
        return conclusion.withdraw(note("none_ruled_out"))
    return stage.qualify(conclusion)


METHOD = Method(
    subset,
    "Subset selection: samples a list of designs equally, and marks those that may be the best.",
    IndifferenceZoneOptions,
    most_designs=MOST_DESIGNS,
    crn=True,
    statistics=True,
)
