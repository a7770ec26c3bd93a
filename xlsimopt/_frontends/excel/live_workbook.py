"""The open workbook that a button was pressed in, and the cells that the user has picked there."""

import secrets
import sys
import time
from collections.abc import Callable, Iterable, Iterator, KeysView
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.text import printable
from xlsimopt._formula.address import Area, Cell, parse_area
from xlsimopt._formula.book import Book
from xlsimopt._frontends.excel.dialogs import dialog, system_dialog
from xlsimopt._frontends.excel.jobs import Job
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.statistics import split_statistic
from xlsimopt._study.typed.study import Entry
from xlsimopt._study.typed.vocabulary import SHEET, fold
from xlsimopt._workbook.office.xlwings_calls import patiently, run_macro
from xlsimopt._workbook.package.sheets import is_result_sheet
from xlsimopt._workbook.reading.book import read_book
from xlsimopt._workbook.reading.file import UnreadableFile
from xlsimopt._workbook.reading.source import CodeNotAllowed

T = TypeVar("T")

_SECONDS_OF_PATIENCE = 20
_SECONDS_BETWEEN_REPORTS = 0.5
_LONGEST_DIALOG = 1800
_OTHER_FORMATS = (".xls", ".xlt", ".xlsb", ".ods", ".csv")

_MOST_SELECTED = 200


@dataclass(frozen=True)
class Snapshot:
    """The workbook as it stands, unsaved changes included."""

    path: Path
    book: Book


class LiveWorkbook:
    def __init__(self, app: Any, job: Job) -> None:
        self.app, self.job = app, job
        self._next_report = 0.0
        self.wait_until_free()
        self.book = app.books[job.book]

    def tell(self, text: str, *, fault: bool = False) -> None:
        try:
            dialog(self.app, _for_dialog(text), grave=fault)
        except Exception:
            # Excel may have been closed, and the text may say where the results are.
            system_dialog(_for_dialog(text))

    def agrees(self, question: str, *, grave: bool = False) -> bool:
        return dialog(self.app, _for_dialog(question), "yes_no", grave=grave)

    def with_consent(self, attempt: Callable[[bool], T]) -> T | None:
        """Attempt it without the workbook's code, and if that is needed, ask.

        A hidden Excel opens the copy, and would run macros that the user had declined.
        """
        try:
            return attempt(False)
        except CodeNotAllowed as refusal:
            question = f"{refusal.need}\n\nDo you trust {self.job.book}, and allow its code to run?"
        return attempt(True) if self.agrees(question, grave=True) else None

    def wait_until_free(self) -> None:
        """Excel answers nothing while a cell is being edited or a dialog is open."""
        deadline = time.monotonic() + _SECONDS_OF_PATIENCE
        while True:
            with suppress(Exception):
                self.app.screen_updating = self.app.screen_updating
                return
            if time.monotonic() > deadline:
                # This dialog holds Excel's window, so it must go first.
                busy = "Excel is busy. Press OK, then finish editing the cell or close its dialog."
                if not dialog(self.app, busy, "ok_cancel"):
                    raise XlsimoptError("Excel stayed busy. Try again when it is free.")
                deadline = time.monotonic() + _SECONDS_OF_PATIENCE
            time.sleep(0.25)

    def snapshot(self) -> Snapshot:
        """A copy is the only way to a OneDrive workbook's contents, or an unsaved one's."""
        self.wait_until_free()
        name = self.book.name
        if name.lower().endswith(_OTHER_FORMATS):
            raise XlsimoptError(f"The buttons cannot work on {name}. Save it as .xlsx or .xlsm.")
        # A workbook that was never saved has no extension, though its name may hold a dot.
        extension = Path(name).suffix if Path(name).suffix.lower().startswith(".xl") else ".xlsx"
        path = self.job.folder / f"{secrets.token_hex(4)}{extension}"
        if sys.platform != "darwin":
            with patiently():
                self.book.api.SaveCopyAs(str(path))
        else:
            fault = self._in_addin("SimOptSaveCopy", name, str(path))
            if not path.is_file():
                raise XlsimoptError(str(fault))
        try:
            return Snapshot(path, read_book(path))
        except UnreadableFile as error:
            raise UnreadableFile(name, error.fault) from None

    def selection(self) -> list[Area]:
        parts = self.job.address.replace(";", ",").split(",")
        return list(filter(None, (parse_area(self.job.sheet, part) for part in parts)))

    def cell(self, cell: Cell) -> Any:
        return self.book.sheets[cell.sheet].range(cell[1:])

    def show(self, cell: Cell) -> None:
        with suppress(Exception):
            self.book.sheets[cell.sheet].activate()
            self.cell(cell).select()

    @contextmanager
    def quiet(self, *, events: bool = False) -> Iterator[None]:
        """Each setting is put back by itself, so that one that fails leaves no other changed."""
        with patiently(), ExitStack() as stack:
            for name in ("screen_updating", "display_alerts", *["enable_events"] * (not events)):
                stack.callback(self._put_back, name, getattr(self.app, name))
                setattr(self.app, name, False)
            yield

    def _put_back(self, name: str, value: bool) -> None:
        """What broke off the work may be a cell in editing, which would refuse this as well."""
        try:
            setattr(self.app, name, value)
        except Exception:
            self.wait_until_free()
            setattr(self.app, name, value)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        self.report("starting")
        try:
            yield
        finally:
            with suppress(Exception):
                self.wait_until_free()
                if sys.platform == "darwin":
                    self._in_addin("SimOptClearStatus")
                else:
                    self.app.status_bar = False

    def report(self, text: str) -> None:
        """A busy Excel misses a report, and does not hold up the run."""
        if time.monotonic() >= self._next_report:
            with suppress(Exception):
                self.app.status_bar = f"xlsimopt: {text}. Stop is on the SimOpt tab."
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS

    def _in_addin(self, procedure: str, *arguments: Any) -> Any:
        return run_macro(self.app, f"'{self.job.addin}'!{procedure}", *arguments)


def _for_dialog(text: str) -> str:
    return printable(text if len(text) <= _LONGEST_DIALOG else f"{text[:_LONGEST_DIALOG]}…")


def selected_cells(live: LiveWorkbook, book: Book, wanted: str) -> list[Cell]:
    areas, sheet = live.selection(), live.job.sheet
    if not areas or fold(sheet) == fold(SHEET) or is_result_sheet(book, sheet):
        raise XlsimoptError(f"First select {wanted}, on the model's own sheet.")
    if sum(area.size for area in areas) > _MOST_SELECTED:
        raise XlsimoptError(
            f"More than {_MOST_SELECTED} cells are selected. Select only {wanted}, or type a large "
            f"range on the {SHEET} sheet."
        )
    return list(dict.fromkeys(cell for area in areas for cell in area.cells()))


def one_cell(live: LiveWorkbook, book: Book, wanted: str) -> Cell:
    cell, *others = selected_cells(live, book, wanted)
    if others:
        raise XlsimoptError(f"{len(others) + 1} cells are selected. Select only {wanted}.")
    return cell


def cells_of(book: Book, entries: Iterable[Entry]) -> KeysView[Cell]:
    """In the entries' order."""
    lookup, cells = Lookup(book), list[Cell]()
    for entry in entries:
        with suppress(XlsimoptError):
            entry = split_statistic(entry, Entry(), lookup)[0]
            cells.extend(lookup.reference(entry).cells.values())
    return dict.fromkeys(cells).keys()
