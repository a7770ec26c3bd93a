"""Compile outputs, and again for as long as a spill that they may read needs more room.

So no cell that a spill may grow into is wrongly read as blank.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from xlsimopt._formula.address import LAST_COLUMN, LAST_ROW, Area, Cell
from xlsimopt._formula.book import Sheet
from xlsimopt._formula.compiling.blocks import visibly_resizes
from xlsimopt._formula.compiling.compiler import Compiler
from xlsimopt._formula.graph.nodes import Node
from xlsimopt._formula.operands.cells import MOST_LENGTH, Rooms
from xlsimopt._formula.operands.scope import size_varies
from xlsimopt._formula.refusal import Refused, Stopped, Unsupported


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


_CROSSES = Unsupported(
    "spills over a range whose size varies, and which may meet another spill",
    "Move one of them to where it has room.",
)
_TOO_FAR = Unsupported(
    f"may spill over cells that are read more than {MOST_LENGTH:,} cells away",
    "Refer to the whole spill with #, or give it one size.",
)

#: A spill's larger range, or why its size cannot be told.
_Need = tuple[Cell, Area] | Stopped


def compile_outputs(compiler: Compiler, outputs: Sequence[Cell]) -> tuple[Compiler, list[Node]]:
    while True:
        refusal, nodes = None, []
        try:
            nodes = [compiler.output(cell) for cell in outputs]
        except Refused as error:
            refusal = error
        needs = list(_needs(compiler, set()))
        # More room comes first, since the lack of it may be what stopped another formula.
        if rooms := dict(need for need in needs if not isinstance(need, Stopped)):
            compiler = compiler.afresh(rooms)
        elif refusal:
            raise refusal
        elif needs and isinstance(stopped := needs[0], Stopped):
            raise compiler.refusal(outputs[0], stopped.cell, stopped.reason)
        else:
            return compiler, nodes


def _needs(compiler: Compiler, probed: set[Cell]) -> Iterator[_Need]:
    """`probed` has the spills that were compiled only to learn their size."""
    cells, probe, anchors = compiler.cells, None, set()
    for name, reads in cells.reads.items():
        shapes = {anchor: shape for anchor, shape in cells.shapes.items() if anchor.sheet == name}
        if not reads and not shapes:
            continue
        space = FreeSpace(compiler.book.sheets[name], cells.inputs, cells.rooms)
        for anchor, area in space.shadows(reads) if reads else ():
            if anchor not in shapes:
                if anchor in cells.spills or anchor in probed:
                    continue
                # In a graph apart, since the outputs may turn out not to depend on it.
                probe = probe or compiler.afresh({})
                anchors.add(anchor)
                yield from _probe(probe, anchor, space.spills[anchor])
                shapes[anchor] = probe.cells.shapes.get(anchor, (1, 1))
            distances = area.top - anchor.row, area.left - anchor.column
            if any(d >= n == MOST_LENGTH for d, n in zip(distances, shapes[anchor], strict=True)):
                yield Stopped(anchor, _TOO_FAR)
        yield from _grow(space, shapes, cells.rooms)
    if probe:
        yield from _needs(probe, probed | anchors)
    for inner in compiler.table_compilers():
        yield from _needs(inner, probed)


def _probe(probe: Compiler, anchor: Cell, room: Area) -> Iterator[Stopped]:
    """A formula that cannot be compiled matters only if it shows that its size may vary."""
    try:
        probe.node(anchor)
    except Stopped as stopped:
        resizes = room.size > 1 and visibly_resizes(probe.book.sheets[anchor.sheet], anchor)
        varies = stopped.cell == anchor and stopped.reason.what == size_varies().what
        if anchor not in probe.cells.shapes and (resizes or varies):
            yield stopped


def _grow(space: FreeSpace, shapes: dict[Cell, tuple[int, int]], rooms: Rooms) -> Iterator[_Need]:
    for anchor, shape in shapes.items():
        room = space.grown(space.spills[anchor], shape)
        has_grown = room != space.spills[anchor]
        if not has_grown and anchor not in rooms:
            continue
        if any(overlap(room, other) for first, other in space.spills.items() if first != anchor):
            yield Stopped(anchor, _CROSSES)
        elif has_grown:
            space.spills[anchor] = room
            yield anchor, room
