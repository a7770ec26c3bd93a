"""Read an open workbook through COM. While Excel calculates, it cannot save a copy."""

import re
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import (
    Area,
    Cell,
    as_ranges,
    parse_area,
    parse_corners,
    unquote_sheet,
)
from xlsimopt._formula.book import Block, Book, Formula, Sheet
from xlsimopt._formula.parsing.tokens import tokens
from xlsimopt._frontends.excel.udfs.arguments import grid

_SKIPS_HIDDEN_ROWS = re.compile(r"SUBTOTAL\(|AGGREGATE\(", re.IGNORECASE)


def read_open_book(workbook: Any) -> Book:
    book = Book(
        date_1904=bool(workbook.api.Date1904),
        precision_as_displayed=bool(workbook.api.PrecisionAsDisplayed),
        has_macros=bool(workbook.api.HasVBProject),
    )
    for sheet in workbook.sheets:
        book.sheets[sheet.name] = _read_sheet(sheet)
    if book.formulas_with(_SKIPS_HIDDEN_ROWS):
        for sheet in workbook.sheets:
            contents = book.sheets[sheet.name]
            rows = {row for row, _ in (*contents.values, *contents.formulas)}
            contents.hidden_rows = {r for r in rows if sheet.range((r, 1)).api.EntireRow.Hidden}
    for defined in workbook.names:
        scope, _, name = defined.name.rpartition("!")
        definition = (defined.refers_to or "").removeprefix("=")
        # Excel spells a relative name from the active cell, and a file from A1.
        if not _is_relative(definition):
            book.names[unquote_sheet(scope) or None, name.casefold()] = definition
    return book


def _read_sheet(live: Any) -> Sheet:
    """By few large ranges, since each call into Excel is slow."""
    sheet, used = Sheet(live.name), live.used_range
    if used.api.FormulaHidden is not False and used.api.Worksheet.ProtectContents:
        raise XlsimoptError(
            f"The protected sheet {sheet.name} hides its formulas. Unprotect it, or use the ribbon."
        )
    top, left = used.row, used.column
    whole = Area(sheet.name, top, left, top + used.shape[0] - 1, left + used.shape[1] - 1)
    filled = (item for row in grid(used.formula) for item in row)
    texts = {c[1:]: str(x) for c, x in zip(whole.cells(), filled, strict=True) if x != ""}
    # Text can start with "=" too.
    for suspects in as_ranges(Cell(sheet.name, *at) for at in texts if texts[at].startswith("=")):
        for area in _where(live, suspects, lambda api: api.HasFormula):
            sheet.formulas.update({c[1:]: Formula(texts[c[1:]][1:]) for c in area.cells()})
    in_arrays = {cell for area in _where(live, whole, _is_array) for cell in area.cells()}
    for cell in sorted(in_arrays):
        if cell in in_arrays and cell[1:] in sheet.formulas:
            sheet.blocks.append(block := _block(live, sheet, cell, in_arrays))
            in_arrays.difference_update(block.area.cells())
            for member in list(block.area.cells())[block.kind == "array" :]:
                sheet.formulas.pop(member[1:], None)
    for cell in in_arrays:
        # An array with no formula is refused if it is needed. A constant would not be.
        sheet.blocks.append(Block(Area.of(cell), "array"))
    computed = {cell[1:] for block in sheet.blocks for cell in block.area.cells()}
    # To read a formula's value is to depend on it: on the calling cell, that would be circular.
    constants = texts.keys() - sheet.formulas.keys() - computed
    for area in as_ranges(Cell(sheet.name, *at) for at in constants):
        values = (x for row in grid(live.range(area[1:3], area[3:]).api.Value2) for x in row)
        pairs = zip(area.cells(), values, strict=True)
        sheet.values.update({cell[1:]: value for cell, value in pairs if value is not None})
    return sheet


def _is_array(api: Any) -> Any:
    """Whether a file would hold the cells as array formulas. Older Excels know only HasArray."""
    return getattr(api, "SavedAsArray", api.HasArray)


def _where(live: Any, area: Area, ask: Callable[[Any], Any]) -> Iterator[Area]:
    """The parts of the area of which Excel says True, found by halving where it says None."""
    answer = ask(live.range(area[1:3], area[3:]).api)
    if answer is None and area.size > 1:
        rows, columns = area.shape
        if rows >= columns:
            middle = area.top + rows // 2
            halves = area._replace(bottom=middle - 1), area._replace(top=middle)
        else:
            middle = area.left + columns // 2
            halves = area._replace(right=middle - 1), area._replace(left=middle)
        for half in halves:
            yield from _where(live, half, ask)
    elif answer:
        yield area


def _block(live: Any, sheet: Sheet, first: Cell, in_arrays: set[Cell]) -> Block:
    api, formula = live.range(first[1:]).api, sheet.formulas[first[1:]]
    if getattr(api, "HasSpill", False):
        spill = parse_area(sheet.name, api.SpillingToRange.Address)
        return Block(spill or Area.of(first), "array", spills=True)

    # CurrentArray is not to be trusted during a calculation. An array's cells share one text.
    def extent(down: int, across: int) -> int:
        line = (
            Cell(sheet.name, first.row + down * step, first.column + across * step)
            for step in range(1, len(in_arrays))
        )
        alike = takewhile(lambda c: c in in_arrays and sheet.formulas.get(c[1:]) == formula, line)
        return len(list(alike)) if api.HasArray else 0

    area = Area(*first, first.row + extent(1, 0), first.column + extent(0, 1))
    if formula.text.startswith("TABLE("):
        row_input, _, column_input = formula.text[6:-1].partition(",")
        return Block(area, "dataTable", inputs=(row_input, column_input))
    return Block(area, "array")


def _is_relative(definition: str) -> bool:
    areas = (parse_corners(word) for kind, word in tokens(definition) if kind == "area")
    return any(not (c.row_fixed and c.column_fixed) for corners in areas for c in corners or ())
