"""The cells that the user has picked: in the selection, or on the SimOpt sheet."""

from collections.abc import Iterable, KeysView
from contextlib import suppress

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book
from xlsimopt._formula.engine import Engine
from xlsimopt._frontends.excel.open_workbook import Live
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.statistics import split_statistic
from xlsimopt._study.typed.study import Entry
from xlsimopt._study.typed.vocabulary import SHEET, fold
from xlsimopt._workbook.package.sheets import is_result_sheet

_MOST_SELECTED = 200


def selected_cells(live: Live, book: Book, wanted: str) -> list[Cell]:
    areas, sheet = live.selection(), live.job.sheet
    if not areas or fold(sheet) == fold(SHEET) or is_result_sheet(book, sheet):
        raise XlsimoptError(f"First select {wanted}, on the model's own sheet.")
    if sum(area.size for area in areas) > _MOST_SELECTED:
        raise XlsimoptError(
            f"More than {_MOST_SELECTED} cells are selected. Select only {wanted}, or type a large "
            f"range on the {SHEET} sheet."
        )
    return list(dict.fromkeys(cell for area in areas for cell in area.cells()))


def one_cell(live: Live, book: Book, wanted: str) -> Cell:
    cell, *others = selected_cells(live, book, wanted)
    if others:
        raise XlsimoptError(f"{len(others) + 1} cells are selected. Select only {wanted}.")
    return cell


def cells_of(book: Book, entries: Iterable[Entry]) -> KeysView[Cell]:
    """In the entries' order."""
    lookup, cells = Lookup(book, Engine(book)), list[Cell]()
    for entry in entries:
        with suppress(XlsimoptError):
            entry = split_statistic(entry, Entry(), lookup)[0]
            cells.extend(lookup.reference(entry).cells.values())
    return dict.fromkeys(cells).keys()
