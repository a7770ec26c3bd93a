"""Bring rendered sheets into the open workbook, as a run from the command line does to its copy."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from openpyxl import Workbook
from openpyxl.workbook.defined_name import DefinedName

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import unquote_sheet
from xlsimopt._frontends.excel.live_workbook import LiveWorkbook, Snapshot
from xlsimopt._report.model import Report
from xlsimopt._report.render.sheets import render_sheets
from xlsimopt._workbook.package.graft import free_name, package_of
from xlsimopt._workbook.package.parts import Package
from xlsimopt._workbook.package.sheets import MARK, Sheets


class Tabs:
    """The workbook's sheets: which are earlier results, and which of those the user refers to."""

    def __init__(self, snapshot: Snapshot) -> None:
        sheets = require_open_structure(snapshot)
        marked = sheets.marked()
        self.results = {sheet.name for sheet in marked}
        self.in_use = {sheet.name for sheet in sheets.referred_to(marked)}
        self.others = {sheet.name for sheet in sheets.all()} - self.results

    def kept(self, report: Report) -> set[str]:
        """Only the first sheet can be refilled, since a chart cannot move without its sheet."""
        return self.in_use - {free_name(report.sections[0].title, self.others)}


def require_open_structure(snapshot: Snapshot) -> Sheets:
    sheets = Sheets(Package(snapshot.path.read_bytes()))
    if sheets.structure_is_protected:
        raise XlsimoptError(
            "The workbook's structure is protected, so no sheet can be added. Turn that off "
            "under Review > Protect Workbook."
        )
    return sheets


def add_sheets(live: LiveWorkbook, rendered: Workbook) -> None:
    with _opened(live, rendered) as donor:
        for name in rendered.sheetnames:
            donor.sheets[name].copy(after=live.book.sheets[-1])


def put_report(live: LiveWorkbook, report: Report, tabs: Tabs) -> list[str]:
    """Each sheet takes the place of the result sheet of its name, which goes only once it is in."""
    rendered = render_sheets(report, tabs.others | tabs.kept(report))
    for sheet in rendered:
        sheet.defined_names[MARK] = DefinedName(MARK, attr_text=f'"{sheet.title}"', hidden=True)
        _detach_charts(sheet)
    with _opened(live, rendered) as donor:
        for name in rendered.sheetnames:
            new = donor.sheets[name]
            if name not in tabs.results:
                new.copy(after=live.book.sheets[-1])
            elif name in tabs.in_use:
                _refill(live.book.sheets[name], new)
            else:
                old = live.book.sheets[name]
                copied = new.copy(before=old)
                old.delete()
                copied.name = name
    return list(rendered.sheetnames)


def _detach_charts(sheet: Any) -> None:
    """Give a chart its own copy of another sheet's data, or it would link to the file it left."""
    for series in (series for chart in sheet._charts for series in chart.series):
        for source in filter(None, (series.xVal, series.yVal, series.cat, series.val)):
            for kind in ("num", "str"):
                link = getattr(source, f"{kind}Ref", None)
                if link and unquote_sheet(link.f.rpartition("!")[0]) != sheet.title:
                    setattr(source, f"{kind}Lit", getattr(link, f"{kind}Cache"))
                    setattr(source, f"{kind}Ref", None)


def _refill(old: Any, new: Any) -> None:
    """Deleting the sheet would turn the formulas that refer to it into #REF!."""
    for chart in reversed(list(old.charts)):
        chart.delete()
    old.cells.clear()
    new.cells.copy(old.cells)


@contextmanager
def _opened(live: LiveWorkbook, rendered: Workbook) -> Iterator[Any]:
    path = live.job.folder / f"xlsimopt-{secrets.token_hex(4)}.xlsx"
    path.write_bytes(package_of(rendered).to_bytes())
    with live.quiet():
        donor = live.app.books.open(path, update_links=False, add_to_mru=False)
        try:
            yield donor
        finally:
            donor.close()
