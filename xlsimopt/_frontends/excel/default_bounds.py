"""A first guess at a variable's type and bounds, from its cell and the table around it."""

from typing import Any

from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book
from xlsimopt._study.typed.vocabulary import COLUMNS

_FARTHEST_BOUND = 3
_FARTHEST_HEADING = 200


def guess_domain(book: Book, cell: Cell) -> dict[str, Any]:
    """The row's Type, Low, High and Values."""
    value = book.saved(cell)
    if isinstance(value, bool):
        return {"Type": "choice", "Low": None, "High": None, "Values": "TRUE; FALSE"}
    if isinstance(value, str):
        return {"Type": "choice", "Low": None, "High": None, "Values": value}
    number = value if isinstance(value, float) else 0.0
    code = book.number_format(cell).split(";")[0]
    low, high = sorted((0.0, 2 * number)) if number else (0.0, 10.0)
    if "%" in code and 0 <= number <= 1:
        low, high = 0.0, 1.0
    whole = number.is_integer() and not ("%" in code or ".0" in code)
    guessed = {"Type": "integer" if whole else "continuous", "Low": low, "High": high}
    return {**guessed, "Values": None, **_bounds_beside(book, cell)}


def _bounds_beside(book: Book, cell: Cell) -> dict[str, Cell]:
    """Numbers in the cell's row under headings such as Min and Max, or the same turned over."""
    found: dict[str, Cell] = {}
    offsets = sorted(range(-_FARTHEST_BOUND, _FARTHEST_BOUND + 1), key=abs)[1:]
    for down, across in ((0, 1), (1, 0)):
        for offset in offsets:
            near = Cell(cell.sheet, cell.row + down * offset, cell.column + across * offset)
            if isinstance(book.saved(near), float):
                word = COLUMNS["Variables"].find(_heading(book, near, across, down))
                if word in ("Low", "High"):
                    found.setdefault(word, near)
    return found


def _heading(book: Book, cell: Cell, up: int, back: int) -> Any:
    for distance in range(1, _FARTHEST_HEADING):
        value = book.saved(
            Cell(cell.sheet, cell.row - up * distance, cell.column - back * distance)
        )
        if not isinstance(value, float):
            return value
    return None
