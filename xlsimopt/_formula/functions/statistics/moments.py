"""Means, spreads and shapes of one list."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xlsimopt._formula.functions.aggregates import average, of_numbers
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.functions.samples import Sample, collect, statistic
from xlsimopt._formula.graph.nodes import Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel, only_if
from xlsimopt._formula.kernels.precision import total
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.kinds import Operand
from xlsimopt._formula.operands.scope import Scope

family = Family("Statistical")


def _spread(lost: int, root: bool, sample: Sample) -> Values:
    variance = sample.squares / (sample.count - lost)
    return only_if(sample.count > lost, np.sqrt(variance) if root else variance, v.DIV0)


def _standard_powers(sample: Sample, exponent: int, lost: int) -> Values:
    scale = np.sqrt(sample.squares / (sample.count - lost))
    return total(np.float_power(sample.deviations / scale, exponent))


def _skew(lost: int, sample: Sample) -> Values:
    n = sample.count
    factor = n / ((n - 1) * (n - 2)) if lost else 1 / n
    valid = (n > 2) & (sample.squares > 0)
    return only_if(valid, factor * _standard_powers(sample, 3, lost), v.DIV0)


def _kurtosis(sample: Sample) -> Values:
    n = sample.count
    excess = n * (n + 1) / (n - 1) * _standard_powers(sample, 4, 1) - 3 * (n - 1) ** 2
    return only_if((n > 3) & (sample.squares > 0), excess / ((n - 2) * (n - 3)), v.DIV0)


def _of_positives(there: ArrayFunction, back: ArrayFunction, sample: Sample) -> Values:
    mean = back(sample.sum(there(sample.numbers)) / sample.count)
    return only_if(sample.extreme(np.minimum) > 0, mean)


_OF_ONE_SAMPLE: dict[str, Callable[[Sample], Values]] = {
    "VAR VAR.S": partial(_spread, 1, False),
    "VARP VAR.P": partial(_spread, 0, False),
    "STDEV STDEV.S": partial(_spread, 1, True),
    "STDEVP STDEV.P": partial(_spread, 0, True),
    "DEVSQ": lambda sample: only_if(sample.count > 0, sample.squares),
    "AVEDEV": lambda sample: total(np.abs(sample.deviations)) / sample.count,
    "SKEW": partial(_skew, 1),
    "SKEW.P": partial(_skew, 0),
    "KURT": _kurtosis,
    "GEOMEAN": partial(_of_positives, np.log, np.exp),
    "HARMEAN": partial(_of_positives, np.reciprocal, np.reciprocal),
}
# These count a logical in a range as 0 or 1, and a text as 0.
_OF_ALL_KINDS: dict[str, Callable[[Sample], Values]] = {
    "AVERAGEA": average,
    "VARA": partial(_spread, 1, False),
    "VARPA": partial(_spread, 0, False),
    "STDEVA": partial(_spread, 1, True),
    "STDEVPA": partial(_spread, 0, True),
    "MINA": partial(Sample.extreme, operation=np.minimum),
    "MAXA": partial(Sample.extreme, operation=np.maximum),
}


def _counting_all_kinds(kernel: Kernel, items: Values) -> Values:
    items = v.mixed(items)
    numbers = np.where(items.imag == v.LOGICAL, items.real, items)
    return kernel.exact(np.where(items.imag == v.TEXT, 0, numbers))


def _of_all_kinds(kernel: Kernel, scope: Scope, *operands: Operand) -> Node:
    return scope.graph.apply(kernel, scope.graph.items(collect(scope, operands)))


for _names, _operation in _OF_ONE_SAMPLE.items():
    family.builder(_names, "l*l")(partial(of_numbers, statistic(_operation)))
for _name, _operation in _OF_ALL_KINDS.items():
    _kernel = Kernel(partial(_counting_all_kinds, statistic(_operation)))
    family.builder(_name, "l*l")(partial(_of_all_kinds, _kernel))


family.numeric("STANDARDIZE")(lambda x, mean, sd: only_if(sd > 0, (x - mean) / sd))
