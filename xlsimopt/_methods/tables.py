"""A run's tables, as DataFrames."""

from typing import Any

import numpy as np
import pandas as pd

from xlsimopt._core.problem.space import Space
from xlsimopt._core.result import Chart, Layout, set_apart
from xlsimopt._methods.confirmation.confirm import Confirmation
from xlsimopt._methods.contract import Conclusion, Table
from xlsimopt._simulation.experiment import Experiment

_SELECTION = Layout(
    "Selection", "The best design found, with a 95% interval.", ("estimate", "low", "high")
)
_PROGRESS = Layout(
    "Progress",
    "The leading design as the run went on. The last row is the reported estimate. Those before it "
    "come from the method's own replications, which flatter the design that they favour, so they "
    "can get worse as they get surer.",
    ("estimate",),
    Chart("line", "Progress of the run", "replications", ("estimate",), "Replications"),
)
_CONSTRAINTS = Layout(
    "Constraints",
    "Each constraint's value at the answer, with a 95% interval. The verdict is a one-sided test "
    "at 95%.",
)


def all_tables(
    experiment: Experiment, conclusion: Conclusion, confirmation: Confirmation
) -> dict[str, Table]:
    """The method's own tables, among those that every run has."""
    low, high = confirmation.interval
    best = conclusion.design[None]
    answer = {"estimate": confirmation.estimate, "low": low, "high": high}
    tables = {"selection": Table(_SELECTION).add({}, best, answer)}
    if confirmation.constraints:
        tables["constraints"] = table = Table(_CONSTRAINTS)
        for at in confirmation.constraints:
            limit = at.constraint
            table.add(
                {"output": limit.output, "relation": limit.relation, "limit": limit.limit},
                None,
                {"estimate": at.estimate, "low": at.interval[0], "high": at.interval[1]}
                | {"verdict": at.verdict},
            )
    tables |= conclusion.tables
    tables["progress"] = progress = Table(_PROGRESS)
    if earlier := [point for point in experiment.history if point[0] < experiment.used]:
        used, designs, losses = map(np.array, zip(*earlier, strict=True))
        progress.add({"replications": used}, designs, {"estimate": experiment.objective(losses)})
    progress.add({"replications": experiment.used}, best, {"estimate": confirmation.estimate})
    return tables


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
