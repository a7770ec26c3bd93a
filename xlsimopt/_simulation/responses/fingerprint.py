"""What a workbook computes, by which a journal knows it. Saving it again changes nothing.

Journals hold these facts, so a later version must give the same value under the same name.
"""

import json
from collections.abc import Iterator, Mapping
from hashlib import blake2b
from typing import Any

from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book, ErrorValue


def fingerprint_of(
    book: Book, inputs: Mapping[str, Cell], outputs: Mapping[str, Cell]
) -> dict[str, Any]:
    digest = blake2b(digest_size=16)
    for part in _contents(book):
        digest.update(json.dumps(part).encode())
    return {
        "workbook": digest.hexdigest(),
        **{f"input {name}": str(cell) for name, cell in inputs.items()},
        **{
            f"output {name}": book.formula(cell) if _is_ours(cell.sheet) else str(cell)
            for name, cell in outputs.items()
        },
    }


def _contents(book: Book) -> Iterator[Any]:
    yield [book.date_1904, book.iterates, book.precision_as_displayed]
    # Excel keeps print areas and filters under names of its own.
    names = {key: text for key, text in book.names.items() if not key[1].startswith("_xlnm.")}
    yield sorted([sheet or "", name, text] for (sheet, name), text in names.items())
    yield sorted([name, str(table.area)] for name, table in book.tables.items())
    yield sorted(book.linked_names.items())
    for name, sheet in (book.sheets | book.linked_sheets).items():
        if _is_ours(name):
            continue
        yield [name, sorted(sheet.hidden_rows)]
        for row, column in sorted(sheet.values.keys() | sheet.formulas.keys()):
            formula, value = book.formula(Cell(name, row, column)), sheet.values.get((row, column))
            if formula or isinstance(value, ErrorValue):
                yield [row, column, [formula or str(value)]]
            elif value is not None:
                yield [row, column, value]


def _is_ours(sheet: str) -> bool:
    """Whether it is a sheet of workings, made while reading. Excel allows no such name."""
    return "?" in sheet
