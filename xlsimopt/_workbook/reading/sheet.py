"""Read one worksheet's formulas and saved values in a single pass."""

import math
import re
from dataclasses import dataclass
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import LAST_COLUMN, LAST_ROW, Area, Cell, column_number, parse_area
from xlsimopt._formula.book import Block, ErrorValue, Formula, Position, Scalar, Sheet

MOST_FORMULAS = 2_000_000

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_DIGITS = "0123456789"
TRUE = ("1", "true")


def text_of(item: Element) -> str:
    """A string's text, joined from its runs, without its phonetic guide."""
    runs = item.findall("{*}t") + item.findall("{*}r/{*}t")
    return unescape("".join(run.text or "" for run in runs))


def unescape(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


@dataclass
class SheetReader:
    strings: list[str]
    number_formats: dict[str, str]
    date_1904: bool
    #: In the sheets that have been read.
    formulas: int = 0

    def read(self, name: str, source: IO[bytes]) -> Sheet:
        sheet = Sheet(name)
        masters: dict[str | None, tuple[str, Position]] = {}
        copies: dict[Position, str | None] = {}
        row = 0
        for _, element in iterparse(source):
            if not element.tag.endswith("}row") or (element.text and element.text.strip()):
                continue
            row, column = int(float(element.get("r", row + 1))), 0
            if element.get("hidden") in TRUE:
                sheet.hidden_rows.add(row)
            space = element.tag.removesuffix("row")
            for cell in element.iterfind(space + "c"):
                address = cell.get("r", "").replace("$", "")
                column = column_number(address.rstrip(_DIGITS)) if address else column + 1
                row = int(address[len(address.rstrip(_DIGITS)) :]) if address else row
                position = row, column
                if not (0 < row <= LAST_ROW and 0 < column <= LAST_COLUMN):
                    raise ValueError(f"the sheet '{name}' has a cell outside its grid")
                if style := self.number_formats.get(cell.get("s", "0")):
                    sheet.number_formats[position] = style
                if (value := self.value(cell, space)) is not None:
                    sheet.values[position] = value
                if (formula := cell.find(space + "f")) is None:
                    continue
                kind, text = formula.get("t"), formula.text
                if kind in ("array", "dataTable"):
                    sheet.blocks.append(_block(Cell(name, row, column), cell, formula))
                if text:
                    sheet.formulas[position] = Formula(text.removeprefix("="))
                    if kind == "shared":
                        masters[formula.get("si")] = text, position
                elif kind == "shared":
                    copies[position] = formula.get("si")
            element.clear()
            if self.formulas + len(sheet.formulas) + len(copies) > MOST_FORMULAS:
                raise XlsimoptError(
                    f"With the sheet '{name}' the workbook has more than {MOST_FORMULAS:,} "
                    "formulas. Save a copy without the sheets that the model does not need."
                )
        for (row, column), index in copies.items():
            if index not in masters:
                raise ValueError(f"the formula of {Cell(name, row, column)} is missing")
            text, (top, left) = masters[index]
            sheet.formulas[row, column] = Formula(text, row - top, column - left)
        self.formulas += len(sheet.formulas)
        return sheet

    def value(self, cell: Element, space: str) -> Scalar:
        kind, text = cell.get("t", "n"), cell.findtext(space + "v")
        if kind == "inlineStr" and (inline := cell.find(space + "is")) is not None:
            return text_of(inline)
        if kind in ("str", "inlineStr"):
            return None if text is None else unescape(text)
        if not text:
            return None
        if kind == "s":
            return self.strings[int(text)]
        if kind == "b":
            return text.strip().lower() in TRUE
        if kind == "e":
            return ErrorValue(text)
        if kind == "d":
            return self._serial(text)
        number = float(text)
        return number if math.isfinite(number) else ErrorValue("#NUM!")

    def _serial(self, text: str) -> float:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_ISO8601, to_excel

        return float(to_excel(from_ISO8601(text), MAC_EPOCH if self.date_1904 else WINDOWS_EPOCH))


def _block(first: Cell, cell: Element, formula: Element) -> Block:
    area = parse_area(first.sheet, formula.get("ref", "")) or Area.of(first)
    if area.first != first:
        raise ValueError(f"the formula of {first} is said to fill {area}")
    if formula.get("t") == "array":
        return Block(area, "array", spills="cm" in cell.attrib)
    one, other = formula.get("r1", ""), formula.get("r2", "")
    one, other = (
        "#REF!" if formula.get(deleted) in TRUE else cell
        for cell, deleted in ((one, "del1"), (other, "del2"))
    )
    by_row = formula.get("dt2D") in TRUE or formula.get("dtr") in TRUE
    return Block(area, "dataTable", inputs=(one, other) if by_row else ("", one))
