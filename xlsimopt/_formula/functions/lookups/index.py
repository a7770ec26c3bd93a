"""Functions that give a reference, or tell where one is."""

from functools import partial

import numpy as np

from xlsimopt._formula.address import LAST_COLUMN, LAST_ROW, Area, column_letters, quote_sheet
from xlsimopt._formula.functions.operators import BINARY
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.graph.nodes import OMITTED, Node
from xlsimopt._formula.kernels import undetermined
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.choices import CHOOSE
from xlsimopt._formula.kernels.kernel import AS_POSITION, Kernel, numeric, one_by_one, only_if
from xlsimopt._formula.kernels.precision import to_position
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.bounds import bounds
from xlsimopt._formula.operands.operand import Areas, Choice, ErrorResult, Mode, Operand, Picked
from xlsimopt._formula.operands.ranges import check_options
from xlsimopt._formula.operands.scope import Scope, needs_array_entry, part
from xlsimopt._formula.parsing.syntax import ArrayLiteral
from xlsimopt._formula.refusal import Unsupported

family = Family("Lookup and reference")


def _position(row: Values, column: Values, rows: Values, columns: Values) -> Values:
    row, column = to_position(row), to_position(column)
    whole = ((row == 0) & (rows > 1)) | ((column == 0) & (columns > 1))
    place = (np.maximum(row, 1) - 1) * columns + np.maximum(column, 1)
    place = only_if(
        (row <= rows) & (column <= columns), only_if(~whole, place, undetermined.WHOLE_RANGE), v.REF
    )
    return only_if((row >= 0) & (column >= 0), place, v.VALUE)


_POSITION = numeric(_position)


def position_in(scope: Scope, table: Operand, row: Node, column: Node) -> Node:
    """The checked position of a row and column in a table, counted from 1, row by row."""
    size = (scope.graph.constant(float(count)) for count in scope.shape(table))
    return scope.graph.apply(_POSITION, row, column, *size)


@family.builder("INDEX", "av|vv", needs_array_entry=True)
def index(
    scope: Scope, table: Operand, row: Node, column: Node | None = None, number: Node | None = None
) -> Operand:
    graph = scope.graph
    areas = table.areas if isinstance(table, Areas) else (table,)
    which = scope.whole(number, "an area number") if number else 1
    if not 1 <= which <= len(areas):
        raise ErrorResult(v.REF if which > 0 else v.VALUE)
    table = areas[which - 1]
    if graph.is_error(table):
        return table
    rows, columns = scope.shape(table)
    if column is None:
        if min(rows, columns) > 1:
            if not isinstance(table, Area) and type(scope.call.arguments[1]) is not ArrayLiteral:
                return index(scope, table, row, OMITTED)
            if graph.varies(row) or not isinstance(table, Area):
                raise Unsupported("gives INDEX a table and one position", "Give the column too.")
            raise ErrorResult(v.VALUE if scope.whole(row) < 0 else v.REF)
        row, column = (OMITTED, row) if rows == 1 else (row, OMITTED)
    row, column = (x if graph.varies(x) else graph.apply(AS_POSITION, x) for x in (row, column))
    if any(scope.whole(x) < 0 for x in (row, column) if not graph.varies(x)):
        raise ErrorResult(v.VALUE)
    # First narrow the table by the positions that are fixed, so that no more of it is compiled.
    down, rows = _span(scope, row, rows)
    across, columns = _span(scope, column, columns)
    table = part(table, down, across, rows, columns)
    if not (graph.varies(row) or graph.varies(column)):
        return table
    one = graph.constant(1.0)
    if not graph.varies(column) and columns > 1:
        strips = [(k, 0, 1, columns) for k in range(rows)]
        return _one_of(table, position_in(scope, part(table, 0, 0, rows, 1), row, one), strips)
    if not graph.varies(row) and rows > 1:
        strips = [(0, k, rows, 1) for k in range(columns)]
        return _one_of(
            table, position_in(scope, part(table, 0, 0, 1, columns), one, column), strips
        )
    place = position_in(scope, table, *(x if graph.varies(x) else one for x in (row, column)))
    if not isinstance(table, Area):
        return scope.pick(table, place)
    moving = row if graph.varies(row) else column
    if min(rows, columns) > 1 or table.size == 1 or bounds(scope.workspace, moving)[0] >= 1:
        return Picked(table, place)
    if graph.varies(row) and graph.varies(column):
        return Picked(table, place)
    return Picked(table, place, graph.apply(_IS_ZERO, moving))


