"""SUBTOTAL and AGGREGATE, which leave out each other, and perhaps hidden rows and errors."""

import re

import numpy as np

from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.functions.registry import FUNCTIONS, Family
from xlsimopt._formula.graph.nodes import BLANK, Grid, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.common import unchanged
from xlsimopt._formula.kernels.kernel import Kernel
from xlsimopt._formula.operands.kinds import Areas, Choice, ErrorResult, Operand, Picked, Ragged
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.refusal import Unsupported

family = Family("Math")

_BY_NUMBER = """AVERAGE COUNT COUNTA MAX MIN PRODUCT STDEV STDEVP SUM VAR VARP MEDIAN MODE LARGE
    SMALL PERCENTILE QUARTILE PERCENTILE.EXC QUARTILE.EXC""".split()  # noqa: SIM905
_SUBTOTAL = re.compile(r"\b(?:SUBTOTAL|AGGREGATE)\(", re.IGNORECASE)
_BLANK_IF_ERROR = Kernel(lambda x: v.where(v.is_error(x), v.EMPTY, x), unchanged, gives=v.BLANK)


def _counted(scope: Scope, operand: Operand, nested: bool, hidden: bool | None) -> Grid:
    """`hidden` is None where rows count if they were hidden by hand, but not by a filter."""
    if isinstance(operand, Areas):
        return np.concatenate([_counted(scope, x, nested, hidden).ravel() for x in operand.areas])[
            None
        ]
    if isinstance(operand, Picked | Ragged | Choice):
        raise Unsupported("takes a subtotal of a range that moves", "Use SUM or its kin.")
    grid = scope.used_grid(operand).copy()
    if not isinstance(operand, Area):
        return grid
    sheet = scope.book.contents(operand.sheet)
    rows = [row - operand.top for row in sheet.hidden_rows if 0 <= row - operand.top < len(grid)]
    if rows and hidden is None:
        raise Unsupported(
            "takes a subtotal of hidden rows, which count unless a filter hid them",
            "Use SUM to count them, or a function number over 100 to leave them out.",
        )
    grid[[] if hidden else rows] = BLANK
    for row, column in () if nested else np.ndindex(grid.shape):
        cell = Cell(operand.sheet, operand.top + row, operand.left + column)
        formula = sheet.formulas.get(cell[1:])
        if formula and _SUBTOTAL.search(formula.text) and cell not in scope.cells.inputs:
            grid[row, column] = BLANK
    return grid


@family.builder("SUBTOTAL", "vl*l", by_place=True)
def subtotal(scope: Scope, which: Node, *ranges: Operand) -> Operand:
    hundreds, number = divmod(scope.whole(which, "a function number"), 100)
    if hundreds not in (0, 1) or not 1 <= number <= 11:
        raise ErrorResult(v.VALUE)
    grids = [_counted(scope, cells, False, False if hundreds else None) for cells in ranges]
    return FUNCTIONS[_BY_NUMBER[number - 1]].build(scope, *grids)


@family.builder("AGGREGATE", "vvD*D", by_place=True)
def aggregate(scope: Scope, which: Node, options: Node, *given: Operand) -> Operand:
    number, option = scope.whole(which, "a function number"), scope.whole(options, "an option")
    takes_k = number > 13
    if not (1 <= number <= len(_BY_NUMBER) and 0 <= option <= 7) or (takes_k and len(given) != 2):
        raise ErrorResult(v.VALUE)
    grids = [
        _counted(scope, x, option > 3, not option & 1) for x in given[: 1 if takes_k else None]
    ]
    if option & 2:
        grids = [np.atleast_2d(scope.graph.map(_BLANK_IF_ERROR, grid)) for grid in grids]
    build = FUNCTIONS[_BY_NUMBER[number - 1]].build
    if not takes_k:
        return build(scope, *grids)
    ks = scope.grid(given[1])
    return np.reshape([build(scope, *grids, k) for k in ks.ravel().tolist()], ks.shape)
