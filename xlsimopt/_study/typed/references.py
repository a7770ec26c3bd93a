"""Find the cells that a study's entries refer to."""

import re
from dataclasses import dataclass

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Area, Cell, column_letters, parse_corners, quote_sheet
from xlsimopt._formula.book import Book
from xlsimopt._formula.engine import Engine
from xlsimopt._study.typed.study import Entry
from xlsimopt._study.typed.vocabulary import ORIGINALS, SHEET, WORKINGS, fold
from xlsimopt._workbook.package.sheets import is_result_sheet

MOST_CELLS = 10_000
_STATISTIC = re.compile(r"(sd|p[\d.]+|cvar[\d.]*|prob)\s*\(.*\)", re.IGNORECASE)
_CALL = re.compile(r"[\w.]+\s*\(.+\)")


@dataclass(frozen=True)
class Reference:
    """The cells of an entry, each under its name in the style in which the entry was given."""

    cells: dict[str, Cell]
    shape: tuple[int, int]

    def fits(self, other: "Reference") -> bool:
        """Whether it is one cell, or has one for each of the other's. A row fits a column."""
        return self.shape in ((1, 1), other.shape) or (
            1 in self.shape and self.shape == other.shape[::-1]
        )


def plain_reference(book: Book, entry: Entry) -> str | None:
    """The entry's formula without its "=", if that only points at cells."""
    if entry.formula is None or entry.cell is None:
        return None
    text = entry.formula.lstrip("=+@ ")
    try:
        book.resolve(text, entry.cell.sheet)
    except XlsimoptError:
        return None
    return text


def value_beside(book: Book, label: Cell) -> Cell | None:
    """If the cell is typed text with a number or a formula to its right, that one."""
    if book.formula(label) or not isinstance(book.saved(label), str):
        return None
    right = Cell(label.sheet, label.row, label.column + 1)
    return right if book.formula(right) or isinstance(book.saved(right), float) else None


class References:
    def __init__(self, book: Book, engine: Engine) -> None:
        self.book = book
        self.engine = engine
        model = [
            sheet
            for sheet in book.sheet_names
            if fold(sheet) not in (fold(SHEET), fold(ORIGINALS))
            and sheet != WORKINGS
            and not is_result_sheet(book, sheet)
            and next(book.used_cells(sheet), None)
        ]
        self._model_sheets = model
        self.default_sheet = model[0] if len(model) == 1 else None

    def example(self, local: str) -> str:
        """A flag's value on this workbook's first sheet, quoted for a shell."""
        text = f"{quote_sheet((self._model_sheets or self.book.sheet_names)[0])}!{local}"
        return f'"{text}"' if "'" in text else f"'{text}'"

    def reference(self, entry: Entry) -> Reference:
        with entry.blamed():
            text, areas = self._areas(entry)
        if sum(area.size for area in areas) > MOST_CELLS:
            raise entry.error(f"{text} is over {MOST_CELLS:,} cells. Give only the cells meant.")
        if sum(area.size for area in areas) == 1:
            return Reference({text: areas[0].first}, (1, 1))
        cells = {_spelt_like(text, cell): cell for area in areas for cell in area.cells()}
        return Reference(cells, areas[0].shape if len(areas) == 1 else (len(cells), 1))

    def areas(self, entry: Entry) -> list[Area]:
        """Of any size."""
        with entry.blamed():
            return self._areas(entry)[1]

    def single(self, entry: Entry) -> tuple[str, Cell]:
        cells = self.reference(entry).cells
        if len(cells) > 1:
            raise entry.error(f"this is {len(cells):,} cells, where one is needed. Give one.")
        return next(iter(cells.items()))

    def _areas(self, entry: Entry) -> tuple[str, list[Area]]:
        if (text := plain_reference(self.book, entry)) and entry.cell:
            areas = self.book.resolve(text, entry.cell.sheet)
        else:
            text = self._typed_reference(entry)
            try:
                areas = self.book.resolve(text, self.default_sheet)
            except XlsimoptError:
                if meant := self._labelled(text):
                    raise XlsimoptError(
                        f"'{text}' is a label, not a defined name. Did you mean {meant}, beside it?"
                    ) from None
                if _CALL.fullmatch(text):
                    raise XlsimoptError(
                        f"'{text}' is not a cell. Put a formula in a cell of its own, and give "
                        "that. The statistics are sd(x), p50(x) or any other percentile, "
                        "cvar95(x) and prob(x<0)."
                    ) from None
                raise
        for area in areas:
            if is_result_sheet(self.book, area.sheet):
                raise XlsimoptError(
                    f"{text} is on a result sheet, which the run replaces. Use a cell of the "
                    "model, or rename the sheet to keep it."
                )
        return text, areas

    def _labelled(self, text: str) -> Cell | None:
        if self.book.definition(text, None) is not None:
            return None
        labels = (
            cell
            for sheet in self._model_sheets
            for cell in self.book.used_cells(sheet)
            if isinstance(label := self.book.saved(cell), str) and fold(label) == fold(text)
        )
        return next(filter(None, (value_beside(self.book, cell) for cell in labels)), None)

    def _typed_reference(self, entry: Entry) -> str:
        spelt = entry.formula or str(entry.value)
        if statistic := _STATISTIC.fullmatch(spelt.lstrip("=")):
            raise XlsimoptError(
                f"a statistic such as {statistic[1]}() can be only an objective, a constraint or "
                "an output. Give a bare cell."
            )
        if "#REF!" in spelt:
            raise XlsimoptError("the cell that this referred to was deleted. Point it at a cell.")
        value = entry.value
        if entry.formula and entry.cell:
            try:
                value = self.engine.constant(entry.cell)
            except XlsimoptError:
                value = None
        if not isinstance(value, str) or not value.strip():
            found = "the cell is missing" if entry.is_blank else f"{spelt} is not a reference"
            raise XlsimoptError(f"{found}. Give a cell, range or name, as in Model!B9.")
        text = value.strip().lstrip("=").replace("‘", "'").replace("’!", "'!")
        if not any("\xa0" in sheet for sheet in self.book.sheet_names):
            text = text.replace("\xa0", " ")
        # Excel takes a typed leading apostrophe to mean "this is text", and drops it.
        return f"'{text}" if "'!" in text and not text.startswith("'") else text


def _spelt_like(text: str, cell: Cell) -> str:
    prefix, bang, local = text.rpartition("!")
    corners = parse_corners(local)
    if corners is None or ":" in prefix:
        return str(cell)
    column, row = ("$" * fixed for fixed in (corners[0].column_fixed, corners[0].row_fixed))
    return f"{prefix}{bang}{column}{column_letters(cell.column)}{row}{cell.row}"
