"""What a model consists of, so that an edit elsewhere does not run a search again."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book
from xlsimopt._formula.engine import Engine


class _Watched(dict[Any, Any]):
    """Notes each entry that is read."""

    def __init__(self, entries: dict[Any, Any]) -> None:
        super().__init__(entries)
        self.read: set[tuple[Any, ...]] = set()

    def __getitem__(self, key: Any) -> Any:
        value = super().__getitem__(key)
        self.read.add((key, type(value), value))
        return value

    def get(self, key: Any, default: Any = None) -> Any:
        if key not in self:
            return default
        return self[key]

    def items(self) -> Any:
        return [(key, self[key]) for key in self]

    def values(self) -> Any:
        return [self[key] for key in self]


def fingerprint(book: Book, outputs: Sequence[Cell], inputs: Collection[Cell]) -> Hashable:
    """All that the compiler reads of the workbook, which is exact even for OFFSET and INDIRECT."""
    watched: dict[Hashable, _Watched] = {"names": _Watched(book.names)}
    sheets = {}
    for name, sheet in book.sheets.items():
        values = watched[name, "values"] = _Watched(sheet.values)
        formulas = watched[name, "formulas"] = _Watched(sheet.formulas)
        sheets[name] = replace(sheet, values=values, formulas=formulas)
    Engine(replace(book, sheets=sheets, names=watched["names"])).compile(outputs, inputs)
    blocks = [
        block
        for name, sheet in book.sheets.items()
        for block in sheet.blocks
        if block.kind == "dataTable"
        or any(entry[0] == block.area.first[1:] for entry in watched[name, "formulas"].read)
    ]
    read = frozenset((part, entry) for part, seen in watched.items() for entry in seen.read)
    hidden = frozenset((s.name, row) for s in book.sheets.values() for row in s.hidden_rows)
    return read, frozenset(blocks), hidden, book.date_1904
