"""A table's columns under the model's labels and in its number formats."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xlsimopt._core.problem.variables import is_number
from xlsimopt._core.result import Answer, set_apart
from xlsimopt._report.formats import VERDICTS, interval_resolution, variable_format
from xlsimopt._report.layouts import Layout
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.number_formats import fitted_format

#: The key of the column that names listed designs. No table has a column so called.
DESIGN_NAMES = ""

_HEADERS = {"low": "95% low", "high": "95% high", "rinott_h": "Rinott's h", "p_value": "p-value"}


@dataclass(frozen=True)
class Column:
    header: str
    values: list[Any]
    number_format: str
    source_format: str = "General"
    is_variable: bool = False


def columns_of(
    frame: pd.DataFrame, layout: Layout, plan: Plan, answer: Answer
) -> dict[str, Column]:
    # A variable that shares its name with one of the table's own columns has a suffix.
    variables = {
        set_apart(v.name) if set_apart(v.name) in frame else v.name: v
        for v in plan.problem.variables
    }
    labels = Counter(shown.label for shown in plan.variables.values())
    columns = {}
    for name in frame:
        values = [_plain(value) for value in frame[name].tolist()]
        if name in variables:
            shown = plan.variables[variables[name].name]
            code = variable_format(plan, variables[name], values)
            header = shown.label if labels[shown.label] == 1 else f"{shown.label} ({shown.cell})"
            columns[name] = Column(header, values, code, shown.number_format, is_variable=True)
        else:
            header, source, resolution = _meaning(name, frame, layout, plan, answer)
            values = _worded(name, values, layout, plan)
            columns[name] = Column(
                header, values, fitted_format(source, values, resolution), source
            )
    if any(plan.design_names) and variables.keys() <= columns.keys():
        designs = zip(*(columns[name].values for name in variables), strict=True)
        names = [plan.design_name(dict(zip(plan.variables, d, strict=True))) for d in designs]
        return {DESIGN_NAMES: Column("Name", names, "General"), **columns}
    return columns


def _meaning(
    name: str, frame: pd.DataFrame, layout: Layout, plan: Plan, answer: Answer
) -> tuple[str, str, float]:
    """A column's header, the format of the cell whose units it is in, and how fine it should be."""
    if name in plan.scenario_inputs:
        return name, plan.scenario_inputs[name].number_format, math.inf
    if name in ("limit", "reached") and "reached" in frame and plan.sweep:
        swept = plan.problem.constraints[plan.sweep.places[0]]
        return _header(name), plan.outputs[swept.output].number_format, math.inf
    if name in layout.objective_columns:
        header = _header(name.replace("mean", "estimate") if plan.objective.of else name)
        return header, plan.objective.number_format, interval_resolution(answer.estimate.interval)
    fineness = {found.name: interval_resolution(found.interval) for found in answer.constraints}
    for output, resolution in fineness.items():
        if name == f"mean of {output}":
            return plan.outputs[output].label, plan.outputs[output].number_format, resolution
    if "output" in frame and fineness:
        # A row for each constraint, each in units of its own.
        formats = {plan.outputs[output].number_format for output in fineness}
        shared = formats.pop() if len(formats) == 1 else "General"
        return _header(name), shared, min(fineness.values())
    return _header(name), "General", math.inf


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or (is_number(value) and math.isnan(value)):
        return None
    return value if isinstance(value, str | bool | int | float) else str(value)


def _worded(name: str, values: list[Any], layout: Layout, plan: Plan) -> list[Any]:
    if cells := {"variable": plan.variables, "output": plan.outputs}.get(name):
        return [cells[value].label if value in cells else value for value in values]
    if name in ("constraints", "verdict"):
        return [VERDICTS.get(value, value) for value in values]
    if layout.plot and name in (layout.plot.x, *layout.plot.y):
        # A chart would draw the sign for infinity as zero.
        values = [None if is_number(value) and math.isinf(value) else value for value in values]
    return [("no", "yes")[value] if isinstance(value, bool) else value for value in values]


def _header(name: str) -> str:
    """Words get a capital. Symbols stay as they are."""
    if name in _HEADERS:
        return _HEADERS[name]
    words = re.sub(r"\bsd$", "SD", name.replace("_", " "))
    return words[0].upper() + words[1:] if words[:2].isalpha() and words[1:] else words
