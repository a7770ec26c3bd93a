"""Counts, sums, averages and extremes of the cells that meet criteria."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from xlsimopt._formula.address import Area
from xlsimopt._formula.functions.aggregates import average
from xlsimopt._formula.functions.criteria import meets, read_criterion
from xlsimopt._formula.functions.operators import BINARY
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.functions.samples import Sample
from xlsimopt._formula.graph.nodes import BLANK, OMITTED, Node, is_omitted
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import Kernel
from xlsimopt._formula.kernels.precision import total
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.kinds import ErrorResult, Operand
from xlsimopt._formula.operands.scope import Scope, resized
from xlsimopt._formula.refusal import Unsupported

family = Family("Conditional")


def _chosen(tests: Sequence[Values]) -> Values:
    """Tests come in threes: a list, a relation and a value."""
    return reduce(np.logical_and, (meets(*tests[k : k + 3]) for k in range(0, len(tests), 3)))


def _over_chosen(operation: Callable[[Sample], Values], items: Values, *tests: Values) -> Values:
    chosen = _chosen(tests)
    result = operation(Sample(items, chosen))
    if items.dtype != v.MIXED:
        return result
    return v.unless_error(result, v.first_error(np.where(chosen, items, 0)))


def _count(*tests: Values) -> Values:
    return np.add.reduce(_chosen(tests), dtype=np.int32)


_COUNT = Kernel(_count, counts_from=0, traced=_count)


def _common_shape(scope: Scope, ranges: Sequence[Operand]) -> tuple[int, int]:
    """The corner of the ranges, which must be of one shape, outside which all are blank."""
    for operand in ranges:
        scope.end_if_error(operand)
    if len({scope.shape(operand) for operand in ranges}) > 1:
        raise ErrorResult(v.VALUE)
    return scope.used_shape(*ranges)


def _tests(scope: Scope, pairs: Sequence[Any], shape: tuple[int, int]) -> list[Node]:
    graph = scope.graph
    return [
        node
        for cells, criterion in zip(pairs[::2], pairs[1::2], strict=True)
        for node in read_criterion(graph, graph.items(scope.grid(cells, shape)), criterion)
    ]


@family.builder("COUNTIFS", "rv*rv")
@family.builder("COUNTIF", "rv")
def count_if(scope: Scope, *pairs: Any) -> Node:
    graph = scope.graph
    used = _common_shape(scope, pairs[::2])
    tests = _tests(scope, pairs, used)
    count = scope.unless_failed(graph.apply(_COUNT, *tests), *pairs[::2])
    unused = float(np.prod(scope.shape(pairs[0])) - np.prod(used))
    if not unused:
        return count
    tests[::3] = [graph.items(np.array([BLANK]))] * len(pairs[::2])
    blanks = graph.apply(BINARY["*"], graph.apply(_COUNT, *tests), graph.constant(unused))
    return graph.apply(BINARY["+"], count, blanks)


@family.builder("COUNTBLANK", "r")
def count_blank(scope: Scope, cells: Operand) -> Node:
    return count_if(scope, cells, scope.graph.constant(""))


def _with_criteria(kernel: Kernel, scope: Scope, cells: Operand, *pairs: Any) -> Node:
    used = _common_shape(scope, [cells, *pairs[::2]])
    items = scope.graph.items(scope.grid(cells, used))
    result = scope.graph.apply(kernel, items, *_tests(scope, pairs, used))
    return scope.unless_failed(result, cells, *pairs[::2])


def _with_criterion(
    kernel: Kernel, scope: Scope, tested: Operand, criterion: Node, cells: Operand = OMITTED
) -> Node:
    if is_omitted(cells):
        cells = tested
    elif isinstance(cells, Area):
        # Only its first cell counts: it takes the shape of the tested range.
        cells = resized(cells, scope.shape(tested))
    elif scope.shape(tested) != scope.shape(cells) and not scope.graph.is_error(cells):
        raise Unsupported(
            "sums a range that moves, and is not of the size of the range that it tests",
            "Give both ranges the same size.",
        )
    return _with_criteria(kernel, scope, cells, tested, criterion)


_OPERATIONS: dict[str, Callable[[Sample], Values]] = {
    "SUM": lambda sample: total(sample.numbers),
    "AVERAGE": average,
    "MIN": partial(Sample.extreme, operation=np.minimum),
    "MAX": partial(Sample.extreme, operation=np.maximum),
}
for _name, _operation in _OPERATIONS.items():
    _exact = partial(_over_chosen, _operation)
    _kernel = Kernel(_exact, traced=_exact)
    family.builder(f"{_name}IFS", "rrv*rv")(partial(_with_criteria, _kernel))
    if _name in ("SUM", "AVERAGE"):
        family.builder(f"{_name}IF", "rv|r")(partial(_with_criterion, _kernel))
