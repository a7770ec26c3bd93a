"""What kind a value is."""

from functools import partial

import numpy as np

from xlsimopt._formula.address import Area
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.graph.nodes import Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.choices import IS_ERROR, IS_NA
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel, only_if, strict
from xlsimopt._formula.kernels.tracing import floats
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.operand import Areas, Closure, Operand, Picked
from xlsimopt._formula.operands.scope import Scope, part

family = Family("Information")


def _is_kind(kind: int, values: Values) -> Values:
    return v.kind_of(values) == kind


_TESTS: dict[str, ArrayFunction] = {
    "ISTEXT": partial(_is_kind, v.TEXT),
    "ISLOGICAL": partial(_is_kind, v.LOGICAL),
    "ISBLANK": partial(_is_kind, v.BLANK),
    "ISNONTEXT": lambda values: v.kind_of(values) != v.TEXT,
    "ISERR": lambda values: v.is_error(values) & (v.error_code(values) != v.NA.real),
}
for _name, _test in _TESTS.items():
    family.kernel(_name, Kernel(_test, gives=v.LOGICAL), 1)

_IS_NUMBER = Kernel(
    partial(_is_kind, v.NUMBER), gives=v.LOGICAL, traced=lambda x: ~np.isnan(*floats(x))
)
family.kernel("ISNUMBER", _IS_NUMBER, 1)
family.kernel("ISERROR", IS_ERROR, 1)
family.kernel("ISNA", IS_NA, 1)
family.kernel("ERROR.TYPE", Kernel(lambda x: only_if(v.is_error(x), v.error_code(x), v.NA)), 1)
family.builder("NA", "")(lambda scope: scope.graph.constant(v.NA))


def _has_parity(remainder: int, values: Values) -> Values:
    numbers = v.as_number(values)
    return v.unless_error(np.trunc(v.plain(numbers)) % 2 == remainder, numbers)


family.kernel("ISEVEN", strict(partial(_has_parity, 0), gives=v.LOGICAL), 1)
family.kernel("ISODD", strict(partial(_has_parity, 1), gives=v.LOGICAL), 1)

_N = strict(lambda x: v.unless_error(np.where(v.kind_of(x) == v.TEXT, 0.0, x.real), x))
_T = Kernel(
    lambda x: v.unless_error(v.where(v.kind_of(x) == v.TEXT, x, v.encode("")), x), gives=v.TEXT
)


def _of_first_cell(kernel: Kernel, scope: Scope, operand: Operand) -> Operand:
    first = operand if isinstance(operand, np.ndarray) else part(operand, 0, 0, 1, 1)
    return scope.graph.map(kernel, scope.value(first))


family.builder("N", "r")(partial(_of_first_cell, _N))
Family("Text").builder("T", "r")(partial(_of_first_cell, _T))

_TYPE_NUMBERS = np.array([1.0, 2.0, 4.0, 1.0, 16.0])
_TYPE = Kernel(lambda x: _TYPE_NUMBERS[v.kind_of(x).astype(np.intp)])


@family.builder("TYPE", "r")
def type_(scope: Scope, operand: Operand) -> Operand:
    if isinstance(operand, Closure):
        return scope.graph.constant(128.0)
    value = scope.value(operand)
    return scope.graph.apply(_TYPE, value) if isinstance(value, int) else scope.graph.constant(64.0)


@family.builder("ISREF", "r")
def is_reference(scope: Scope, operand: Operand) -> Node:
    if isinstance(operand, Picked):
        return scope.graph.apply(_IS_NUMBER, operand.position)
    return scope.graph.constant(isinstance(operand, Area | Areas))
