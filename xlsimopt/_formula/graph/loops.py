"""Roll a graph's like nodes up into loops, so that a filled range is read once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from graphlib import TopologicalSorter

from xlsimopt._formula.graph.nodes import Node

#: Like nodes, each with the turn of its loop in which it is calculated, in the order of the turns.
Group = list[tuple[int, Node]]


def loops(
    sources: dict[Node, list[Node]], likeness: Callable[[Node], Hashable]
) -> Iterator[list[Group]]:
    """Each loop follows all that it reads, and is the groups that depend on each other.

    Nodes whose likeness is None, such as lists, are alike if they read the same groups.
    """
    # Importing SciPy's graphs takes longer than many a whole run.
    from scipy.sparse import csgraph, csr_array

    numbers: dict[Hashable, int] = {}
    group_of: dict[Node, int] = {}
    edges: set[tuple[int, int]] = set()
    for node in sorted(sources):
        read = frozenset(group_of[source] for source in sources[node])
        group = group_of[node] = numbers.setdefault(likeness(node) or read, len(numbers))
        edges.update((group, other) for other in (group, *read))
    if not edges:
        return
    matrix = csr_array(([1] * len(edges), tuple(zip(*edges, strict=True))))
    loop_of = csgraph.connected_components(matrix, connection="strong")[1].tolist()
    members: dict[int, list[Node]] = defaultdict(list)
    for node, group in group_of.items():
        members[loop_of[group]].append(node)
    earlier: dict[int, set[int]] = {loop: set() for loop in members}
    for group, other in edges:
        earlier[loop_of[group]] |= {loop_of[other]} - {loop_of[group]}
    for loop in TopologicalSorter(earlier).static_order():
        yield _in_turns(members[loop], sources, group_of)


def _in_turns(
    nodes: list[Node], sources: dict[Node, list[Node]], group_of: dict[Node, int]
) -> list[Group]:
    """Any order of the groups is right. That of a row in the middle needs the fewest turns."""
    starts = [place for place, node in enumerate(nodes) if group_of[node] == group_of[nodes[0]]]
    middle = starts[(len(starts) - 1) // 2]
    body: dict[int, Group] = {group_of[node]: [] for node in nodes[middle:] + nodes[:middle]}
    places = {group: place for place, group in enumerate(body)}
    turns: dict[Node, int] = {}
    for node in nodes:
        place = places[group_of[node]]
        waits = (turns[s] + (places[group_of[s]] >= place) for s in sources[node] if s in turns)
        turns[node] = max(waits, default=0)
        body[group_of[node]].append((turns[node], node))
    return [sorted(group) for group in body.values()]
