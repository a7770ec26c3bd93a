"""Cells, ranges and names as people type them, outside a formula."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Area, Cell, parse_area, quote_sheet, unquote_sheet
from xlsimopt._formula.parsing.tables import table_part
from xlsimopt._formula.refusal import Unsupported

if TYPE_CHECKING:
    from xlsimopt._formula.book import Book

_UNION_PART = re.compile(r"(?:'(?:[^']|'')*'|[^,])+")


class TypedAddresses:
    def __init__(self, book: "Book") -> None:
        self._book = book

    def resolve(self, text: str, sheet: str | None, via: tuple[str, ...]) -> list[Area]:
        """`via` has the names that led here, so that one defined by itself is noticed."""
        if (table := text.strip().removeprefix("=")).partition("[")[
            0
        ].casefold() in self._book.tables:
            return [self._table_part(table if "[" in table else f"{table}[]")]
        prefix, bang, local = text.strip().removeprefix("=").rpartition("!")
        local = local.strip()
        if bang:
            # Sheet!A1:Sheet!B2 is a range too.
            head, _, tail = prefix.rpartition(":")
            if head and head.rpartition("!")[0] == tail:
                prefix, local = tail, f"{head.rpartition('!')[2]}:{local}"
            sheet = self._sheet_called(prefix, text)
        elif sheet is not None:
            sheet = self._sheet_called(sheet, text)
        if parse_area("", local):
            area = parse_area(sheet or self._only_sheet(local), local)
            return [area] if area else []
        return self._resolve_name(local, sheet, anywhere=not bang, via=via)

    def _table_part(self, text: str) -> Area:
        with suppress(Unsupported):
            if text.endswith("]") and isinstance(
                area := table_part(self._book, text, Cell("", 0, 0)), Area
            ):
                return area
        raise XlsimoptError(f"{text} is no part of that table. Give a column, as in Sales[Price].")

    def _resolve_name(
        self, name: str, sheet: str | None, anywhere: bool, via: tuple[str, ...]
    ) -> list[Area]:
        definition = self._book.definition(name, sheet)
        if definition is None and anywhere:
            homes = [home for home, known in self._book.names if home and known == name.casefold()]
            if len(homes) > 1:
                raise XlsimoptError(
                    f"The name {name} is defined on the sheets {', '.join(homes)}. "
                    f"Say which, as in {quote_sheet(homes[0])}!{name}."
                )
            if homes:
                sheet, definition = homes[0], self._book.definition(name, homes[0])
        if definition is None:
            raise XlsimoptError(
                f"'{name}' is not a cell, a range or a name that the workbook defines. Write a "
                f"cell as in {quote_sheet(sheet or self._book.sheet_names[0])}!B2. "
                f"{self._listing()}"
            )
        parts = _UNION_PART.findall(definition.removeprefix("(").removesuffix(")"))
        try:
            if parts and name.casefold() not in via:
                via = (*via, name.casefold())
                return [area for part in parts for area in self.resolve(part, sheet, via)]
        except XlsimoptError:
            pass
        raise XlsimoptError(
            f"The name {name} stands for ={definition}, which is not a fixed cell or range. "
            "Give the cell itself, or correct the name in Excel's Name Manager."
        )

    def _sheet_called(self, spelling: str, text: str) -> str:
        unquoted = unquote_sheet(spelling.strip())
        for attempt in (spelling, unquoted, unquoted.strip('"')):
            if found := self._book.find_sheet(attempt):
                return found
        padded = [
            s for s in self._book.sheets if s.strip().casefold() == unquoted.strip().casefold()
        ]
        if len(padded) == 1:
            return padded[0]
        raise XlsimoptError(
            f"{text}: the workbook has no sheet '{unquoted}'. {self._listing()} Use one of them."
        )

    def _only_sheet(self, local: str) -> str:
        used = [name for name, sheet in self._book.sheets.items() if sheet.values or sheet.formulas]
        candidates = used or self._book.sheet_names
        if len(candidates) == 1:
            return candidates[0]
        raise XlsimoptError(
            f"{local} does not say which sheet it is on. Write it as in "
            f"{quote_sheet(candidates[0])}!{local}. {self._listing()}"
        )

    def _listing(self) -> str:
        return "The sheets are: " + ", ".join(f"'{name}'" for name in self._book.sheets) + "."
