"""Random numbers. Each call site takes one uniform from a stream of its own."""

import numpy as np

from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.graph.nodes import Grid, Node
from xlsimopt._formula.kernels.kernel import numeric, only_if
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.scope import Scope

family = Family("Random")


@family.builder("RAND", "", random=True)
def rand(scope: Scope) -> Node:
    return scope.draw()


def _between(low: Values, high: Values, uniform: Values) -> Values:
    first = np.ceil(low)
    last = np.maximum(np.floor(high), first)
    return only_if(low <= high, np.minimum(first + np.floor(uniform * (last - first + 1)), last))


_BETWEEN = numeric(_between, slopes=(0, 0, 1))


@family.builder("RANDBETWEEN", "ss", random=True)
def rand_between(scope: Scope, low: Node | Grid, high: Node | Grid) -> Node | Grid:
    if isinstance(low, int) and isinstance(high, int):
        return scope.graph.apply(_BETWEEN, low, high, scope.draw())
    shape = scope.graph.align([low, high])[0].shape
    uniforms = np.array([scope.draw(element) for element in range(shape[0] * shape[1])])
    return scope.graph.map(_BETWEEN, low, high, uniforms.reshape(shape))
