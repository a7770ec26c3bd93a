"""Cut the SimOpt sheet into its headed tables, accounting for every cell."""

from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import groupby

from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book
from xlsimopt._study.typed.references import plain_reference
from xlsimopt._study.typed.study import Entry
from xlsimopt._study.typed.vocabulary import (
    COLUMNS,
    HEADINGS,
    OWN_COLUMN,
    VERSION_WORDS,
    WEAK_HEADINGS,
    fold,
)


@dataclass(frozen=True)
class Row:
    """A row's entries by column, without blanks and comments."""

    sheet: str
    number: int
    entries: dict[int, Entry]

    @property
    def first(self) -> Entry:
        return next(iter(self.entries.values()))

    def at(self, column: int) -> Entry:
        blank = Entry(where=str(Cell(self.sheet, self.number, column)))
        return self.entries.get(column, blank)


@dataclass
class Outline:
    #: The rows above the first heading.
    title: list[Row] = field(default_factory=list)
    versions: list[Row] = field(default_factory=list)
    #: Rows of entries that start with a comment.
    switched_off: list[Row] = field(default_factory=list)
    #: Each heading, with the rows under it.
    sections: list[tuple[str, Entry, list[Row]]] = field(default_factory=list)


def outline(book: Book, sheet: str) -> Outline:
    found = Outline()
    under = found.title
    for number, cells in groupby(book.used_cells(sheet), key=lambda cell: cell.row):
        entries = _entries(book, list(cells))
        row = Row(sheet, number, {c: e for c, e in entries.items() if not _is_comment(e)})
        if not row.entries:
            continue
        if _is_comment(next(iter(entries.values()))):
            found.switched_off.append(row)
            continue
        if VERSION_WORDS.find(row.first.value):
            found.versions.append(row)
        elif len(row.entries) == 1 and (heading := HEADINGS.find(row.first.value)):
            under = []
            found.sections.append((heading, row.first, under))
        elif under and (heading := _weak_heading(under[-1], row)):
            first, under = under.pop().first, [row]
            found.sections.append((heading, first, under))
        else:
            under.append(row)
    return found


def _weak_heading(row: Row, below: Row) -> str | None:
    heading = WEAK_HEADINGS.find(row.first.value) if len(row.entries) == 1 else None
    if heading is None:
        return None
    words = {COLUMNS[heading].find(entry.value) for entry in below.entries.values()}
    return heading if words & {"Cell", OWN_COLUMN[heading]} and len(words) > 1 else None


def refuse_lost_heading(row: Row) -> None:
    """A misspelt or missing heading would hand its table to the section above."""
    headings = {fold(heading): heading for heading in HEADINGS.all}
    close = get_close_matches(fold(row.first.value), headings, n=1, cutoff=0.8)
    if close and len(row.entries) == 1:
        raise row.first.error(
            f"'{row.first.value}' is not a heading. Did you mean '{headings[close[0]]}'?"
        )
    if close and HEADINGS.find(row.first.value):
        raise row.first.error(
            f"the heading {headings[close[0]]} is not alone on its row. Move the rest into a table "
            "below it, or start it with '# ' to make it a comment."
        )
    for section, columns in COLUMNS.items():
        words = {columns.find(entry.value) for entry in row.entries.values()}
        if len(words) > 1 and None not in words and words & {"Cell", "Setting"}:
            raise row.first.error(
                "this row names a table's columns, but has no heading of its own. "
                f"Put one, such as {section}, in the row above."
            )


def _entries(book: Book, cells: list[Cell]) -> dict[int, Entry]:
    entries = {}
    for cell in cells:
        value, formula = book.saved(cell), book.formula(cell)
        if isinstance(value, str):
            value = value.strip().strip("\u200b\ufeff") or None
        entry = Entry(value, str(cell), cell, formula)
        if not entry.is_blank and not _is_spilled_reference(book, cell, entry):
            entries[cell.column] = entry
    return entries


def _is_comment(entry: Entry) -> bool:
    return entry.formula is None and str(entry.value).split(maxsplit=1)[:1] == ["#"]


def _is_spilled_reference(book: Book, cell: Cell, entry: Entry) -> bool:
    """=Model!B2:B4 spills that range's values into the cells below, which nobody typed."""
    blocks = book.sheets[cell.sheet].blocks
    spilled = any(block.area.holds(cell) and block.area.first != cell for block in blocks)
    return spilled and plain_reference(book, entry) is not None
