"""A run's tables, as DataFrames."""

from typing import Any

import numpy as np
import pandas as pd

from xlsimopt._core.problem.space import Space
from xlsimopt._core.result import set_apart, tabulated
from xlsimopt._methods.confirmation.fresh_sample import Judgement
from xlsimopt._methods.contract import Conclusion, Table
from xlsimopt._simulation.experiment import Experiment


def all_tables(
    experiment: Experiment, conclusion: Conclusion, found: Judgement
) -> dict[str, Table]:
    """The method's own tables, among those that every run has."""
    best, estimate = conclusion.design[None], found.estimate
    answer = {"estimate": estimate.value, "low": estimate.low, "high": estimate.high}
    tables = {kind: Table(kind) for kind in ("selection", "constraints")}
    tables["selection"].add({}, best, answer)
    for constraint, at in zip(experiment.problem.constraints, found.constraints, strict=True):
        low, high = at.interval
        tables["constraints"].add(
            {"output": at.name, "relation": at.relation, "limit": constraint.limit},
            None,
            {"estimate": at.estimate, "low": low, "high": high, "verdict": tabulated(at.verdict)},
        )
    tables |= conclusion.tables
    tables["progress"] = progress = Table("progress")
    if earlier := [point for point in experiment.history if point[0] < experiment.used]:
        used, designs, losses = map(np.array, zip(*earlier, strict=True))
        progress.add({"replications": used}, designs, {"estimate": experiment.objective(losses)})
    progress.add({"replications": experiment.used}, best, {"estimate": estimate.value})
    return {name: table for name, table in tables.items() if table.blocks}


def to_frame(table: Table, space: Space) -> pd.DataFrame:
    parts: dict[str, list[np.ndarray]] = {}
    for before, designs, after in table.blocks:
        variables = {} if designs is None else space.columns(designs)
        # A variable may share its name with one of the table's own columns.
        clashes = variables.keys() & (before.keys() | after.keys())
        columns: dict[str, Any] = (
            before
            | {set_apart(name) if name in clashes else name: v for name, v in variables.items()}
            | after
        )
        length = max((len(v) for v in columns.values() if np.ndim(v)), default=1)
        for name, values in columns.items():
            parts.setdefault(name, []).append(np.broadcast_to(values, length))
    return pd.DataFrame({name: np.concatenate(blocks) for name, blocks in parts.items()})
