"""Structured references, such as Sales[[#This Row],[Price]]."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.refusal import Unsupported

_ITEM = re.compile(r"\[((?:'.|[^\[\]'])*)\]", re.DOTALL)
_ESCAPE = re.compile(r"'(.)", re.DOTALL)


class Table(NamedTuple):
    """A range formatted as a table, which formulas cite as Sales[Price]."""

    area: Area
    #: Case-folded.
    columns: tuple[str, ...]
    header_rows: int = 1
    total_rows: int = 0


def table_part(tables: Mapping[str, Table], text: str, home: Cell) -> Area | str:
    """The cells, or the text of the error that stands for them."""
    name, _, inside = text.partition("[")
    table = _table(tables, name, home)
    inside = inside[:-1]
    bands = set()
    if inside.lstrip().startswith("@"):
        bands, inside = {"#this row"}, inside.lstrip()[1:]
    items = _ITEM.findall(inside) if inside.lstrip().startswith("[") else [inside] * bool(inside)
    bands |= {item.casefold() for item in items if item.startswith("#")}
    names = [_ESCAPE.sub(r"\1", item) for item in items if not item.startswith("#")]
    columns = [_column(table, text, column) for column in names] or [0, len(table.columns) - 1]
    rows = _rows(table, home)
    if not bands <= rows.keys():
        raise Unsupported(f"uses {text}, which is no part of a table", "Correct the reference.")
    chosen = [ends for band in bands or ["#data"] if (ends := rows[band])[0] <= ends[1]]
    if not chosen:
        return "#VALUE!" if "#this row" in bands else "#REF!"
    tops, bottoms = zip(*chosen, strict=True)
    left = table.area.left
    return Area(table.area.sheet, min(tops), left + min(columns), max(bottoms), left + max(columns))


def _table(tables: Mapping[str, Table], name: str, home: Cell) -> Table:
    around = (table for table in tables.values() if table.area.holds(home))
    table = tables.get(name.casefold()) if name else next(around, None)
    if table is None:
        raise Unsupported(
            f"uses the table {name or 'around it'}, which the workbook does not have",
            "Correct the reference.",
        )
    return table


def _column(table: Table, text: str, name: str) -> int:
    for spelling in (name.casefold(), name.strip().casefold()):
        if spelling in table.columns:
            return table.columns.index(spelling)
    raise Unsupported(f"uses {text}, but the table has no column {name}", "Correct the reference.")


def _rows(table: Table, home: Cell) -> dict[str, tuple[int, int]]:
    """The first and last row of each band. The last comes before the first where there is none."""
    top, bottom = table.area.top, table.area.bottom
    first, last = top + table.header_rows, bottom - table.total_rows
    return {
        "#all": (top, bottom),
        "#headers": (top, first - 1),
        "#data": (first, last),
        "#totals": (last + 1, bottom),
        "#this row": (max(first, home.row), min(last, home.row)),
    }
