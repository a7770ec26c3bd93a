"""The random call sites of a program, and which way each moves its cell."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.compiling.compiler import Compiler
from xlsimopt._formula.functions.aggregates import FEW_ARGUMENTS
from xlsimopt._formula.graph.graph import Graph, Subgraph
from xlsimopt._formula.graph.nodes import Apply, Draw, Node, Tabulate
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import FALLS, RISES
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.running.table_runs import Runs


class Site(NamedTuple):
    #: What `Draws.uniforms` is asked for. In a data table, each run derives a key from it.
    key: int
    cell: Cell
    #: Whether the cell rises (True) or falls (False) with the uniform; None if that is not known.
    rises: bool | None
    #: The outermost data table that draws it anew for each run, if any.
    table: Area | None = None


_LONG_FORMULA = 200
#: As `Kernel.slopes`, for the kernels that are one named operation.
_SLOPES: dict[Op, tuple[int, ...]] = {
    **dict.fromkeys((Op.COPY, Op.LOG, Op.LOG10, Op.EXP, Op.SQRT), RISES),
    **dict.fromkeys((Op.ADD, Op.SUM, Op.MIN, Op.MAX), RISES * FEW_ARGUMENTS),
    Op.SUBTRACT: (1, -1),
    Op.NEGATE: FALLS,
}


def sites_of(compiler: Compiler, subgraph: Subgraph, table: Area | None = None) -> list[Site]:
    graph, origins = compiler.graph, compiler.graph.origins
    by_origin: dict[int, list[Node]] = defaultdict(list)
    inside: list[Site] = []
    for node in sorted(subgraph.sources):
        step = graph.definitions[node]
        if isinstance(step, Tabulate) and isinstance(step.runs, Runs):
            inside += sites_of(compiler, step.runs.subgraph, table or step.runs.table)
        elif isinstance(step, Draw | Apply):
            by_origin[step.origin].append(node)
    sites = []
    for origin, nodes in by_origin.items():
        block = compiler.cells.block(cell := origins[origin - 1])
        is_simple = (block is None or block.area.size == 1) and len(nodes) < _LONG_FORMULA
        for node in nodes:
            if isinstance(draw := graph.definitions[node], Draw):
                slope = _slope(subgraph, node, nodes) if is_simple else 0
                home = block.area.first if block else cell
                sites.append(Site(draw.key, home, slope > 0 if slope else None, table))
    return list(dict.fromkeys(sites + inside))


def _slope(subgraph: Subgraph, draw: Node, formula: list[Node]) -> int:
    """Of a formula's last node with respect to one of its draws."""
    graph, slopes = subgraph.graph, {draw: 1}
    for node in formula:
        step = graph.definitions[node]
        if not isinstance(step, Apply):
            continue
        # A list is no node of any one formula, so the draw may be hidden in it.
        lists = filter(graph.is_list, step.arguments)
        if any(slopes.keys() & subgraph.sources.get(items, ()) for items in lists):
            slopes[node] = 0
        elif moved := [(k, slopes[a]) for k, a in enumerate(step.arguments) if a in slopes]:
            found = {slope * _own_slope(graph, step, place) for place, slope in moved}
            slopes[node] = found.pop() if len(found) == 1 else 0
    return slopes.get(formula[-1], 0)


def _own_slope(graph: Graph, step: Apply, place: int) -> int:
    kernel, arguments = step.kernel, step.arguments
    if kernel.op is Op.MULTIPLY or (kernel.op is Op.DIVIDE and place == 0):
        other = arguments[1 - place]
        is_number = not graph.varies(other) and graph.can_be(other, v.NUMBER)
        return int(np.sign(graph.value(other).real)) if is_number else 0
    if (kernel.op, kernel.variant, place) == (Op.LOOKUP, "step", 0):
        results = graph.array(arguments[2]).ravel()
        steps = np.diff(results) if results.dtype == v.FLOAT else np.zeros(1)
        return int((steps >= 0).all()) - int((steps <= 0).all())
    slopes = _SLOPES.get(kernel.op, kernel.slopes)
    return slopes[place] if place < len(slopes) else 0
