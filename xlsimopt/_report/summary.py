"""What simulated cells came to, for the terminal and for a sheet."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from scipy.special import stdtrit

from xlsimopt._report.formats import difference, interval_resolution, spell_as
from xlsimopt._study.planning.labels import Shown
from xlsimopt._workbook.layout.page import Page, Value
from xlsimopt._workbook.layout.styles import GREEN
from xlsimopt._workbook.number_formats import (
    decimals_for,
    difference_format,
    fitted_format,
    is_date,
    spell,
)

_HEADERS = ("Mean", "95% low", "95% high", "SD", "Min", "P5", "Median", "P95", "Max")

_QUANTILES = {"min": 0, "p5": 0.05, "p50": 0.5, "p95": 0.95, "max": 1}
_SD = _HEADERS.index("SD")
_MOST_KINDS = 10
_LEGEND = (
    "'95% low' and '95% high' bound the estimate, not single outcomes. Nine outcomes in ten lie "
    "between P5 and P95, the 5th and 95th percentiles."
)


def summarise(column: pd.Series) -> dict[str, Any]:
    """Statistics, with TRUE as 1. None where text or errors occur: skipping those would mislead."""
    if not pd.api.types.is_numeric_dtype(column):
        filled = column.fillna("")
        texts = filled[filled.map(lambda value: isinstance(value, str)).astype(bool)]
        if len(texts):
            counts = texts.value_counts().head(_MOST_KINDS).to_dict()
            blank = dict.fromkeys(["mean", "interval", "sd", *_QUANTILES])
            return {**blank, "not_numbers": len(texts), "commonest": counts}
    values = column.to_numpy(dtype=float)
    # Sums of very large values would overflow.
    scale = 2.0 ** (math.frexp(np.abs(values).max())[1] - 1)
    scaled, count = values / scale, len(values)
    mean = float(scaled[0] + (scaled - scaled[0]).mean()) * scale
    sd = float((scaled - scaled[0]).std(ddof=1)) * scale if count > 1 else math.nan
    half = float(stdtrit(count - 1, 0.975)) * sd / math.sqrt(count) if count > 1 else math.inf
    quantiles = np.quantile(scaled, list(_QUANTILES.values())) * scale
    return {
        "mean": mean,
        "interval": (mean - half, mean + half),
        "sd": sd,
        **dict(zip(_QUANTILES, quantiles.tolist(), strict=True)),
        "not_numbers": 0,
    }


def _statistics(found: Mapping[str, Any]) -> list[float]:
    """A summary's numbers, in the order of _HEADERS."""
    if "estimate" in found:
        return [found["estimate"], *found["interval"]]
    return [found["mean"], *found["interval"], *(found[key] for key in ("sd", *_QUANTILES))]


def spelt_statistics(shown: Shown, found: Mapping[str, Any]) -> list[str]:
    """As plain numbers, but for dates and times, whose serial numbers say nothing."""
    numbers = _statistics(found)
    decimals = decimals_for(numbers, interval_resolution(found["interval"]))

    def spelt(at: int, number: float) -> str:
        if is_date(shown.number_format):
            return spell_as(difference(shown) if at == _SD else shown, number, decimals)
        return spell(number, decimals)

    return [spelt(at, n) if math.isfinite(n) else "" for at, n in enumerate(numbers)]


def by_kind(summaries: Mapping[Any, Mapping[str, Any]]) -> list[tuple[Sequence[str], dict]]:
    """The headers and rows of a table of whole cells, and of a table of single statistics."""
    tables = [
        (headers, {key: found for key, found in summaries.items() if first in found})
        for first, headers in (("mean", _HEADERS), ("estimate", ("Estimate", *_HEADERS[1:3])))
    ]
    return [(headers, rows) for headers, rows in tables if rows]


def why_no_mean(name: str, found: Mapping[str, Any]) -> str:
    what = "value" if "estimate" in found else "mean"
    kinds = ", ".join(f"{text or 'blank'} in {n:,}" for text, n in found["commonest"].items())
    return (
        f"{name} has no {what}: it is blank, text or an error in "
        f"{found['not_numbers']:,} replications ({kinds})."
    )


def draw_summary(
    workbook: Workbook,
    name: str,
    outputs: Mapping[Shown, Mapping[str, Any]],
    warnings: Sequence[str],
    notes: Sequence[str],
    title: str | None = None,
) -> None:
    page = Page(workbook, name, [28, 14] + [11] * len(_HEADERS), tab=GREEN)
    page.paragraph(title or "The model at its present values", "title")
    page.paragraph(" ".join(warnings), "warning" if warnings else "caption")
    for headers, rows in by_kind(outputs):
        right = [Value(text, "header", align="right") for text in headers]
        page.row([Value("Output", "header"), Value("Cell", "header"), *right])
        for shown, found in rows.items():
            page.row([Value(shown.label), Value(str(shown.cell), "quiet"), *_cells(shown, found)])
        page.skip()
    for note in (_LEGEND, *notes):
        page.paragraph(note, "caption")
    page.finish()


def _cells(shown: Shown, found: Mapping[str, Any]) -> list[Value]:
    if found["not_numbers"]:
        return [Value(why_no_mean(shown.label, found), "warning", span=len(_HEADERS))]
    numbers = _statistics(found)
    source, fineness = shown.number_format, interval_resolution(found["interval"])
    if is_date(source) and "sd" in found:
        codes = [fitted_format(source, numbers[:_SD] + numbers[_SD + 1 :], fineness)] * len(numbers)
        codes[_SD] = fitted_format(difference_format(source), [found["sd"]], fineness)
    else:
        codes = [fitted_format(source, numbers, fineness)] * len(numbers)
    return [Value(n, "body" if i else "answer", codes[i]) for i, n in enumerate(numbers)]
