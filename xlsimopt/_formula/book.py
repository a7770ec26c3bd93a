"""A workbook's contents as plain data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.parsing.tokens import moved
from xlsimopt._formula.parsing.typed_addresses import TypedAddresses
from xlsimopt._formula.scalar import ErrorValue as ErrorValue
from xlsimopt._formula.scalar import Scalar

Position = tuple[int, int]


class Formula(NamedTuple):
    """A formula's text, without "=", and how far it was copied from where that was written."""

    text: str
    down: int = 0
    across: int = 0


class Block(NamedTuple):
    """Cells that one formula fills. All but the first look like constants in the file."""

    area: Area
    #: "array" or "dataTable".
    kind: str
    #: Whether it is a dynamic array, whose size may change.
    spills: bool = False
    #: A data table's row and column input cells, as A1 text; "" where it has none.
    inputs: tuple[str, str] = ("", "")


class Table(NamedTuple):
    """A range formatted as a table, which formulas cite as Sales[Price]."""

    area: Area
    #: Case-folded.
    columns: tuple[str, ...]
    header_rows: int = 1
    total_rows: int = 0


@dataclass
class Sheet:
    name: str
    values: dict[Position, Scalar] = field(default_factory=dict)
    formulas: dict[Position, Formula] = field(default_factory=dict)
    number_formats: dict[Position, str] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)


@dataclass
class Book:
    sheets: dict[str, Sheet] = field(default_factory=dict)
    #: Definitions by (sheet, or None for the whole workbook; case-folded name).
    names: dict[tuple[str | None, str], str] = field(default_factory=dict)
    date_1904: bool = False
    iterates: bool = False
    precision_as_displayed: bool = False
    #: By case-folded name.
    tables: dict[str, Table] = field(default_factory=dict)
    #: The file of each external link, by how formulas spell it: "[1]".
    links: dict[str, str] = field(default_factory=dict)
    #: What was saved of the linked files' sheets and names, by case-folded "[1]Sheet", "[1]Name".
    linked_sheets: dict[str, Sheet] = field(default_factory=dict)
    linked_names: dict[str, str] = field(default_factory=dict)
    #: What CHAR and CODE go by.
    code_page: str = "cp1252"
    has_macros: bool = False
    #: The format of the file, if it had to be converted.
    converted_from: str = ""

    def contents(self, sheet: str) -> Sheet:
        """One of the workbook's sheets, or of a linked file's."""
        return self.sheets.get(sheet) or self.linked_sheets[sheet]

    @property
    def sheet_names(self) -> list[str]:
        return list(self.sheets)

    def find_sheet(self, name: str) -> str | None:
        """The workbook's spelling of a sheet's name in any letter case."""
        if name in self.sheets:
            return name
        return next((known for known in self.sheets if known.casefold() == name.casefold()), None)

    def definition(self, name: str, sheet: str | None) -> str | None:
        """What a name stands for on a sheet, whose own names hide the workbook's."""
        folded = name.casefold()
        return self.names.get((sheet, folded), self.names.get((None, folded)))

    def saved(self, cell: Cell) -> Scalar:
        """The cell's constant, or the value that its formula had when the file was saved."""
        return self.contents(cell.sheet).values.get(cell[1:])

    def formula(self, cell: Cell) -> str | None:
        """The formula that gives the cell its value, even from elsewhere in an array."""
        sheet = self.contents(cell.sheet)
        formula = sheet.formulas.get(cell[1:])
        for block in sheet.blocks if formula is None else ():
            if block.area.holds(cell):
                if block.kind == "dataTable":
                    return f"=TABLE({','.join(block.inputs)})"
                formula = sheet.formulas.get(block.area.first[1:])
        if formula is None:
            return None
        if not (formula.down or formula.across):
            return "=" + formula.text
        return "=" + moved(formula.text, formula.down, formula.across)

    def formulas_with(self, pattern: re.Pattern[str]) -> list[Cell]:
        """The cells whose formulas hold the pattern, sheet by sheet and row by row."""
        return [
            Cell(sheet.name, *position)
            for sheet in self.sheets.values()
            for position in sorted(p for p, f in sheet.formulas.items() if pattern.search(f.text))
        ]

    def number_format(self, cell: Cell) -> str:
        return self.sheets[cell.sheet].number_formats.get(cell[1:], "General")

    def used_cells(self, sheet: str) -> Iterator[Cell]:
        """The cells that hold a constant or a formula, row by row."""
        contents = self.sheets[sheet]
        for row, column in sorted(contents.values.keys() | contents.formulas.keys()):
            yield Cell(sheet, row, column)

    def resolve(self, text: str, default_sheet: str | None = None) -> list[Area]:
        """The areas of a cell, range or defined name, as a person would type it."""
        if not isinstance(text, str):
            raise XlsimoptError(f"{text!r} is not a cell. Write it as text, as in 'Sheet1!B2'.")
        return TypedAddresses(self).resolve(text, default_sheet, ())

    def resolve_cell(self, text: str, default_sheet: str | None = None) -> Cell:
        areas = self.resolve(text, default_sheet)
        if len(areas) > 1 or areas[0].size > 1:
            count = sum(area.size for area in areas)
            raise XlsimoptError(
                f"{text} is {count:,} cells, where one is needed. Give one, as in {areas[0].first}."
            )
        return areas[0].first