def _is_zero(position: Values) -> Values:
    number = v.as_number(position)
    return ~v.is_error(number) & (to_position(v.plain(number)) == 0)


_IS_ZERO = Kernel(
    _is_zero, gives=v.LOGICAL, traced=lambda x: np.where(np.isnan(x), False, _is_zero(x))
)


def _span(scope: Scope, position: Node, length: int) -> tuple[int, int]:
    """The offset and length that a position leaves of one dimension. 0 leaves it all."""
    number = 0 if scope.graph.varies(position) else scope.whole(position)
    if number > length:
        raise ErrorResult(v.REF)
    return (number - 1, 1) if number else (0, length)


def _one_of(table: Operand, position: Node, strips: list[tuple[int, int, int, int]]) -> Choice:
    check_options(len(strips))
    return Choice(CHOOSE, position, tuple(part(table, *strip) for strip in strips))


def fixed_area(scope: Scope, operand: Operand) -> Area:
    if isinstance(operand, Area):
        return operand
    if isinstance(operand, int) and not scope.graph.varies(operand):
        error = scope.graph.value(operand)
        raise ErrorResult(error if error.imag == v.ERROR else v.VALUE)
    raise Unsupported(
        "needs a single, fixed reference where it has none",
        "Give it a cell or range directly, not through IF, CHOOSE or a lookup.",
    )


def _numbers(axis: int, scope: Scope, reference: Operand | None = None) -> Operand:
    """ROW for the axis 0, and COLUMN for 1."""
    graph = scope.graph
    if isinstance(reference, Picked) and min(reference.area.shape) == 1:
        before = graph.constant(reference.area.first[1:][axis] - 1.0)
        along = reference.area.shape[axis] > 1
        step = reference.position if along else graph.apply(_ONE, reference.position)
        return graph.apply(BINARY["+"], before, step)
    area = scope.home if reference is None else fixed_area(scope, reference)
    first, count = area.first[1:][axis], area.shape[axis]
    if count == 1 or scope.mode is Mode.INTERSECT:
        return graph.constant(float(first))
    if scope.mode is Mode.UNCERTAIN:
        raise needs_array_entry(area)
    numbers = graph.constants(first + np.arange(count, dtype=float))
    return numbers[None] if axis else numbers[:, None]


_ONE = numeric(np.ones_like)


def _length(axis: int, scope: Scope, table: Operand) -> Operand:
    if scope.graph.is_error(table):
        return table
    if isinstance(table, Areas):
        return scope.graph.constant(v.REF)
    length = 1 if isinstance(table, Picked) else scope.shape(table)[axis]
    return scope.unless_failed(scope.graph.constant(float(length)), table)


for _axis, _name in enumerate(("ROW", "COLUMN")):
    family.builder(_name, "|r", by_place=True)(partial(_numbers, _axis))
    family.builder(f"{_name}S", "a")(partial(_length, _axis))


@family.builder("SINGLE", "r", by_place=True)
def single(scope: Scope, operand: Operand) -> Operand:
    """The @ operator."""
    return scope.intersect(operand) if isinstance(operand, Area) else part(operand, 0, 0, 1, 1)


@family.builder("ANCHORARRAY", "r", by_place=True)
def spill(scope: Scope, anchor: Operand) -> Operand:
    """The # operator."""
    return scope.cells.spill(fixed_area(scope, anchor).first)


@family.builder("ADDRESS", "vv|vvv")
def address(scope: Scope, row: Node, column: Node, *style: Node) -> Node:
    kind, a1_style, sheet = (*style, OMITTED, OMITTED, OMITTED)[:3]
    given = kind or scope.graph.constant(1.0), a1_style or scope.graph.constant(True)
    return scope.graph.apply(_ADDRESS, row, column, *given, *([sheet] if sheet else []))


def _address(row: int, column: int, kind: int, a1_style: bool, sheet: str | None = None) -> str:
    if not (1 <= row <= LAST_ROW and 1 <= column <= LAST_COLUMN and 1 <= kind <= 4):
        raise ValueError
    row_fixed, column_fixed = kind <= 2, kind % 2 == 1
    prefix = "" if sheet is None else f"{sheet and quote_sheet(sheet)}!"
    if a1_style:
        return f"{prefix}{'$' * column_fixed}{column_letters(column)}{'$' * row_fixed}{row}"
    return f"{prefix}R{row if row_fixed else [row]}C{column if column_fixed else [column]}"


_ADDRESS = one_by_one(_address, "iiibt")
