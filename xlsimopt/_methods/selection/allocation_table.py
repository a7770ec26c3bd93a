"""The tables of a procedure that compared a list of designs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xlsimopt._core.result import Chart, Layout
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.comparisons import (
    behind_best_other,
    bonferroni_intervals,
    widening_for_pairing,
)
from xlsimopt._methods.contract import Table, percent
from xlsimopt._simulation.experiment import Experiment, Trial
from xlsimopt._simulation.experiment.simulator import Indices

_BY_SCENARIO = Layout(
    "Allocation",
    "Each design in each scenario. The replications go where they help the choice most, so some "
    "means are much more precise than others.",
    ("mean", "sd"),
)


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
    layout = _layout(experiment, confidence, exact=intervals is not None)
    if not experiment.scenarios:
        return {"allocation": Table(layout).add({"design": numbers}, trial.designs, columns)}

    names = np.array(experiment.scenarios, dtype=object)[trial.scenarios]
    by_scenario = {
        "scenario": names,
        "mean": np.where(trial.counts > 0, experiment.objective(trial.means), np.nan),
        "sd": np.where(trial.counts > 1, np.sqrt(trial.variances), np.nan),
        "replications": trial.counts,
        "worst": np.isin(np.arange(k * width), rows),
    }
    return {
        "worst_cases": Table(layout).add(
            {"design": numbers}, trial.designs[rows], {"scenario": names[rows]} | columns
        ),
        "allocation": Table(_BY_SCENARIO).add(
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


def _layout(experiment: Experiment, confidence: float, *, exact: bool) -> Layout:
    names, robust = experiment.space.names, bool(experiment.scenarios)
    reading = (
        "A low limit of 0 means that another design is as good. "
        "A high limit of 0 means that none is better."
    )
    if experiment.constraints:
        reading = "They compare the objective alone, so the answer may trail an infeasible design."
    caption = (
        f"{'Each design in its worst scenario' if robust else 'Every design compared'}. Behind is "
        "how far it trails the best of the others. Unless a rare event or a long tail drives the "
        "objective, the limits hold for all designs at once with "
        f"{'at least' if exact else 'about'} {percent(confidence)} confidence. {reading}"
    )
    value = "estimate" if 0 in experiment.estimators else "mean"
    title = f"Worst-case {value} by design" if robust else f"{value.capitalize()} by design"
    x, x_title = (names[0], "Value") if len(names) == 1 else ("design", "Design")
    return Layout(
        "Worst cases" if robust else "Allocation",
        caption,
        ("mean", "sd", "behind", "behind_low", "behind_high"),
        Chart("bar", title, x, ("mean",), x_title),
    )
