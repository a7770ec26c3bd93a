"""Fill the cells of an array formula, or those that a dynamic array spills over."""

import re
from typing import TYPE_CHECKING

import numpy as np

from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.book import Block
from xlsimopt._formula.compiling.free_space import visibly_resizes
from xlsimopt._formula.graph.graph import Graph
from xlsimopt._formula.graph.nodes import BLANK, Grid, Node
from xlsimopt._formula.graph.sizes import MOST_NODES, too_large
from xlsimopt._formula.kernels import doubts
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.common import IF_IT_FITS
from xlsimopt._formula.operands.kinds import Mode, Ragged
from xlsimopt._formula.operands.ragged import grid_of, padded
from xlsimopt._formula.operands.scope import resized, size_varies
from xlsimopt._formula.refusal import Unsupported

if TYPE_CHECKING:
    from xlsimopt._formula.compiling.compiler import Compiler

_CATCHER = re.compile(r"\b(?:IS\w+|IFERROR|IFNA|ERROR\.TYPE)\(", re.IGNORECASE)


def fill_array(compiler: "Compiler", block: Block) -> dict[Cell, Node]:
    if block.area.size > MOST_NODES:
        raise too_large()
    grid = _spilled(compiler, block) if block.spills else _entered(compiler, block.area)
    return dict(zip(block.area.cells(), grid.ravel().tolist(), strict=True))


def _entered(compiler: "Compiler", area: Area) -> Grid:
    tree = compiler.tree(area.first)
    result, has_drawn = compiler.lower(tree, area, Mode.ARRAY, area.first)
    if isinstance(result, Ragged) and area.size > 1:
        raise size_varies()
    grid = grid_of(result)
    if not has_drawn or area.size == 1:
        # Past the end of an array, Excel may hand #N/A to a function that catches it.
        catches = _CATCHER.search(compiler.book.formula(area.first) or "")
        rest = doubts.PAST_THE_ARRAY if catches else v.NA
        return compiler.never_blank_grid(compiler.graph.expand(grid, area.shape, rest))
    if grid.size > 1:
        raise Unsupported(
            "draws random numbers inside an array formula of several cells",
            "Put the draws in cells of their own, and refer to those.",
        )
    # Excel calculates such a formula once for each cell.
    own = [compiler.lower(tree, area, Mode.ARRAY, member)[0] for member in area.cells()]
    return compiler.never_blank_grid(np.array(own).reshape(area.shape))


def _spilled(compiler: "Compiler", block: Block) -> Grid:
    """`block.area` is all the room that there is."""
    room, anchor = block.area, block.area.first
    result, _ = compiler.lower(compiler.tree(anchor), Area.of(anchor), Mode.ARRAY, anchor)
    grid = compiler.never_blank_grid(grid_of(result))
    spill: Area | Ragged = resized(room, (len(grid), grid.shape[1]))
    may_resize = (
        isinstance(result, Ragged)
        or compiler.has_fixed_cells
        or visibly_resizes(compiler.book.sheets[room.sheet], anchor)
    )
    if may_resize:
        compiler.cells.shapes[anchor] = len(grid), grid.shape[1]
    if isinstance(result, Ragged):
        spill = _fitted(
            compiler.graph, Ragged(grid, result.count, result.axis, origin=result.origin), room
        )
        grid = padded(compiler.graph, spill, BLANK)
    fits = len(grid) <= room.shape[0] and grid.shape[1] <= room.shape[1]
    if grid.shape != room.shape and not (fits and may_resize):
        raise Unsupported(
            "spills over another range than where it was saved",
            "Recalculate the workbook, clear what blocks the spill, and save it.",
        )
    compiler.cells.spills[anchor] = spill
    filled = np.full(room.shape, BLANK, np.intp)
    filled[: len(grid), : grid.shape[1]] = grid
    return filled


def _fitted(graph: Graph, array: Ragged, room: Area) -> Ragged:
    length = room.shape[array.axis]
    if array.grid.shape[array.axis] <= length:
        return array
    count = graph.apply(IF_IT_FITS, array.count, graph.constant(float(length)))
    grid = array.grid[:, :length] if array.axis else array.grid[:length]
    return Ragged(grid, count, array.axis, origin=array.origin)
