"""A worksheet function's arguments, as COM hands them over."""

from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.options import Option
from xlsimopt._formula.address import Cell, parse_area
from xlsimopt._formula.book import ErrorValue, Scalar
from xlsimopt._study.typed.lookup import MOST_CELLS
from xlsimopt._study.typed.vocabulary import GOALS

# An error arrives as an HRESULT whose low half is Excel's own number for it.
_HRESULT = -2146828288
_ERRORS = {2000: "#NULL!", 2007: "#DIV/0!", 2015: "#VALUE!", 2023: "#REF!", 2029: "#NAME?"}
_ERRORS |= {2036: "#NUM!", 2042: "#N/A", 2045: "#SPILL!", 2050: "#CALC!"}


def scalar(value: Any) -> Scalar:
    if isinstance(value, bool | str) or value is None:
        return value
    if isinstance(value, int) and 2000 <= value - _HRESULT < 2100:
        return ErrorValue(_ERRORS.get(value - _HRESULT, "#VALUE!"))
    return float(value)


def grid(value: Any) -> list[list[Scalar]]:
    """One value, a row, or rows."""
    rows = value if isinstance(value, list | tuple) else [value]
    nested = rows if rows and isinstance(rows[0], list | tuple) else [rows]
    return [list(map(scalar, row)) for row in nested]


def table(name: str, value: Any) -> list[list[Scalar]]:
    """With empty text as a blank, and no errors."""
    rows = grid(value)
    for error in (item for row in rows for item in row if isinstance(item, ErrorValue)):
        raise XlsimoptError(f"{name} holds {error}. Correct that, and give one block of cells.")
    return [[None if item == "" else item for item in row] for row in rows]


def each(name: str, value: Any, count: int) -> list[Scalar]:
    """A value for each of `count` cells: the same one, or each its own, row by row."""
    items = [item for row in table(name, value) for item in row]
    if len(items) not in (1, count):
        expected = "one" if count == 1 else f"one, or one for each of the {count:,} cells"
        raise XlsimoptError(f"{name} has {len(items):,} values. Give {expected}.")
    return items * (count // len(items))


def one(name: str, value: Any, default: Scalar = None) -> Scalar:
    (item,) = each(name, value, 1)
    return default if item is None else item


def number(name: str, value: Any, option: Option) -> Any:
    found = one(name, value, option.default)
    try:
        return option.check(name, found)
    except XlsimoptError:
        shown = "missing" if found is None else repr(found)
        raise XlsimoptError(f"{name} is {shown}. Give {option.expected}.") from None


def maximises(goal: Any) -> bool:
    return GOALS.require(one("goal", goal)) == "Maximise"


def cells(name: str, given: Any, book: str | None = None) -> list[Cell]:
    """The cells of an xlwings Range, which must be in the workbook `book`."""
    if given is None:
        raise XlsimoptError(f"{name} must be a reference to cells, not a value.")
    if book is not None and given.sheet.book.name != book:
        raise XlsimoptError(f"{name} is in another workbook than the response. Use one workbook.")
    parts = given.address.replace(";", ",").split(",")
    areas = list(filter(None, (parse_area(given.sheet.name, part) for part in parts)))
    if sum(area.size for area in areas) > MOST_CELLS:
        raise XlsimoptError(f"{name} is over {MOST_CELLS:,} cells. Give only the cells meant.")
    return [cell for area in areas for cell in area.cells()]
