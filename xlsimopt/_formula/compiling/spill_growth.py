"""Compile outputs, and again for as long as a spill that they may read needs more room."""

from collections.abc import Iterator, Sequence

from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.compiling.blocks import visibly_resizes
from xlsimopt._formula.compiling.compiler import Compiler
from xlsimopt._formula.compiling.free_space import FreeSpace, overlap
from xlsimopt._formula.graph.nodes import Node
from xlsimopt._formula.operands.cells import MOST_LENGTH, Rooms
from xlsimopt._formula.operands.scope import size_varies
from xlsimopt._formula.refusal import Refused, Stopped, Unsupported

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
