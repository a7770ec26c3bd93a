"""What xlsimopt makes of a workbook, before any run. None of the workbook's code is run."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from xlsimopt._formula.audit import Audit, formula_cells
from xlsimopt._formula.engine import Engine
from xlsimopt._study.typed.study import Study
from xlsimopt._tasks.check import formulas, model
from xlsimopt._tasks.check.report import Report
from xlsimopt._workbook.reading.book import open_workbook

__all__ = ["Report", "check"]


def check(
    path: str | PathLike[str], overrides: Study | None = None, outputs: Sequence[str] = ()
) -> Report:
    """`overrides` lie over the SimOpt sheet, and `outputs` are cells to look at without a study."""
    # Nothing is started here, so the permission only lets the study be read to its end.
    book, source = open_workbook(path, allow_code=True)
    engine = Engine(book)
    report = Report(f"Check of {Path(path).name}")
    findings = Audit(engine).findings(formula_cells(book))
    model.describe(report, engine, source, overrides or Study(), outputs)
    formulas.describe(report, book, findings)
    return report
