"""A copy of the user's workbook with the report in it."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile

from lxml.etree import XMLSyntaxError

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.result import Result
from xlsimopt._report.render import SELECTION, render, sheet_titles
from xlsimopt._report.selection_sheet import Circumstances
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.package.graft import free_name, graft, package_of
from xlsimopt._workbook.package.parts import Package
from xlsimopt._workbook.package.sheets import Sheets
from xlsimopt._workbook.package.values import set_values

_DAMAGE = (OSError, BadZipFile, zlib.error, XMLSyntaxError, LookupError, ValueError, RuntimeError)


class ResultsFile:
    """Looks into the workbook now, so that a fault shows before the run."""

    def __init__(self, book: Path, plan: Plan, *, apply: bool, name: str = "") -> None:
        self._book, self._apply, self._name = book, apply, name or book.name
        with self._copying():
            self._content = plan.content
            sheets = Sheets(Package(self._content))
            styles = sheets.package.related(sheets.part, "styles")
            if styles and styles.part in sheets.package:
                sheets.package.view(styles.part)
            if apply:
                set_values(sheets, {shown.cell: 0 for shown in plan.variables.values()})
            self.extension = sheets.extension

    def build(self, plan: Plan, result: Result) -> tuple[bytes, list[str]]:
        """The copy, and notes on what was done to it."""
        with self._copying():
            sheets = Sheets(Package(self._content))
            earlier = sheets.marked()
            names = sheet_names(result, {s.name for s in sheets.all() if s not in earlier})
            in_use = sheets.referred_to(earlier)
            notes = self._put_best(sheets, plan, result) if self._apply else []
            spent = [sheet for sheet in earlier if sheet.name not in names.values()]
            for sheet in earlier:
                if sheet in in_use:
                    sheets.recalculate_on_load()
                    notes.append(in_use_note(sheet.name, kept=sheet in spent))
            about = Circumstances(self._name, notes)
            graft(render(plan, result, names, about), sheets)
            for sheet in spent:
                if sheet not in in_use:
                    sheets.remove(sheet.name)
            sheets.open_at(names[SELECTION])
            return sheets.package.to_bytes(), notes

    def report_alone(self, plan: Plan, result: Result) -> bytes:
        """The report with none of the user's sheets, as an .xlsx."""
        about = Circumstances(self._name)
        return package_of(render(plan, result, sheet_names(result, set()), about)).to_bytes()

    def _put_best(self, sheets: Sheets, plan: Plan, result: Result) -> list[str]:
        cells = {name: shown.cell for name, shown in plan.variables.items()}
        set_values(sheets, {cells[name]: value for name, value in result.best.items()})
        return [
            "The best values are in this copy's decision cells, in place of what those held. Other "
            "cells show their old values until the workbook is recalculated, which Excel does on "
            "opening it for editing (in LibreOffice, press Ctrl+Shift+F9)."
        ]

    @contextmanager
    def _copying(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise XlsimoptError(
                f"{self._book} cannot be copied, as a part of it is damaged ({error}). "
                "Open it in Excel, let Excel repair it and save it again."
            ) from error


def sheet_names(result: Result, taken: set[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for table, title in sheet_titles(result).items():
        names[table] = free_name(title, taken | set(names.values()))
    return names


def in_use_note(sheet: str, *, kept: bool) -> str:
    if kept:
        return f"The sheet '{sheet}' is from an earlier run, and was kept as it is referred to."
    return f"The sheet '{sheet}' is new. Check the formulas and charts that refer to it."
