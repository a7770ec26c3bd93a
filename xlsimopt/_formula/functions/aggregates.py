"""Sums, extremes and counts, and SUBTOTAL and AGGREGATE, which may leave some cells out of them."""

import math
import re
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.functions.number_lists import NumberList, collect, collect_numbers, statistic
from xlsimopt._formula.functions.operators import BINARY
from xlsimopt._formula.functions.registry import FUNCTIONS, Family
from xlsimopt._formula.graph.nodes import BLANK, Grid, Node, fingerprint
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import NOT_LOGICAL, Kernel, one_by_one, only_if, unchanged
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.precision import snap, total
from xlsimopt._formula.kernels.tracing import ArrayFunction, floats
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.operand import Areas, Choice, ErrorResult, Operand, Picked, Ragged
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.refusal import Unsupported

family = Family("Math")
statistical = Family("Statistical")

# Up to this many values are separate arguments, so that a column of such formulas runs as one.
FEW_ARGUMENTS = 8


def _add_last(subtotal: Values, last: Values) -> Values:
    return snap(subtotal + last, subtotal)


def _add_any_last(subtotal: Values, last: Values) -> Values:
    return v.unless_error(_add_last(v.plain(subtotal), NumberList(last).numbers), subtotal, last)


class _Fold(NamedTuple):
    """One operation as two kernels: of a list, and of separate arguments."""

    of_list: Kernel
    of_few: Kernel


def _fold(op: Op, of_sample: ArrayFunction, operation: np.ufunc) -> _Fold:
    of_list = statistic(of_sample, op=op)
    exact, fast = lambda *each: of_list.exact(v.stack(each)), lambda *each: reduce(operation, each)
    return _Fold(of_list, Kernel(exact, fast, op=op))


_TOTAL = _fold(Op.SUM, lambda sample: total(sample.numbers), np.add)
_ADD_LAST = Kernel(_add_any_last, _add_last, op=Op.SUM, as_excel=True)


def _only_numbers(scope: Scope, nodes: Grid) -> bool:
    return len(nodes) > 0 and not scope.graph.may_be(nodes, v.TEXT, v.LOGICAL, v.BLANK).any()


def _running(fold: _Fold, scope: Scope, nodes: Grid) -> Node:
    """A running total down a column extends the one above, or its cost would be quadratic."""
    graph, shared = scope.graph, scope.workspace.shared
    if len(nodes) == 1 and _only_numbers(scope, nodes):
        return nodes.item()
    if 0 < len(nodes) <= FEW_ARGUMENTS:
        return graph.apply(fold.of_few, *nodes.tolist())
    above = shared.get((fold, fingerprint(nodes[:-1])))
    if above is None or not len(nodes):
        node = graph.apply(fold.of_list, graph.items(nodes))
    else:
        node = graph.apply(fold.of_few, above, nodes.item(-1))
    # The extreme of no numbers is 0, which is nothing to build on.
    if fold is _TOTAL or not graph.may_be(nodes, v.TEXT, v.LOGICAL, v.BLANK).all():
        shared[fold, fingerprint(nodes)] = node
    return node


@family.builder("SUM", "l*l")
def sum_(scope: Scope, *operands: Operand) -> Node:
    nodes = collect_numbers(scope, operands)
    if len(nodes) < 2:
        return _running(_TOTAL, scope, nodes)
    return scope.graph.apply(_ADD_LAST, _running(_TOTAL, scope, nodes[:-1]), nodes.item(-1))


def _extreme(fold: _Fold, scope: Scope, *operands: Operand) -> Node:
    return _running(fold, scope, collect_numbers(scope, operands))


for _op, _ufunc in ((Op.MIN, np.minimum), (Op.MAX, np.maximum)):
    _kernels = _fold(_op, partial(NumberList.extreme, operation=_ufunc), _ufunc)
    statistical.builder(_op.name, "l*l")(partial(_extreme, _kernels))


def average(sample: NumberList) -> Values:
    return only_if(sample.count > 0, sample.mean, v.DIV0)


_AVERAGE = statistic(average)


@statistical.builder("AVERAGE", "l*l")
def average_(scope: Scope, *operands: Operand) -> Node:
    graph, nodes = scope.graph, collect_numbers(scope, operands)
    if not _only_numbers(scope, nodes):
        return graph.apply(_AVERAGE, graph.items(nodes))
    count = graph.constant(float(len(nodes)))
    return graph.apply(BINARY["/"], _running(_TOTAL, scope, nodes), count)


def of_numbers(kernel: Kernel, scope: Scope, *operands: Operand) -> Node:
    return scope.graph.apply(kernel, scope.graph.items(collect_numbers(scope, operands)))


def _product(sample: NumberList) -> Values:
    product = np.multiply.accumulate(sample.filled(sample.numbers, 1.0))[-1]
    return np.where(sample.count > 0, product, 0.0)


family.builder("PRODUCT", "l*l")(partial(of_numbers, statistic(_product, op=Op.PRODUCT)))
family.builder("SUMSQ", "l*l")(partial(of_numbers, statistic(lambda s: total(s.numbers**2))))

_COUNT = Kernel(
    lambda items: NumberList(items).count,
    counts_from=0,
    traced=lambda items: total(~np.isnan(*floats(items))),
)
_COUNT_FILLED = Kernel(lambda items: (v.kind_of(items) != v.BLANK).sum(axis=0), counts_from=0)
_PRESENT = Kernel(lambda values: np.zeros(values.shape))

statistical.builder("COUNT", "l*l")(partial(of_numbers, _COUNT))


@statistical.builder("COUNTA", "l*l")
def count_filled(scope: Scope, *operands: Operand) -> Node:
    return scope.graph.apply(_COUNT_FILLED, scope.graph.items(collect(scope, operands, _PRESENT)))


def _of_whole_numbers(kernel: Kernel, scope: Scope, *operands: Operand) -> Node:
    nodes = np.ravel(scope.graph.map(NOT_LOGICAL, collect(scope, operands, None)))
    kept = nodes[scope.graph.varying(nodes) | ~scope.graph.may_be(nodes, v.BLANK)].tolist()
    return scope.graph.apply(kernel, *(kept or [scope.graph.constant(v.VALUE)]))


def _divisors(name: str, *numbers: float) -> float | complex:
    result = (math.gcd if name == "GCD" else math.lcm)(*map(int, numbers))
    return float(result) if min(numbers) >= 0 and max(result, *numbers) <= 2**53 else v.NUM


for _name in ("GCD", "LCM"):
    _kernel = one_by_one(partial(_divisors, _name), "n", v.NUMBER)
    family.builder(_name, "l*l")(partial(_of_whole_numbers, _kernel))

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
