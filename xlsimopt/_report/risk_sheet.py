"""The Risk profile sheet: a histogram, percentiles, the chance of loss and a tornado chart."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.worksheet.pagebreak import Break

from xlsimopt._core.problem.variables import is_number
from xlsimopt._report import charts
from xlsimopt._report.charts import Source, Titles
from xlsimopt._report.formats import interval_resolution, spell_as
from xlsimopt._study.planning.labels import Shown
from xlsimopt._workbook.layout.page import Page, Value
from xlsimopt._workbook.layout.styles import NAVY
from xlsimopt._workbook.number_formats import (
    decimals_for,
    difference_format,
    fitted_format,
    is_date,
)

#: The tables that the sheet shows. It goes by the first one's name.
TABLES = ("risk", "histogram", "tornado")
RISK = TABLES[0]

_WIDTHS = [32, 15, 13, 13, 15, 13, 13]
_PERCENT = "0.0%"


def draw_risk(
    workbook: Workbook,
    name: str,
    tables: Mapping[str, pd.DataFrame],
    shown: Shown,
    caption: str,
    subject: str,
) -> None:
    """`subject` says whose outcomes they are, such as "Best values"."""
    page = Page(workbook, name, _WIDTHS, tab=NAVY)
    page.paragraph(f"Risk profile of {shown.label}", "title")
    page.paragraph(caption, "caption")
    page.skip()
    histogram_room = page.leave_room_for_chart()
    _statistics(page, tables["risk"], shown, subject)
    page.sheet.row_breaks.append(Break(id=page.next_row))
    page.heading("The random inputs that matter")
    if len(tables["tornado"]):
        _tornado(page, tables["tornado"], shown)
    else:
        page.paragraph(
            "No single random cell moves the mean by more than noise could. Draws in data tables "
            "and macros are not looked at.",
            "caption",
        )
    page.place(_histogram(page, tables["histogram"], shown, subject), histogram_room, len(_WIDTHS))
    page.finish()


def _header(page: Page, first: str, *others: str) -> int:
    """Returns the number of the table's first row."""
    headers = [Value(text, "header", align="right") for text in others]
    return page.row([Value(first, "header"), *headers]) + 1


def _statistics(page: Page, table: pd.DataFrame, shown: Shown, subject: str) -> None:
    page.skip()
    subjects = [subject, "Present values"][: 1 + ("present_estimate" in table)]
    _header(page, "Statistic", *(text for who in subjects for text in (who, "95% low", "95% high")))
    rows = table.to_numpy().tolist()
    fineness = interval_resolution(rows[0][2:4])
    amounts = [number for label, *numbers in rows if "Chance" not in label for number in numbers]
    for label, *numbers in rows:
        source = shown.number_format
        source = difference_format(source) if "deviation" in label else source
        code = fitted_format(source, numbers if is_date(shown.number_format) else amounts, fineness)
        code = "0.00%" if "Chance" in label else code
        cells = (
            Value(number, "quiet" if at % 3 else "body" if at else "answer", code)
            for at, number in enumerate(numbers)
        )
        page.row([Value(label), *cells])
    page.paragraph(
        "'95% low' and '95% high' bound each estimate, not single outcomes. One outcome in ten is "
        "below the 10th percentile. CVaR is the average of the outcomes that its label names.",
        "caption",
    )


def _tornado(page: Page, table: pd.DataFrame, shown: Shown) -> None:
    page.paragraph(
        "How far the mean moves in the replications where one input is in its lowest, or its "
        "highest, tenth. An input that is correlated with another shows that one's effect too.",
        "caption",
    )
    room = page.leave_room_for_chart(9 + len(table))
    page.skip()
    changes = {"change_when_low": "Change when low", "change_when_high": "Change when high"}
    first = _header(page, "Input", "Cell", "Value when low", "Value when high", *changes.values())
    source = difference_format(shown.number_format)
    moves = table[list(changes)].to_numpy().ravel().tolist()
    code = fitted_format(source, moves, max(map(abs, moves)) / 100)
    for row in table.to_dict("records"):
        ends = [row["low_input"], row["high_input"]]
        gap = abs(ends[1] - ends[0]) if all(map(is_number, ends)) else math.inf
        own = fitted_format(table.attrs["formats"][row["cell"]], ends, gap / 100)
        page.row(
            [
                Value(row["input"]),
                Value(row["cell"], "quiet", align="right"),
                *(Value(end, "body", own, align="right") for end in ends),
                *(Value(row[key], "body", code) for key in changes),
            ]
        )
    name = page.sheet.title
    inputs = Source(name, 1, first, "Input", table["input"].tolist())
    low, high = (
        Source(name, column, first, header, table[key].tolist(), source)
        for column, header, key in zip((5, 6), ("Input low", "Input high"), changes, strict=True)
    )
    titles = Titles(f"What moves {shown.label} most", "Random input", "Change in the mean")
    page.place(charts.tornado(titles, inputs, low, high), room, len(_WIDTHS))


def _histogram(page: Page, table: pd.DataFrame, shown: Shown, subject: str) -> Any:
    page.heading("The histogram's numbers")
    series = {"share": subject, "present_share": "Present values"}
    series = {key: header for key, header in series.items() if key in table}
    binned = bool((table["start"] != table["end"]).any())
    ends = ["Up to"] * binned
    first = _header(page, f"{shown.label} from" if binned else shown.label, *ends, *series.values())
    edges = sorted({*table["start"], *table["end"]})
    decimals = decimals_for(edges, min(pd.Series(edges).diff().dropna(), default=math.inf) / 10)
    labels = []
    for row in table.to_dict("records"):
        start, end = (spell_as(shown, row[key], decimals) for key in ("start", "end"))
        # A bar goes by its start alone, since whole ranges would leave the chart no room.
        if math.isinf(row["start"]):
            start = f"below {end}"
        elif math.isinf(row["end"]):
            start, end = f"{start} or more", ""
        labels.append(start)
        shares = (Value(row[key], "body", _PERCENT) for key in series)
        page.row([Value(start), *[Value(end, align="right")] * binned, *shares])
    name = page.sheet.title
    bars = [
        Source(name, column, first, header, table[key].tolist(), "0%")
        for column, (key, header) in enumerate(series.items(), 2 + binned)
    ]
    axis = f"{shown.label}, from each label up to the next" if binned else shown.label
    titles = Titles("How the outcomes are spread", axis, "Share of outcomes")
    return charts.histogram(titles, Source(name, 1, first, "", labels), bars)
