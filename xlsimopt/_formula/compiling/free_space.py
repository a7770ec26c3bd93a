"""Find the spills that may outgrow their saved range, so that no cell is wrongly read as blank."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from xlsimopt._formula.address import LAST_COLUMN, LAST_ROW, Area, Cell
from xlsimopt._formula.book import Sheet
from xlsimopt._formula.operands.cells import Rooms


def overlap(one: Area, other: Area) -> bool:
    rows = max(one.top, other.top) <= min(one.bottom, other.bottom)
    return rows and max(one.left, other.left) <= min(one.right, other.right)


class FreeSpace:
    """The empty cells of a sheet, which a spill may grow into."""

    def __init__(self, sheet: Sheet, inputs: Collection[Cell], rooms: Rooms) -> None:
        self.spills = {
            b.area.first: rooms.get(b.area.first, b.area) for b in sheet.blocks if b.spills
        }
        filled = sheet.values.keys() | sheet.formulas.keys()
        filled |= {cell[1:] for cell in inputs if cell.sheet == sheet.name}
        self._rows: dict[int, list[int]] = defaultdict(list)
        self._columns: dict[int, list[int]] = defaultdict(list)
        for row, column in sorted(filled):
            self._rows[column].append(row)
            self._columns[row].append(column)

    def grown(self, room: Area, shape: tuple[int, int]) -> Area:
        """As near to this shape as the cells around allow, and no smaller than it is."""
        bottom = max(room.bottom, min(room.top + shape[0] - 1, LAST_ROW))
        right = max(room.right, min(room.left + shape[1] - 1, LAST_COLUMN))
        for column in range(room.left, room.right + 1):
            bottom = _last_free(self._rows.get(column, []), room.bottom, bottom)
        rows = range(room.top, bottom + 1 if right > room.right else 0)
        for row in rows if len(rows) < len(self._columns) else self._columns:
            if row in rows:
                right = _last_free(self._columns.get(row, []), room.right, right)
        return room._replace(bottom=bottom, right=right)

    def shadows(self, reads: Collection[Area]) -> Iterator[tuple[Cell, Area]]:
        """Each spill with a range that was read apart from it, and that it could grow into."""
        areas = sorted(reads)
        tops, lefts, bottoms, rights = np.array([area[1:] for area in areas]).T
        for anchor, room in self.spills.items():
            bottom = _last_free(self._rows[room.left], room.bottom, LAST_ROW)
            right = _last_free(self._columns[room.top], room.right, LAST_COLUMN)
            near = (bottoms >= room.top) & (rights >= room.left)
            near &= (tops <= bottom) & (lefts <= right)
            for place in np.flatnonzero(near & ((tops > room.bottom) | (lefts > room.right))):
                area = areas[place]
                shape = area.top - room.top + 1, area.left - room.left + 1
                if overlap(self.grown(room, shape), area):
                    yield anchor, area


def _last_free(filled: list[int], after: int, most: int) -> int:
    place = bisect_right(filled, after)
    return min(most, filled[place] - 1) if place < len(filled) else most
