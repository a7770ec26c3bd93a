"""All the sheets of a report, in a workbook of their own."""

import re
from collections.abc import Mapping
from dataclasses import replace

from openpyxl import Workbook

from xlsimopt._core.result import Layout, Result
from xlsimopt._report import risk_sheet
from xlsimopt._report.selection_sheet import Circumstances, draw_selection
from xlsimopt._report.table_sheet import PROGRESS, TableSheet
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.layout.page import blank_workbook

SELECTION = "selection"
#: These come before the tables of how the method went about it.
_FOR_DECIDING = (risk_sheet.RISK, "frontier", "robustness", "scenarios", "fits")
#: These are shown on another table's sheet.
_SHEETLESS = ("constraints", *risk_sheet.TABLES[1:])


def sheet_titles(result: Result) -> dict[str, str]:
    """The sheet's title for each table, in the order of the tabs."""
    others = [
        t for t in result.tables if t not in (SELECTION, PROGRESS, *_FOR_DECIDING, *_SHEETLESS)
    ]
    tables = [table for table in (*_FOR_DECIDING, *others, PROGRESS) if table in result.tables]
    return {SELECTION: "Selection", **{table: _layout(result, table).title for table in tables}}


def render(plan: Plan, result: Result, names: Mapping[str, str], about: Circumstances) -> Workbook:
    """The report, with each table's sheet called as `names` says."""
    workbook, chart = blank_workbook(date_1904=plan.objective.date_1904), None
    for table, name in names.items():
        if table == risk_sheet.RISK:
            caption, shown = _layout(result, table).caption, plan.objective.of or plan.objective
            risk_sheet.draw_risk(workbook, name, result.tables, shown, caption, "Best values")
        elif table != SELECTION:
            sheet = TableSheet(table, _worded(plan, result, table), plan, result)
            sheet.draw(workbook, name)
            chart = sheet.chart() if table == PROGRESS else chart
    draw_selection(workbook, names[SELECTION], plan, result, about, chart)
    workbook.move_sheet(names[SELECTION], 1 - len(names))
    return workbook


def _worded(plan: Plan, result: Result, table: str) -> Layout:
    """The methods' captions speak of means, whatever the statistic."""
    layout = _layout(result, table)
    if plan.objective.of is None or table in _FOR_DECIDING:
        return layout
    return replace(layout, caption=re.sub(r"\bmean\b", "estimate", layout.caption))


def _layout(result: Result, table: str) -> Layout:
    return result._layouts.get(table) or Layout(table.replace("_", " ").capitalize(), "")
