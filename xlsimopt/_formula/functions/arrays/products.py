"""Functions that multiply or rearrange arrays."""

from functools import partial, reduce

import numpy as np

from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.functions.samples import Sample
from xlsimopt._formula.graph.nodes import Grid, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import Kernel, only_if, strict
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.precision import total
from xlsimopt._formula.kernels.tracing import named, passing_errors
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.kinds import Operand
from xlsimopt._formula.operands.scope import Scope

family = Family("Math")


_dot = named(Op.SUMPRODUCT, "", lambda *lists: total(reduce(np.multiply, lists)))


def _sum_of_products(*lists: Values) -> Values:
    result = _dot(*(Sample(items).numbers for items in lists))
    return v.unless_error(result, *map(v.first_error, lists))


def _fault(items: Values) -> Values:
    """One item that is not a number spoils a whole matrix product, not only its own row."""
    numbers = (v.kind_of(items) == v.NUMBER).all(axis=0)
    return v.unless_error(only_if(numbers, np.zeros(numbers.shape), v.VALUE), v.first_error(items))


_SUM_OF_PRODUCTS = Kernel(
    _sum_of_products, op=Op.SUMPRODUCT, traced=partial(passing_errors, _sum_of_products)
)
_FAULT = strict(_fault)
_DOT = strict(lambda fault, *lists: v.unless_error(_sum_of_products(*lists), fault))


def _mismatch(scope: Scope, operands: tuple[Operand, ...]) -> Node:
    singles = (x for x in operands[1:] if isinstance(x, int))
    return scope.error(v.VALUE, scope.grid(operands[0], (1, 1)).item(), *singles)


@family.builder("SUMPRODUCT", "a*a")
def sumproduct(scope: Scope, *operands: Operand) -> Node:
    graph = scope.graph
    if len({scope.shape(operand) for operand in operands}) > 1:
        return _mismatch(scope, operands)
    used = scope.used_shape(*operands)
    table = np.array([scope.grid(operand, used).ravel() for operand in operands])
    # Leave out the terms that are always 0, as most are over a whole column.
    fixed = ~graph.varying(table) & ~graph.may_be(table, v.ERROR)
    zero = ~graph.may_be(table, v.NUMBER) | (table == graph.constant(0.0))
    needed = ~(fixed.all(axis=0) & zero.any(axis=0))
    return graph.apply(_SUM_OF_PRODUCTS, *(graph.items(nodes[needed]) for nodes in table))


@family.builder("MMULT", "aa")
def mmult(scope: Scope, first: Operand, second: Operand) -> Node | Grid:
    graph = scope.graph
    left, right = scope.grid(first), scope.grid(second)
    if left.shape[1] != len(right):
        return _mismatch(scope, (first, second))
    fault = graph.apply(_FAULT, graph.items(np.concatenate([left.ravel(), right.ravel()])))
    if graph.is_error(fault):
        return fault
    rows, columns = [graph.items(row) for row in left], [graph.items(c) for c in right.T]
    return np.array([[graph.apply(_DOT, fault, row, column) for column in columns] for row in rows])


@Family("Lookup and reference").builder("TRANSPOSE", "e", needs_array_entry=True, rearranges=True)
def transpose(scope: Scope, values: Node | Grid) -> Node | Grid:
    return values if isinstance(values, int) else values.T
