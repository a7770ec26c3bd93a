"""A copy of the user's workbook with a report in it."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile

from lxml.etree import XMLSyntaxError

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.notes import Note, failure, notice
from xlsimopt._formula.address import Cell
from xlsimopt._report.model import Report
from xlsimopt._report.render.sheets import render_sheets, sheet_names
from xlsimopt._workbook.output import spare_name, write_or_rescue
from xlsimopt._workbook.package.graft import graft, package_of
from xlsimopt._workbook.package.parts import Package
from xlsimopt._workbook.package.sheets import Sheets
from xlsimopt._workbook.package.values import set_values

_DAMAGE = (OSError, BadZipFile, zlib.error, XMLSyntaxError, LookupError, ValueError, RuntimeError)


class ResultsFile:
    """Looks into the workbook now, so that a fault shows before the run."""

    def __init__(
        self, book: Path, content: bytes, applied: Mapping[str, Cell] | None = None
    ) -> None:
        """`applied` are the decision cells, by their variables, if they are to get the answer."""
        self._book, self._content, self._applied = book, content, applied or {}
        with self._copying():
            sheets = Sheets(Package(self._content))
            styles = sheets.package.related(sheets.part, "styles")
            if styles and styles.part in sheets.package:
                sheets.package.view(styles.part)
            if self._applied:
                set_values(sheets, dict.fromkeys(self._applied.values(), 0))
            self.extension = sheets.extension

    def build(self, report: Report, *, replaces_all: bool) -> tuple[bytes, Report]:
        """The copy, and the report with notes on what was done to it.

        With `replaces_all`, earlier result sheets go even if the report has none of their name.
        """
        with self._copying():
            sheets, notes = Sheets(Package(self._content)), []
            earlier = sheets.marked()
            taken = {sheet.name for sheet in sheets.all() if sheet not in earlier}
            names = sheet_names(report, taken)
            outdated = [sheet for sheet in earlier if replaces_all or sheet.name in names]
            in_use = sheets.referred_to(outdated)
            if self._applied:
                best = report.data["best"]
                set_values(sheets, {cell: best[name] for name, cell in self._applied.items()})
                notes.append(notice("best_applied"))
            if in_use:
                sheets.recalculate_on_load()
            notes += [
                in_use_note(s.name, kept=s.name not in names) for s in outdated if s in in_use
            ]
            report = report.with_notes(*notes)
            graft(render_sheets(report, taken), sheets)
            for sheet in outdated:
                if sheet.name not in names and sheet not in in_use:
                    sheets.remove(sheet.name)
            sheets.open_at(names[0])
            return sheets.package.to_bytes(), report

    def save(self, report: Report, out: Path, *, replaces_all: bool = False) -> Report:
        """Write the copy, or else the sheets alone. The report then says where, and any fault.

        A run may have taken hours, so nothing that goes wrong here may cost its result.
        """
        try:
            content, report = self.build(report, replaces_all=replaces_all)
        except Exception as error:
            report = report.with_notes(failure("not_added_to_copy", reason=str(error)))
            try:
                content = package_of(render_sheets(report, set())).to_bytes()
            except Exception:
                return report
            report = report.with_notes(failure("saved_alone"))
            out = spare_name(out.with_suffix(".xlsx"))
        written, fault = write_or_rescue(out, content)
        report = report.with_notes(failure("error", reason=fault)) if fault else report
        return report.saved_as(written)

    @contextmanager
    def _copying(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise XlsimoptError(
                f"{self._book} cannot be copied, as a part of it is damaged ({error}). "
                "Open it in Excel, let Excel repair it and save it again."
            ) from error


def in_use_note(sheet: str, *, kept: bool) -> Note:
    if kept:
        return notice("earlier_sheet_kept", sheet=sheet)
    return notice("used_sheet_replaced", sheet=sheet)
