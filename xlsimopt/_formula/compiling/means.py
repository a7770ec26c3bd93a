"""Where a cell's value in each replication can stand in for its mean, as RiskMean asks.

The mean of a sum is the sum of the means, and a factor that is not random carries over. Nothing
else does, so any other use is refused.
"""

from xlsimopt._formula.graph.graph import Graph
from xlsimopt._formula.graph.nodes import Apply, Entry, Items, Node, is_random
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.refusal import Hopeless

_ADDITIVE = {Op.ADD, Op.SUBTRACT, Op.NEGATE, Op.SUM, Op.COPY}
_NOT_LINEAR = Hopeless(
    "uses a mean over all replications in a way that is not linear, or mixes it with a draw",
    "Add means or scale them by fixed numbers only. To limit a mean, make it a constraint.",
)


def averaged_nodes(
    graph: Graph, means: set[Node], output: Node
) -> tuple[set[Node], tuple[int, Hopeless] | None]:
    """The nodes that stand for a mean, and the origin of the first that misuses one."""
    averaged: set[Node] = set()
    drawn: set[Node] = set()
    for node, sources in sorted(graph.ancestry([output]).items()):
        step = graph.definitions[node]
        has_mean = not averaged.isdisjoint(sources)
        has_draw = is_random(step) or not drawn.isdisjoint(sources)
        if has_mean and not isinstance(step, Items | Entry):
            linear = isinstance(step, Apply) and (node in means or _is_linear(step, averaged))
            if has_draw or not linear:
                return averaged, (getattr(step, "origin", 1), _NOT_LINEAR)
        if has_mean or (has_draw and node in means):
            averaged.add(node)
        if has_draw and node not in means:
            drawn.add(node)
    return averaged, None


def _is_linear(step: Apply, averaged: set[Node]) -> bool:
    places = [place for place, argument in enumerate(step.arguments) if argument in averaged]
    op = step.kernel.op
    if op in (Op.MULTIPLY, Op.SUMPRODUCT):
        return len(places) == 1
    if op in (Op.SELECT, Op.PICK):
        return 0 not in places
    return places == [0] if op is Op.DIVIDE else op in _ADDITIVE
