"""Any of an answer's tables as a section, with the model's labels and formats, and a chart."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from xlsimopt._core.problem.variables import is_number
from xlsimopt._core.result import Answer, set_apart
from xlsimopt._report.formats import VERDICTS, interval_resolution, variable_format
from xlsimopt._report.layouts import Layout, layout_of
from xlsimopt._report.model import GAP, Block, Chart, Section, Series, Table, Text
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.layout.value import Value
from xlsimopt._workbook.number_formats import fitted_format

#: The key of the column that names listed designs. No table has a column so called.
DESIGN_NAMES = ""

_HEADERS = {"low": "95% low", "high": "95% high", "rinott_h": "Rinott's h", "p_value": "p-value"}
_MOST_ROWS = 2000
_MOST_COLUMNS = 250
_MOST_CELLS = 50_000
_COLUMN_WIDTH, _FEWEST_COLUMNS = 11, 9
_BESIDE_PROGRESS = ("95% low", "95% high", "Current values")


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


def table_section(name: str, plan: Plan, answer: Answer) -> Section:
    layout = layout_of(name, plan, answer)
    frame, omissions = _capped(answer.tables[name], layout, plan)
    columns = columns_of(frame, layout, plan, answer)
    if name == "progress":
        columns |= _beside_progress(columns["estimate"], answer)
    chosen = next(iter(_selected(frame).tolist()), None)
    chart = _chart(name, layout, columns, chosen, plan) if len(frame) > 1 else None
    blocks: list[Block] = [
        Text(layout.title, "title"),
        Text(" ".join([layout.caption, *omissions]), "caption"),
        GAP,
        *((chart, GAP) if chart else ()),
        _table(name, columns, chosen),
        *([Text("This run gave the table no rows.", "caption")] if frame.empty else []),
    ]
    return Section(layout.title, [_COLUMN_WIDTH] * max(len(columns), _FEWEST_COLUMNS), blocks)


def whole_table(name: str, plan: Plan, answer: Answer) -> Table:
    """With every row, however many."""
    layout = layout_of(name, plan, answer)
    return _table(name, columns_of(answer.tables[name], layout, plan, answer), None)


def _table(name: str, columns: Mapping[str, Column], chosen: int | None) -> Table:
    header, cells = [], []
    for index, column in enumerate(columns.values()):
        align, indent = _alignment(column, first=index == 0)
        header.append(Value(column.header, "header", align=align, indent=indent))
        code, looks = column.number_format, ("body", "answer")
        cells.append(
            [
                Value(x, looks[row == chosen], code, 1, align, None, indent)
                for row, x in enumerate(column.values)
            ]
        )
    return Table(header, list(zip(*cells, strict=True)), name, is_long=True)


def _chart(
    name: str, layout: Layout, columns: Mapping[str, Column], chosen: int | None, plan: Plan
) -> Chart | None:
    plot = layout.plot
    if plot is None or plot.x not in columns:
        return None
    series = {
        key: Series(at, c.header, c.source_format) for at, (key, c) in enumerate(columns.items())
    }
    ys = [
        series[key] for key in plot.y if key in columns and any(map(is_number, columns[key].values))
    ]
    if not ys:
        return None
    x = series.get(DESIGN_NAMES, series[plot.x]) if plot.x == "design" else series[plot.x]
    x_title = x.header if columns[plot.x].is_variable else plot.x_title
    chart = Chart("bars", plot.title, x_title, plot.y_title or plan.objective.label, name, x, ys)
    if name == "progress":
        return replace(chart, kind="progress", ys=[*ys, *(series[key] for key in _BESIDE_PROGRESS)])
    if plot.kind == "line":
        return replace(chart, kind="lines")
    return replace(chart, kind="dots", chosen=chosen) if plot.y_title is None else chart


def _beside_progress(estimates: Column, answer: Answer) -> dict[str, Column]:
    """Cells for the rest of the chart, since LibreOffice draws no series that has none."""
    blank: list[Any] = [None] * (len(estimates.values) - 1)
    low, high = (end if math.isfinite(end) else None for end in answer.estimate.interval)
    level: list[Any] = [answer.current and answer.current.value] * len(estimates.values)
    columns = zip(_BESIDE_PROGRESS, ([*blank, low], [*blank, high], level), strict=True)
    return {key: replace(estimates, header=key, values=values) for key, values in columns}


def _alignment(column: Column, *, first: bool) -> tuple[str, int]:
    """Words are indented, to stand clear of the numbers before them."""
    words = {value for value in column.values if isinstance(value, str | bool)}
    if not words:
        return "right", 0
    return ("center", 0) if words <= {"yes", "no"} else ("left", int(not first))


def _selected(frame: pd.DataFrame) -> np.ndarray:
    """The place of the answer's row, if the table marks one."""
    marks = frame.get("selected")
    return np.flatnonzero(marks if marks is not None and marks.dtype == bool else [])


def _capped(frame: pd.DataFrame, layout: Layout, plan: Plan) -> tuple[pd.DataFrame, list[str]]:
    omissions = []
    if (excess := frame.shape[1] - _MOST_COLUMNS) > 0:
        omissions.append(f"Only {_MOST_COLUMNS} of the {frame.shape[1]:,} columns are shown.")
        # The last variables go first, so that the estimates after them stay.
        spare = sorted(frame.columns, key=lambda name: name in plan.variables)
        frame = frame.drop(columns=spare[-excess:])
    rows, total = min(_MOST_ROWS, _MOST_CELLS // max(frame.shape[1], 1)), len(frame)
    if total <= rows:
        return frame, omissions
    if layout.plot is not None and layout.plot.kind == "line":
        kept = np.linspace(0, total - 1, rows).round().astype(int)
        which = f"{rows:,} evenly spaced ones"
    else:
        kept = np.r_[: rows // 2, total - rows // 2 : total]
        which = f"the first {rows // 2:,} and the last {rows // 2:,}"
    if len(answer := np.setdiff1d(_selected(frame), kept)):
        kept, which = np.union1d(kept, answer), f"the answer, {which}"
    return frame.iloc[kept], [*omissions, f"Of {total:,} rows, {which} are shown."]
