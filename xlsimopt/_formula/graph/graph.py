"""The graph of operations. Each node is one value a replication; constants fold as it is built."""

import math
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Scalar
from xlsimopt._formula.graph.nodes import (
    BLANK,
    MOST_NODES,
    TALL,
    Apply,
    Definition,
    Draw,
    Entry,
    Grid,
    Input,
    Items,
    Node,
    Source,
    Tabulate,
    every_row,
    fingerprint,
    is_of_whole_columns,
    rows_before_repeats,
    too_large,
)
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import Kernel
from xlsimopt._formula.kernels.values import Values

VARIES = 1 << 7
_ANY_INPUT = 1 << v.NUMBER | 1 << v.TEXT | 1 << v.LOGICAL


# A named tuple's own constructor takes three times as long.
_new = tuple.__new__


class Graph:
    """A node's number is higher than its arguments'."""

    def __init__(self) -> None:
        #: What each node does; None for a constant.
        self.definitions: list[Definition] = []
        #: The cells that nodes and errors come from. An origin is a place in this list, from 1.
        self.origins: list[Cell] = []
        #: The cell and the part of its formula that new nodes belong to.
        self.origin = 0
        self.family: Hashable = None
        self._constants = np.zeros(256, v.MIXED)
        self._kinds = np.zeros(256, np.uint8)
        #: For each node, a bit for each kind that it can be of, and VARIES.
        self.kinds = self._kinds.data
        self._known: dict[Hashable, Node] = {}
        self._arrays: dict[Node, Values] = {}
        self._constants[self._add(None, 1 << v.BLANK)] = v.EMPTY
        self.constant(None)

    def new_origin(self, cell: Cell) -> int:
        self.origins.append(cell)
        return len(self.origins)

    def constant(self, value: Scalar | complex) -> Node:
        encoded = value if isinstance(value, complex) else v.encode(value)
        node = self._known.get(encoded)
        if node is None:
            node = self._known[encoded] = self._add(None, 1 << int(encoded.imag))
            self._constants[node] = encoded + 0.0
        return node

    def constants(self, values: Values) -> Grid:
        distinct, index = np.unique(v.mixed(values).ravel(), return_inverse=True)
        nodes = np.array([self.constant(value) for value in distinct.tolist()], np.intp)
        return nodes[index].reshape(values.shape)

    def input(self, cell: Cell, kinds: int = _ANY_INPUT) -> Node:
        return self._add(Input(cell), kinds | VARIES)

    def draw(self, key: int) -> Node:
        return self._add(Draw(key, self.family, self.origin), 1 << v.NUMBER | VARIES)

    def tabulate(self, runs: Source, *arguments: Node) -> list[Node]:
        """A node for each of the results."""
        if not (runs.is_random or any(map(self.varies, arguments))):
            every, no_draws = np.arange(runs.count), Draws.run(0, 0, 1)
            results = runs.run(every, no_draws, False, *map(self.array, arguments))
            return self.constants(results).ravel().tolist()
        kinds = runs.kinds | VARIES
        table = self._add(Tabulate(runs, arguments, self.family, self.origin), kinds)
        return [self._add(Entry(table, run), kinds) for run in range(runs.count)]

    def items(self, nodes: Grid) -> Node:
        """One node for a list, row by row. It is gathered once, however many formulas use it."""
        nodes = nodes.ravel() if nodes.size else np.array([BLANK], np.intp)
        key = fingerprint(nodes)
        if key not in self._known:
            kinds = int(np.bitwise_or.reduce(self._kinds[nodes]))
            if kinds >= VARIES and is_of_whole_columns(len(nodes)):
                raise every_row()
            self._known[key] = self._add(Items(nodes), kinds)
        return self._known[key]

    def apply(self, kernel: Kernel, *arguments: Node) -> Node:
        kinds = [*map(self.kinds.__getitem__, arguments)]
        varies = max(kinds) >= VARIES
        # Equal steps of different cells stay apart, so that an error names the right cell.
        key = kernel, arguments, self.origin if varies else 0
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = (
                self.step(kernel, arguments, kernel.kinds(kinds) | VARIES)
                if varies
                else self._fold(kernel, arguments, kinds)
            )
        return node

    def step(self, kernel: Kernel, arguments: tuple[Node, ...], kinds: int) -> Node:
        """As `apply`, for a result that is known to vary and to be of these kinds."""
        return self._add(_new(Apply, (kernel, arguments, self.family, self.origin)), kinds)

    def _fold(self, kernel: Kernel, arguments: tuple[Node, ...], kinds: list[int]) -> Node:
        if kernel.of_floats and max(kinds) == 1 << v.NUMBER:
            with suppress(ZeroDivisionError):
                result = kernel.of_floats(*[self.value(a).real for a in arguments])
                if math.isfinite(result):
                    return self.constant(result)
        return self.constant(kernel.run(*[np.atleast_1d(self.array(a)) for a in arguments]).item())

    def map(self, kernel: Kernel, *operands: Node | Grid) -> Node | Grid:
        """Apply a kernel to single values, or to arrays element by element."""
        if np.ndarray not in map(type, operands):
            return self.apply(kernel, *cast("tuple[Node, ...]", operands))
        grids = self.align(operands)
        if (rows := len(grids[0])) >= TALL:
            kept = max(map(rows_before_repeats, grids)) + 1
            if kept < rows:
                head = self.map(kernel, *(grid[:kept] for grid in grids))
                return np.pad(head, ((0, rows - kept), (0, 0)), "edge")
        table = np.array(grids)
        result = np.empty(table.shape[1:], np.intp)
        varying = self.varying(table).any(axis=0)
        if is_of_whole_columns(rows) and varying.sum() >= TALL:
            raise every_row()
        if not varying.all():
            fixed = [v.narrow(self._constants[nodes[~varying]]) for nodes in table]
            result[~varying] = self.constants(kernel.run(*fixed))
        result[varying] = [self.apply(kernel, *row) for row in table[:, varying].T.tolist()]
        return result

    def align(self, operands: Iterable[Node | Grid]) -> list[Grid]:
        grids = [np.atleast_2d(operand) for operand in operands]
        shape = max(g.shape[0] for g in grids), max(g.shape[1] for g in grids)
        return [self.expand(grid, shape) for grid in grids]

    def expand(self, grid: Grid, shape: tuple[int, int], rest: complex = v.NA) -> Grid:
        """Fit an array to a shape: a single row or column repeats, and others are padded."""
        if shape[0] * shape[1] > MOST_NODES:
            raise too_large()
        repeated = [
            want if have == 1 else have for have, want in zip(grid.shape, shape, strict=True)
        ]
        grid = np.broadcast_to(grid, repeated)[: shape[0], : shape[1]]
        if grid.shape == shape:
            return grid
        padded = np.full(shape, self.constant(rest), np.intp)
        padded[: grid.shape[0], : grid.shape[1]] = grid
        return padded

    def varies(self, node: Node) -> bool:
        return self.kinds[node] >= VARIES

    def varying(self, nodes: Grid) -> Values:
        return self._kinds[nodes] >= VARIES

    def kinds_of(self, nodes: Grid) -> Values:
        return self._kinds[nodes]

    def may_be(self, nodes: Node | Grid, *kinds: int) -> Values:
        """Whether each node can be of one of the kinds. Any that varies can be an error too."""
        return self._kinds[nodes] & sum(1 << kind for kind in kinds) != 0

    def can_be(self, node: Node, kind: int) -> bool:
        return self.kinds[node] >> kind & 1 == 1

    def is_list(self, node: Node) -> bool:
        return type(self.definitions[node]) is Items

    def is_error(self, operand: object) -> bool:
        """Whether the operand is one constant error."""
        return isinstance(operand, int) and self.kinds[operand] == 1 << v.ERROR

    def value(self, node: Node) -> complex:
        """A constant's value."""
        return self._constants.item(node)

    def values(self, nodes: Grid) -> Values:
        """Constants' values."""
        return v.narrow(self._constants[nodes])

    def array(self, node: Node) -> Values:
        """A constant, or a list of constants, as a kernel's argument."""
        array = self._arrays.get(node)
        if array is None:
            definition = self.definitions[node]
            if isinstance(definition, Items):
                array = self.values(definition.nodes)[:, None]
            else:
                value = self.value(node)
                plainest = {v.NUMBER: value.real, v.LOGICAL: bool(value.real)}
                array = np.array(plainest.get(int(value.imag), value))
            array.flags.writeable = False
            self._arrays[node] = array
        return array

    def sources(self, node: Node) -> list[Node]:
        """The nodes that vary and that this one is computed from directly."""
        definition = self.definitions[node]
        if type(definition) is Apply or type(definition) is Tabulate:
            kinds = self.kinds
            return [a for a in definition.arguments if kinds[a] >= VARIES]
        if isinstance(definition, Entry):
            return [definition.table]
        if isinstance(definition, Items):
            return np.unique(definition.nodes[self.varying(definition.nodes)]).tolist()
        return []

    def ancestry(self, nodes: Iterable[Node]) -> dict[Node, list[Node]]:
        """The sources of these nodes and of all that they depend on, leaving out constants."""
        found: dict[Node, list[Node]] = {}
        waiting = [node for node in nodes if self.varies(node)]
        while waiting:
            node = waiting.pop()
            if node not in found:
                sources = found[node] = self.sources(node)
                waiting += sources
        return found

    def _add(self, definition: Definition, kinds: int) -> Node:
        node = len(self.definitions)
        if node >= MOST_NODES:
            raise too_large()
        if node == len(self.kinds):
            self._kinds = np.pad(self._kinds, (0, node))
            self.kinds = self._kinds.data
            self._constants = np.pad(self._constants, (0, node))
        self.definitions.append(definition)
        self.kinds[node] = kinds
        return node


class Subgraph:
    """Some nodes of a graph, and all that they depend on."""

    def __init__(self, graph: Graph, outputs: Sequence[Node]) -> None:
        self.graph, self.outputs = graph, outputs
        self.sources = graph.ancestry(outputs)
