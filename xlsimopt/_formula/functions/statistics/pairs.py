"""Correlation, regression and other statistics of two lists."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xlsimopt._formula.functions.operators import divide
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.functions.samples import Sample
from xlsimopt._formula.graph.nodes import Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel, only_if
from xlsimopt._formula.kernels.precision import total
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.kinds import Operand
from xlsimopt._formula.operands.scope import Scope

family = Family("Statistical")


def first_fault(items: Values) -> Values:
    """The first error, but in functions of two lists any other outranks #NULL!."""
    others = (
        v.first_where(items, v.error_code(items) > v.NULL.real) if items.dtype == v.MIXED else None
    )
    return v.first_error(items) if others is None else v.unless_error(v.first_error(items), others)


def paired(operation: ArrayFunction, first: Values, second: Values, *others: Values) -> Values:
    """Only the places where both lists hold a number count."""
    first, second = np.broadcast_arrays(first, second)
    both = (v.kind_of(first) == v.NUMBER) & (v.kind_of(second) == v.NUMBER)
    numbers = [v.as_number(other) for other in others]
    result = operation(Sample(first, both), Sample(second, both), *map(v.plain, numbers))
    return v.unless_error(result, *numbers, first_fault(v.unless_error(second, first)))


def of_pairs(kernel: Kernel, scope: Scope, first: Operand, second: Operand, *rest: Node) -> Node:
    shapes = scope.shape(first), scope.shape(second)
    if np.prod(shapes[0]) != np.prod(shapes[1]):
        return scope.error(v.NA, *rest)
    used = scope.used_shape(first, second) if shapes[0] == shapes[1] else None
    lists = (scope.graph.items(scope.grid(operand, used)) for operand in (first, second))
    return scope.graph.apply(kernel, *lists, *rest)


def _products(y: Sample, x: Sample) -> Values:
    return total(y.deviations * x.deviations)


def _on_line(y: Sample, x: Sample, at: Values | float = 0.0) -> Values:
    return only_if(x.squares > 0, y.mean + _products(y, x) / x.squares * (at - x.mean), v.DIV0)


def _standard_error(y: Sample, x: Sample) -> Values:
    residual = np.maximum(y.squares - _products(y, x) ** 2 / x.squares, 0)
    return only_if((x.count > 2) & (x.squares > 0), np.sqrt(residual / (x.count - 2)), v.DIV0)


_OF_PAIRS: dict[str, Callable[[Sample, Sample], Values]] = {
    "CORREL PEARSON": lambda y, x: divide(_products(y, x), np.sqrt(y.squares * x.squares)),
    "RSQ": lambda y, x: divide(_products(y, x) ** 2, y.squares * x.squares),
    "COVAR COVARIANCE.P": lambda y, x: divide(_products(y, x), x.count),
    "COVARIANCE.S": lambda y, x: divide(_products(y, x), np.maximum(x.count - 1, 0)),
    "SLOPE": lambda y, x: divide(_products(y, x), x.squares),
    "INTERCEPT": _on_line,
    "STEYX": _standard_error,
    "SUMXMY2": lambda x, y: only_if(x.count > 0, total((x.numbers - y.numbers) ** 2), v.DIV0),
    "SUMX2MY2": lambda x, y: only_if(x.count > 0, total(x.numbers**2 - y.numbers**2), v.DIV0),
    "SUMX2PY2": lambda x, y: only_if(x.count > 0, total(x.numbers**2 + y.numbers**2), v.DIV0),
}
for _names, _of_two in _OF_PAIRS.items():
    family.builder(_names, "aa")(partial(of_pairs, Kernel(partial(paired, _of_two))))

_FORECAST = Kernel(partial(paired, _on_line))


@family.builder("FORECAST FORECAST.LINEAR", "vaa")
def forecast(scope: Scope, at: Node, y: Operand, x: Operand) -> Node:
    return of_pairs(_FORECAST, scope, y, x, at)


family.numeric("FISHER")(lambda x: np.arctanh(x))
family.numeric("FISHERINV")(lambda x: np.tanh(x))
