"""The Comparison sheet: how each method scored, a chart of the differences, and every run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from openpyxl import Workbook

from xlsimopt._report import charts
from xlsimopt._report.formats import variable_format
from xlsimopt._report.wording import VERDICTS
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.layout.page import Page, Value, blank_workbook
from xlsimopt._workbook.layout.styles import GREEN
from xlsimopt._workbook.number_formats import difference_format, fitted_format, is_date
from xlsimopt._workbook.package.graft import free_name, package_of, with_sheets

_TITLE = "Comparison"
_WIDTHS = [26, 14, 14, 14, 14, 14, 16, 14, 14]
_MOST_VARIABLES = 40
_MOST_RUNS = 1000
EXPLANATION = (
    "Behind is how far a method's mean score trails the leader's. The margins (±) hold for all "
    "methods at once with about 95% confidence, and cover the luck of the seeds and of the scoring."
)


@dataclass(frozen=True)
class ComparisonReport:
    plan: Plan
    #: A row for each method, the leader first, and a row for each run.
    methods: pd.DataFrame
    runs: pd.DataFrame
    conclusion: str
    #: How the methods were run and scored.
    procedure: str
    alarms: Sequence[str]
    notes: Sequence[str]

    @property
    def resolution(self) -> float:
        """Two digits of the least difference between methods that is worth reading."""
        sizes = self.methods[["behind", "margin"]].abs().max(axis=1)
        floor = 1e-7 * self.methods["mean"].abs().max()
        return float(min((max(size / 10, floor) for size in sizes if size), default=math.inf))

    def added_to(self, content: bytes) -> bytes:
        """The workbook with the sheet, in the place of one from an earlier comparison."""
        return with_sheets(content, lambda taken: self._render(free_name(_TITLE, taken)))

    def alone(self) -> bytes:
        return package_of(self._render(_TITLE)).to_bytes()

    def _render(self, name: str) -> Workbook:
        workbook = blank_workbook(date_1904=self.plan.objective.date_1904)
        page = Page(workbook, name, _WIDTHS, tab=GREEN)
        goal = "maximise" if self.plan.problem.sense == "max" else "minimise"
        page.paragraph(f"Methods compared, to {goal} {self.plan.objective.phrase}", "title")
        page.paragraph(self.conclusion)
        page.paragraph(" ".join(self.alarms), "warning" if self.alarms else "caption")
        scores = [*self.runs["score"], *self.methods["mean"]]
        code = fitted_format(self.plan.objective.number_format, scores, self.resolution)
        first_row = self._draw_methods(page, code)
        page.paragraph(f"{self.procedure} {EXPLANATION}", "caption")
        for note in self.notes:
            page.paragraph(f"• {note}")
        if self.methods["behind"].any():
            page.skip()
            page.place(self._chart(name, first_row), page.leave_room_for_chart(), len(_WIDTHS))
        self._draw_runs(page, code)
        page.finish()
        return workbook

    def _draw_methods(self, page: Page, code: str) -> int:
        """Returns the number of the leader's row."""
        gaps = [*self.methods["behind"], *self.methods["margin"]]
        dated = is_date(source := self.plan.objective.number_format)
        gap_code = (
            fitted_format(difference_format(source), gaps, self.resolution) if dated else code
        )
        limited = bool(self.plan.problem.constraints)
        numbers = ("Mean score", "Best run", "Worst run", "Behind", "±")
        ends = ("Replications", "Seconds", *(("Met", "Too close", "Not met") if limited else ()))
        first_row = 1 + _header(page, numbers, "Verdict", ends)
        for at, row in enumerate(self.methods.to_dict("records")):
            look = "body" if at else "answer"
            # A chart would draw the sign for infinity as zero.
            row["margin"] = row["margin"] if math.isfinite(row["margin"]) else None
            counts = (row[key] for key in ("met", "unclear", "violated") if limited)
            page.row(
                [
                    Value(row["method"], look),
                    *(Value(row[key], look, code) for key in ("mean", "best", "worst")),
                    *(Value(row[key], look, gap_code) for key in ("behind", "margin")),
                    Value(row["verdict"], look, align="center"),
                    Value(row["replications"], look, "#,##0"),
                    Value(row["seconds"], look, "#,##0.00"),
                    *(Value(count, look) for count in counts),
                ]
            )
        return first_row

    def _chart(self, name: str, first_row: int) -> Any:
        objective = self.plan.objective
        units = difference_format(objective.number_format)
        columns = (
            charts.Source(
                name, column, first_row, key.capitalize(), self.methods[key].tolist(), units
            )
            for column, key in ((1, "method"), (5, "behind"), (6, "margin"))
        )
        titles = charts.Titles(
            "Behind the leader, with the margin of noise", "Method", objective.label
        )
        return charts.bars_with_margins(titles, *columns)

    def _draw_runs(self, page: Page, code: str) -> None:
        plan, runs = self.plan, self.runs[:_MOST_RUNS]
        variables = plan.problem.variables[:_MOST_VARIABLES]
        page.heading("Every run")
        if len(runs) < len(self.runs) or len(variables) < len(plan.problem.variables):
            page.paragraph(
                f"At most {_MOST_RUNS:,} runs and {_MOST_VARIABLES} variables are shown. "
                "--json gives them all.",
                "caption",
            )
        labels = [plan.variables[variable.name].label for variable in variables]
        _header(page, ("Seed", "Score"), "Constraints" if plan.problem.constraints else "", labels)
        codes = [variable_format(plan, v, [b[v.name] for b in runs["best"]]) for v in variables]
        for row in runs.to_dict("records"):
            look = "warning" if row["constraints"] == "violated" else "body"
            verdict = Value(VERDICTS[row["constraints"]], look, align="center")
            values = zip((row["best"][v.name] for v in variables), codes, strict=True)
            page.row(
                [
                    Value(row["method"]),
                    # As text, since a cell would round a long seed.
                    Value(str(row["seed"]), "quiet", align="right"),
                    Value(row["score"], "body", code),
                    *([verdict] if plan.problem.constraints else []),
                    *(Value(value, "body", shown, align="right") for value, shown in values),
                ]
            )


def _header(page: Page, numbers: Sequence[str], words: str, more: Sequence[str]) -> int:
    before, after = ([Value(t, "header", align="right") for t in part] for part in (numbers, more))
    middle = [Value(words, "header", align="center")] if words else []
    return page.row([Value("Method", "header"), *before, *middle, *after])
