"""The tables of a procedure that compared a list of designs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xlsimopt._core.stats import Floats, Indices
from xlsimopt._core.stats.comparisons import (
    behind_best_other,
    bonferroni_intervals,
    widening_for_pairing,
)
from xlsimopt._methods.contract import Table
from xlsimopt._simulation.experiment import Experiment, Trial


def worst_cases(experiment: Experiment, trial: Trial) -> tuple[Floats, Indices]:
    """Each design's largest mean loss among its scenarios, and the row that has it."""
    width = experiment.width
    seen = np.where(trial.counts > 0, trial.means, -np.inf).reshape(-1, width)
    rows = np.arange(0, len(trial.counts), width) + seen.argmax(axis=1)
    # A design counts only once all its scenarios were seen, unless none got that far.
    whole = trial.counts.reshape(-1, width).all(axis=1)
    return np.where(whole | ~whole.any(), trial.means[rows], np.inf), rows


def allocation_tables(
    experiment: Experiment,
    trial: Trial,
    best: int,
    *,
    confidence: float = 0.95,
    intervals: tuple[Floats, Floats] | None = None,
    paired: Floats | None = None,
    extra: Mapping[str, Any] | None = None,
) -> dict[str, Table]:
    """`best` numbers a design. `intervals` are exact ones, where the procedure has them.

    A procedure that allows common random numbers gives some observations by row as `paired`.
    """
    means, rows = worst_cases(experiment, trial)
    k, width = len(rows), experiment.width
    counts = trial.counts[rows]
    errors = trial.standard_errors[rows] * widening(experiment, paired)
    low, high = intervals or bonferroni_intervals(
        means, errors, counts, confidence, (k - 1) * width
    )
    seen = np.isfinite(means)
    behind = np.full(k, np.nan)
    behind[seen] = behind_best_other(means[seen])
    columns: dict[str, Any] = {
        "mean": np.where(seen, experiment.objective(means), np.nan),
        "sd": np.where(counts > 1, np.sqrt(trial.variances[rows]), np.nan),
        "replications": trial.counts.reshape(k, width).sum(axis=1),
        "behind": behind,
        "behind_low": low,
        "behind_high": high,
        **_constraint_means(experiment, trial),
        **(extra or {}),
        "selected": np.arange(k) == best,
    }
    numbers = np.arange(1, k + 1)
    kind = "worst_cases" if experiment.scenarios else "allocation"
    table = Table(kind, confidence=confidence, exact=intervals is not None)
    if not experiment.scenarios:
        return {kind: table.add({"design": numbers}, trial.designs, columns)}

    names = np.array(experiment.scenarios, dtype=object)[trial.scenarios]
    by_scenario = {
        "scenario": names,
        "mean": np.where(trial.counts > 0, experiment.objective(trial.means), np.nan),
        "sd": np.where(trial.counts > 1, np.sqrt(trial.variances), np.nan),
        "replications": trial.counts,
        "worst": np.isin(np.arange(k * width), rows),
    }
    return {
        kind: table.add(
            {"design": numbers}, trial.designs[rows], {"scenario": names[rows]} | columns
        ),
        "allocation": Table("allocation_by_scenario").add(
            {"design": np.repeat(numbers, width)}, trial.designs, by_scenario
        ),
    }


def widening(experiment: Experiment, paired: Floats | None) -> float:
    return widening_for_pairing(paired) if experiment.crn and paired is not None else 1.0


def _constraint_means(experiment: Experiment, trial: Trial) -> dict[str, Floats]:
    """For each design, in the scenario that is worst for that constraint."""
    columns = {}
    for output, constraint in enumerate(experiment.constraints, start=1):
        worst = trial.all_means[output].reshape(-1, experiment.width).max(axis=1)
        means = np.where(np.isfinite(worst), experiment.signs[output] * worst, np.nan)
        columns[f"mean of {constraint.output}"] = means
    return columns
