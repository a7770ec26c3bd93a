"""The texts that an address built from decisions and draws is likely to be."""

import math

import numpy as np

from xlsimopt._formula.address import LAST_ROW
from xlsimopt._formula.graph.nodes import Apply, Input, Items, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.bounds import bounds
from xlsimopt._formula.operands.ranges import SPARE_CELLS
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.refusal import Unsupported

_MOST_TEXTS = 50_000


def possible_texts(scope: Scope, address: Node) -> list[str]:
    """Try the steps that make the text on every combination of what goes into them."""
    graph = scope.graph
    steps: dict[Node, Apply] = {}
    leaves: dict[Node, Values] = {}
    waiting = [address]
    while waiting:
        node = waiting.pop()
        if node in steps or node in leaves:
            continue
        step = graph.definitions[node]
        if isinstance(step, Apply) and _is_followed(scope, node, step):
            steps[node] = step
            waiting += graph.sources(node)
        else:
            leaves[node] = _candidates(scope, node)
    if math.prod(map(len, leaves.values())) > _MOST_TEXTS:
        raise Unsupported(
            f"gives INDIRECT an address that could be any of over {_MOST_TEXTS:,}",
            "Pick from a fixed range with INDEX instead.",
        )
    tried = dict(zip(leaves, (x.ravel() for x in np.meshgrid(*leaves.values())), strict=True))
    for node, step in sorted(steps.items()):
        given = (tried[a] if a in tried else graph.array(a) for a in step.arguments)
        tried[node] = step.kernel.run(*given)
    found = np.unique(v.as_text(tried[address])).tolist()
    return [str(v.decode(text)) for text in found if text.imag == v.TEXT]


def _is_followed(scope: Scope, node: Node, step: Apply) -> bool:
    graph = scope.graph
    if step.kernel.selects or any(map(graph.is_list, step.arguments)):
        return False
    if graph.can_be(node, v.TEXT):
        return True
    # So that n and n + 4 count as one unknown, not two.
    sources = graph.sources(node)
    is_shift = len(sources) == 1 and step.kernel.op in (Op.ADD, Op.SUBTRACT)
    return is_shift and bounds(scope.workspace, sources[0])[1] > 1


def _candidates(scope: Scope, node: Node) -> Values:
    graph, book = scope.graph, scope.book
    step = graph.definitions[node]
    texts: list[str] = []
    if bounds(scope.workspace, node)[1] > LAST_ROW:
        scope.workspace.unbounded.add(scope.home.first)
    if isinstance(step, Input):
        saved = book.saved(step.cell)
        if isinstance(saved, str):
            names = {name for _, name in book.names} | book.tables.keys()
            labels = (x for sheet in book.sheets.values() for x in sheet.values.values())
            known = names | {sheet.casefold() for sheet in book.sheets}
            texts = [saved, *book.sheets, *names]
            texts += (x for x in labels if isinstance(x, str) and x.casefold() in known)
            return np.array([v.encode(text) for text in dict.fromkeys(texts)])
    elif isinstance(step, Apply) and step.kernel.selects and graph.can_be(node, v.TEXT):
        last = graph.definitions[step.arguments[-1]]
        for option in set(last.nodes.tolist() if isinstance(last, Items) else step.arguments[1:]):
            if graph.varies(option):
                texts += possible_texts(scope, option)
            elif graph.value(option).imag != v.ERROR:
                texts.append(v.spell(v.decode(graph.value(option))))
        return np.array([v.encode(text) for text in sorted(set(texts))], v.MIXED)
    low, high = bounds(scope.workspace, node)
    last_row = max(
        (row for s in book.sheets.values() for row, _ in (*s.values, *s.formulas)), default=1
    )
    most = last_row + SPARE_CELLS
    return np.arange(math.floor(low) if low > -most else 0, math.ceil(min(high, most)) + 1.0)
