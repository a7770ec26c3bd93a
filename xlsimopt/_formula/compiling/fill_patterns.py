"""A formula that is filled down a column is compiled once, and its steps are then repeated."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xlsimopt._core.streams import key_of
from xlsimopt._formula.address import LAST_COLUMN, LAST_ROW, Area, Cell
from xlsimopt._formula.compiling.lowering import Lowering
from xlsimopt._formula.functions import FUNCTIONS
from xlsimopt._formula.graph.graph import VARIES, Graph
from xlsimopt._formula.graph.nodes import Apply, Draw, Grid, Items, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.operands.cells import Cells, Missing
from xlsimopt._formula.operands.operand import Mode, Operand
from xlsimopt._formula.operands.ragged import Elements, elements
from xlsimopt._formula.operands.scope import Workspace
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.parsing.syntax import Expression
from xlsimopt._formula.refusal import Unsupported

_MOST_CELLS = 32


class Read(NamedTuple):
    """The cell at `row + home row * down`, and likewise for the column."""

    sheet: str
    row: int
    down: int
    column: int
    across: int


class FillPattern(NamedTuple):
    """Slots are the cells read, then `given`, then the result of each step."""

    reads: list[Read]
    #: The reads that are not taken as single values, so that a fixed text or blank is skipped.
    in_lists: list[int]
    given: list[Node]
    #: A kernel, Items or Draw; its slots, or the end of its site; its family; its kinds.
    steps: list[tuple[Any, Any, Any, int]]
    result: int
    #: Whether a constant among the reads may make later ones needless.
    branches: bool
    #: Whether it holds only in its own column, where A:A and A$1:A$99 stay where they are.
    pinned: bool


class _NotGeneral(Exception):
    """The formula would compile otherwise in another cell."""


class _StandIns(Cells):
    def __init__(self, cells: Cells, kinds: dict[Read, int], pinned: bool) -> None:
        self.__dict__.update(cells.__dict__)
        self.real, self.kinds, self.pinned = cells, kinds, pinned
        # No lookup may find the real node of a cell that needs a stand-in.
        self.known = {}
        self.relative: dict[Cell, Read] = {}
        self.absolute: list[Area] = []
        self.as_references: set[Read] = set()
        self.stand_ins: dict[Read, Node] = {}
        self.sites: dict[Node, tuple[Any, ...]] = {}
        self.branches = False

    def node(self, cell: Cell) -> Node:
        return self.grid(Area.of(cell)).item()

    def nodes(self, area: Area) -> list[Node]:
        return self.grid(area).ravel().tolist()

    def used_shape(self, area: Area) -> tuple[int, int]:
        return area.shape if area.first in self.relative else self.real.used_shape(area)

    def grid(self, area: Area, avoiding: bool = False) -> Grid:
        if area.first not in self.relative:
            last = Cell(area.sheet, area.bottom, area.right)
            if not any(a.holds(area.first) and a.holds(last) for a in self.absolute):
                raise _NotGeneral
            return self.real.grid(area)
        return np.reshape([self._stand_in(cell) for cell in area.cells()], area.shape)

    def _stand_in(self, cell: Cell) -> Node:
        if (read := self.relative.get(cell)) is None:
            raise _NotGeneral
        if read not in self.stand_ins:
            self.stand_ins[read] = self._graph.input(cell, self.kinds.get(read, 1 << v.NUMBER))
        return self.stand_ins[read]


class _Recording(Lowering):
    cells: _StandIns

    def operand(self, tree: s.Expression) -> Operand:
        if isinstance(tree, s.Combination | s.TablePart):
            raise _NotGeneral
        if isinstance(tree, s.Call) and (function := FUNCTIONS.get(tree.name)):
            if function.by_place or function.is_dynamic:
                raise _NotGeneral
            self.cells.branches |= "x" in function.signature
        operand = super().operand(tree)
        if isinstance(tree, s.Reference):
            self.cells.as_references.update(self._register(tree, operand))
        return operand

    def elements(self, tree: s.Expression) -> Elements:
        if not isinstance(tree, s.Reference):
            return elements(self, self.operand(tree))
        area = super().operand(tree)
        self._register(tree, area)
        return elements(self, area)

    def intersect(self, area: Area) -> Area | Node:
        raise _NotGeneral

    def draw(self, *element: int) -> Node:
        node = super().draw(*element)
        self.cells.sites[node] = (*self.site[3:], self.call.ordinal, *element)
        return node

    def _register(self, tree: s.Reference, area: Operand) -> list[Read]:
        down, across = int(not tree.start.row_fixed), int(not tree.start.column_fixed)
        across *= not self.cells.pinned
        if not isinstance(area, Area) or tree.start[2:] != tree.end[2:] or "[" in area.sheet:
            raise _NotGeneral
        if not (down or across):
            self.cells.absolute.append(area)
            return []
        if area.size > _MOST_CELLS or area.bottom > LAST_ROW // 2 or area.right > LAST_COLUMN // 2:
            raise _NotGeneral
        reads, home = [], self.home
        for cell in area.cells():
            row, column = cell.row - home.top * down, cell.column - home.left * across
            reads.append(Read(cell.sheet, row, down, column, across))
            if self.cells.relative.setdefault(cell, reads[-1]) != reads[-1]:
                raise _NotGeneral
        return reads


def _record(
    workspace: Workspace, tree: s.Expression, cell: Cell, kinds: dict[Read, int], pinned: bool
) -> FillPattern | None:
    """Compile a formula once over stand-ins for the cells that it refers to relatively.

    None if it has no pattern, at least not from this cell at this time.
    """
    workspace.graph.origin = workspace.graph.new_origin(cell)
    graph, cells = workspace.graph, _StandIns(workspace.cells, kinds, pinned)
    start = len(graph.definitions)
    scope = _Recording(
        replace(workspace, cells=cells, shared={}, links={}), Area.of(cell), Mode.INTERSECT, cell
    )
    try:
        result = elements(scope, scope.formula(tree))
    except (_NotGeneral, Missing, Unsupported):
        return None
    overlap = any(area.holds(other) for area in cells.absolute for other in cells.relative)
    if overlap or scope.workspace.links or not isinstance(result, int):
        return None
    return _as_steps(graph, cells, start, result)


def _as_steps(graph: Graph, cells: _StandIns, start: Node, result: Node) -> FillPattern | None:
    own = set(cells.stand_ins.values())
    made = [n for n in range(start, len(graph.definitions)) if graph.varies(n) and n not in own]
    steps = {node: graph.definitions[node] for node in made}
    uses: dict[Node, Sequence[Node]] = {
        node: step.arguments
        if isinstance(step, Apply)
        else step.nodes.tolist()
        if isinstance(step, Items)
        else []
        for node, step in steps.items()
    }
    for node, step in list(steps.items()):
        if (
            isinstance(step, Items)
            and own.isdisjoint(uses[node])
            and steps.keys().isdisjoint(uses[node])
        ):
            del steps[node], uses[node]
        elif not isinstance(step, Apply | Items | Draw):
            return None
    given = sorted({result, *(a for used in uses.values() for a in used)} - own - steps.keys())
    slots = {node: slot for slot, node in enumerate([*cells.stand_ins.values(), *given, *steps])}
    program: list[tuple[Any, Any, Any, int]] = []
    for node, step in steps.items():
        arguments = tuple(slots[a] for a in uses[node])
        if isinstance(step, Draw):
            program.append((Draw, cells.sites[node], step.family, 0))
        elif isinstance(step, Apply):
            program.append((step.kernel, arguments, step.family, graph.kinds[node]))
        else:
            program.append((Items, arguments, None, 0))
    in_lists = [place for place, read in enumerate(cells.stand_ins) if read in cells.as_references]
    return FillPattern(
        list(cells.stand_ins), in_lists, given, program, slots[result], cells.branches, cells.pinned
    )


#: A formula gets a pattern once it has been met this often.
OFTEN = 6

#: The pattern for reads that are all numbers, and those for the other kinds that they have been.
_Known = tuple[FillPattern, dict[bytes, FillPattern | None]]

_NUMBER = 1 << v.NUMBER
_MOST_KINDS = 8


class FillPatterns:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._met: dict[tuple[Expression, str], int] = {}
        self._known: dict[Hashable, _Known] = {}

    def follow(self, tree: Expression, cell: Cell) -> Node | None:
        """The cell's node, or None if there is no pattern. Raises Missing."""
        sheet, row, column = cell
        known = self._known.get((tree, sheet)) or self._learn(tree, cell)
        if known is None:
            return None
        pattern, others = known
        cells, kinds = self._workspace.cells, self._workspace.graph.kinds
        found, nodes, missing, plain = cells.known.get, [], [], True
        for there, top, down, left, across in pattern.reads:
            place = there, top + row * down, left + column * across
            node = found(place)
            if node is None:
                if not (0 < place[1] <= LAST_ROW and 0 < place[2] <= LAST_COLUMN):
                    return None
                node = cells.find(need := Cell(*place))
                kinds = self._workspace.graph.kinds
            if node is not None:
                nodes.append(node)
                plain = plain and kinds[node] == _NUMBER | VARIES
            elif not pattern.branches:
                missing.append(need)
            elif plain or all(kinds[n] >= VARIES for n in nodes):
                raise Missing([need])
            else:
                return None
        if missing:
            raise Missing(missing)
        if plain:
            return self._repeat(pattern, cell, nodes, True)
        fitting = self._for_kinds(tree, cell, pattern, others, nodes)
        return fitting and self._repeat(
            fitting, cell, nodes, min(kinds[n] for n in nodes) >= VARIES
        )

    def _learn(self, tree: Expression, cell: Cell) -> _Known | None:
        key = tree, cell.sheet
        if known := self._known.get((*key, cell.column)):
            return known
        count = self._met[key] = self._met.get(key, 0) + 1
        # What failed may succeed later, when the cells that it refers to absolutely are known.
        if count % OFTEN or (count // OFTEN).bit_count() > 1:
            return None
        for pinned in (False, True):
            if pattern := _record(self._workspace, tree, cell, {}, pinned):
                known = pattern, {bytes([_NUMBER] * len(pattern.reads)): pattern}
                self._known[(*key, cell.column) if pinned else key] = known
                self._met[key] = 0
                break
        return known

    def _for_kinds(
        self,
        tree: Expression,
        cell: Cell,
        usual: FillPattern,
        others: dict[bytes, FillPattern | None],
        nodes: list[Node],
    ) -> FillPattern | None:
        found = [self._workspace.graph.kinds[node] for node in nodes]
        if 1 << v.ERROR in found or any(_NUMBER < found[k] < VARIES for k in usual.in_lists):
            return None
        kinds = bytes([kind & ~VARIES for kind in found])
        if kinds not in others and len(others) < _MOST_KINDS:
            by_read = dict(zip(usual.reads, kinds, strict=True))
            pattern = _record(self._workspace, tree, cell, by_read, usual.pinned)
            others[kinds] = pattern if pattern and pattern.reads == usual.reads else None
        return others.get(kinds)

    def _repeat(
        self, pattern: FillPattern, cell: Cell, slots: list[Node], all_vary: bool
    ) -> Node | None:
        graph = self._workspace.graph
        graph.origin = graph.new_origin(cell)
        slots += pattern.given
        fetch = slots.__getitem__
        for what, uses, graph.family, kinds in pattern.steps:
            if what is Draw:
                slots.append(graph.draw(key_of(*cell, *uses)))
            elif what is Items:
                slots.append(graph.items(np.array([*map(fetch, uses)])))
            elif all_vary:
                slots.append(graph.step(what, tuple(map(fetch, uses)), kinds))
            else:
                slots.append(graph.apply(what, *map(fetch, uses)))
                if what.selects and graph.varies(slots[-1]) and not graph.varies(slots[uses[0]]):
                    return None  # The choice is fixed, so the cell depends on only what is chosen.
        return slots[pattern.result]
