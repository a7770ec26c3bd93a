"""The file of a scratch copy."""

from collections.abc import Collection, Sequence
from typing import Any

from lxml import etree

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Cell, column_letters
from xlsimopt._formula.book import Book, Formula
from xlsimopt._simulation.responses.recalculated import layout
from xlsimopt._simulation.responses.recalculated.sites import Sites
from xlsimopt._workbook.package.parts import MAIN, Package
from xlsimopt._workbook.package.sheets import Sheets
from xlsimopt._workbook.package.values import set_formulas, set_values, store

_WORKSHEET = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"


def scratch_copy(
    content: bytes,
    book: Book,
    sites: Sites,
    inputs: Collection[Cell],
    columns: Sequence[Sequence[Any]],
    *,
    front: str | None,
    with_code: bool,
) -> tuple[bytes, str, bool]:
    """The file, its extension, and whether it calculates automatically.

    `columns` are our own sheet's, and `front` is the sheet to be active.
    """
    package = Package(content)
    sheets = Sheets(package)
    if book.find_sheet(layout.SHEET):
        raise XlsimoptError(f"xlsimopt needs the sheet name '{layout.SHEET}'. Rename that sheet.")
    if with_code:
        sheets.name_workbook_object()
    else:
        _strip_code(sheets)
    # A hidden Excel would wait for the password to modify.
    _remove(package.edit(sheets.part), "fileSharing")
    set_formulas(sheets, book, sites.formulas, sites.fed)
    set_values(sheets, {cell: _placeholder(book, cell) for cell in inputs})
    for sheet in sheets.all():
        if sheet.name in book.sheets:
            root = package.edit(sheet.part)
            _remove(root, "sheetProtection")
            for view in root.iter(f"{MAIN}sheetView") if front else ():
                view.set("tabSelected", str(int(sheet.name == front)))
            if sheet.name == front:
                sheets.window().set("activeTab", str(sheet.index))
    part = package.add("xl/worksheets/sheet1.xml", _sheet_xml(columns), _WORKSHEET)
    sheets.put(layout.SHEET, part)
    sheets.drop_calculation_chain()
    mode = package.view(sheets.part).find(f"{MAIN}calcPr").get("calcMode")
    return package.to_bytes(), sheets.extension, mode != "manual"


def _remove(root: Any, tag: str) -> None:
    root[:] = [part for part in root if part.tag != f"{MAIN}{tag}"]


def _strip_code(sheets: Sheets) -> None:
    for link in sheets.package.relationships(sheets.part):
        if link.kind == "vbaProject":
            sheets.package.unrelate(sheets.part, link.id)
        elif "macrosheet" in link.kind.lower():
            # Excel cannot be told to leave these switched off.
            raise XlsimoptError(
                "The workbook has Excel 4.0 macro sheets, which recalculating it might run. "
                "Save a copy without them."
            )


def _placeholder(book: Book, cell: Cell) -> Any:
    saved = book.saved(cell)
    return saved if isinstance(saved, float | str | bool) else 0.0


def _sheet_xml(columns: Sequence[Sequence[Any]]) -> bytes:
    root = etree.Element(f"{MAIN}worksheet", nsmap={None: MAIN.strip("{}")})
    data = etree.SubElement(root, f"{MAIN}sheetData")
    for index in range(max(map(len, columns))):
        row = etree.SubElement(data, f"{MAIN}row", r=str(index + 1))
        for number, column in enumerate(columns, 1):
            if index < len(column) and (value := column[index]) is not None:
                cell = etree.SubElement(row, f"{MAIN}c", r=f"{column_letters(number)}{index + 1}")
                if isinstance(value, Formula):
                    etree.SubElement(cell, f"{MAIN}f").text = value.text
                else:
                    store(cell, value)
    return bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", standalone=True))
