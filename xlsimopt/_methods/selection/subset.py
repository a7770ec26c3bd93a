"""Subset selection alone: which designs of a list might be the best."""

import numpy as np

from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.selection.allocation_table import allocation_tables
from xlsimopt._methods.selection.claims import assured, good_selection, near_best
from xlsimopt._methods.selection.common import MOST_DESIGNS, IndifferenceZoneOptions, settle_early
from xlsimopt._methods.selection.first_stage import batch_for, first_stage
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
    kept = screen(stage.losses, options.confidence).survivors(delta)
    best = int(kept[0])
    if len(kept) == 1:
        guarantee = good_selection(k, delta, options.confidence)
    else:
        guarantee = assured(
            options.confidence,
            f"one of the {len(kept):,} designs marked in the allocation table is "
            f"{near_best(delta)} of the {k:,} compared",
        )
    conclusion = Conclusion(
        stage.trial,
        best,
        guarantee,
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
        return conclusion.withdraw("no design could be ruled out. Raise the budget.")
    return stage.qualify(conclusion)


METHOD = Method(
    subset,
    "Subset selection: samples a list of designs equally, and marks those that may be the best.",
    IndifferenceZoneOptions,
    most_designs=MOST_DESIGNS,
    crn=True,
    statistics=True,
)
