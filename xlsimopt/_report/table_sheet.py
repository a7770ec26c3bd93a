"""A sheet for any of a result's tables, with its chart."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook

from xlsimopt._core.problem.variables import is_number
from xlsimopt._core.result import Layout, Result
from xlsimopt._report import charts
from xlsimopt._report.charts import Source, Titles
from xlsimopt._report.columns import DESIGN_NAMES, Column, columns_of
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.layout.page import Page, Value
from xlsimopt._workbook.layout.styles import NAVY

PROGRESS = "progress"

_MOST_ROWS = 2000
_MOST_COLUMNS = 250
_MOST_CELLS = 50_000
_TEXT_WIDTH = 90
_COLUMN_WIDTH = 11
_BESIDE_PROGRESS = ("95% low", "95% high", "Present values")
#: What a blank means, in the columns where it would be taken for a fault.
_BLANKS = {"h": "skipped", "rinott_h": "skipped"}


class TableSheet:
    def __init__(self, table: str, layout: Layout, plan: Plan, result: Result) -> None:
        self._table, self._layout, self._plan, self._result = table, layout, plan, result
        self._frame, self._omissions = _capped(result.tables[table], layout, plan)
        self._columns = columns_of(self._frame, layout, plan, result)
        if table == PROGRESS:
            self._columns |= _beside_progress(self._columns["estimate"], result)
        self._chosen = next(iter(_selected(self._frame).tolist()), None)
        self._sources: Mapping[str, Source] = {}

    def draw(self, workbook: Workbook, name: str) -> None:
        count = max(len(self._columns), math.ceil(_TEXT_WIDTH / _COLUMN_WIDTH))
        page = Page(workbook, name, [_COLUMN_WIDTH] * count, tab=NAVY)
        span = page.columns_within(_TEXT_WIDTH)
        page.paragraph(self._layout.title, "title", span=span)
        page.paragraph(" ".join([self._layout.caption, *self._omissions]), "caption", span=span)
        page.skip()
        room = None
        if self._plotted():
            room = page.leave_room_for_chart()
            page.skip()
        else:
            page.sheet.freeze_panes = f"A{page.next_row + 1}"
        self._sources = {
            key: Source(name, index, page.next_row + 1, c.header, c.values, c.source_format)
            for index, (key, c) in enumerate(self._columns.items(), 1)
        }
        self._draw_rows(page)
        if self._frame.empty:
            page.paragraph("This run gave the table no rows.", "caption", span=span)
        if room:
            # Only now are the columns' widths known.
            page.place(self.chart(), room, page.columns_within(_TEXT_WIDTH))
        page.finish()

    def chart(self) -> Any | None:
        """A chart of the sheet's cells once they are drawn, for this sheet or another."""
        spec, plotted = self._layout.chart, self._plotted()
        if spec is None or not plotted:
            return None
        x, ys = self._sources[spec.x], [self._sources[name] for name in plotted]
        x_title = x.header if self._columns[spec.x].is_variable else spec.x_title
        titles = Titles(spec.title, x_title, spec.y_title or self._plan.objective.label)
        if self._table == PROGRESS:
            low, high, present = (self._sources[key] for key in _BESIDE_PROGRESS)
            return charts.progress(titles, x, ys[0], (low, high), present)
        if spec.kind == "line":
            return charts.lines(titles, x, ys)
        if spec.x == "design":
            x = self._sources.get(DESIGN_NAMES, x)
        if len(ys) == 1 and spec.y_title is None:
            return charts.dots(titles, x, ys[0], self._chosen)
        return charts.bars(titles, x, ys)

    def _plotted(self) -> list[str]:
        """The chart's columns that have numbers. One row makes no chart."""
        spec = self._layout.chart
        if spec is None or spec.x not in self._columns or len(self._frame) < 2:
            return []
        present = (name for name in spec.y if name in self._columns)
        return [name for name in present if any(map(is_number, self._columns[name].values))]

    def _draw_rows(self, page: Page) -> None:
        placed = [
            (key, column, *_alignment(column, first=index == 0))
            for index, (key, column) in enumerate(self._columns.items())
        ]
        header = page.row([Value(c.header, "header", align=a, indent=i) for _, c, a, i in placed])
        page.sheet.print_title_rows = f"{header}:{header}"
        for row in range(len(self._frame)):
            look, cells = "answer" if row == self._chosen else "body", []
            for key, column, align, indent in placed:
                content = column.values[row]
                if content is None and key in _BLANKS and not column.is_variable:
                    cells.append(Value(_BLANKS[key], "quiet", align=align))
                else:
                    cells.append(Value(content, look, column.number_format, 1, align, None, indent))
            page.row(cells)


def _beside_progress(estimates: Column, result: Result) -> dict[str, Column]:
    """Cells for the rest of the chart, since LibreOffice draws no series that has none."""
    blank: list[Any] = [None] * (len(estimates.values) - 1)
    low, high = (end if math.isfinite(end) else None for end in result.interval)
    level: list[Any] = [result._present and result._present.estimate] * len(estimates.values)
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
    if layout.chart is not None and layout.chart.kind == "line":
        kept = np.linspace(0, total - 1, rows).round().astype(int)
        which = f"{rows:,} evenly spaced ones"
    else:
        kept = np.r_[: rows // 2, total - rows // 2 : total]
        which = f"the first {rows // 2:,} and the last {rows // 2:,}"
    if len(answer := np.setdiff1d(_selected(frame), kept)):
        kept, which = np.union1d(kept, answer), f"the answer, {which}"
    return frame.iloc[kept], [*omissions, f"Of {total:,} rows, {which} are shown."]
