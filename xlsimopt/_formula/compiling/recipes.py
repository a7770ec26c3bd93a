"""A formula that is filled down a column is compiled once, and its steps are then repeated."""

from collections.abc import Hashable

import numpy as np

from xlsimopt._core.streams import key_of
from xlsimopt._formula.address import LAST_COLUMN, LAST_ROW, Cell
from xlsimopt._formula.compiling.recording import Recipe, record
from xlsimopt._formula.graph.graph import VARIES
from xlsimopt._formula.graph.nodes import Draw, Items, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.operands.cells import Missing
from xlsimopt._formula.operands.scope import Workspace
from xlsimopt._formula.parsing.syntax import Expression

#: A formula gets a recipe once it has been met this often.
OFTEN = 6

#: The recipe for reads that are all numbers, and those for the other kinds that they have been.
_Known = tuple[Recipe, dict[bytes, Recipe | None]]

_NUMBER = 1 << v.NUMBER
_MOST_KINDS = 8


class Recipes:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._met: dict[tuple[Expression, str], int] = {}
        self._known: dict[Hashable, _Known] = {}

    def follow(self, tree: Expression, cell: Cell) -> Node | None:
        """The cell's node, or None if there is no recipe. Raises Missing."""
        sheet, row, column = cell
        known = self._known.get((tree, sheet)) or self._learn(tree, cell)
        if known is None:
            return None
        recipe, others = known
        cells, kinds = self._workspace.cells, self._workspace.graph.kinds
        found, nodes, missing, plain = cells.known.get, [], [], True
        for there, top, down, left, across in recipe.reads:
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
            elif not recipe.branches:
                missing.append(need)
            elif plain or all(kinds[n] >= VARIES for n in nodes):
                raise Missing([need])
            else:
                return None
        if missing:
            raise Missing(missing)
        if plain:
            return self._repeat(recipe, cell, nodes, True)
        fitting = self._for_kinds(tree, cell, recipe, others, nodes)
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
            if recipe := record(self._workspace, tree, cell, {}, pinned):
                known = recipe, {bytes([_NUMBER] * len(recipe.reads)): recipe}
                self._known[(*key, cell.column) if pinned else key] = known
                self._met[key] = 0
                break
        return known

    def _for_kinds(
        self,
        tree: Expression,
        cell: Cell,
        usual: Recipe,
        others: dict[bytes, Recipe | None],
        nodes: list[Node],
    ) -> Recipe | None:
        found = [self._workspace.graph.kinds[node] for node in nodes]
        if 1 << v.ERROR in found or any(_NUMBER < found[k] < VARIES for k in usual.in_lists):
            return None
        kinds = bytes([kind & ~VARIES for kind in found])
        if kinds not in others and len(others) < _MOST_KINDS:
            by_read = dict(zip(usual.reads, kinds, strict=True))
            recipe = record(self._workspace, tree, cell, by_read, usual.pinned)
            others[kinds] = recipe if recipe and recipe.reads == usual.reads else None
        return others.get(kinds)

    def _repeat(self, recipe: Recipe, cell: Cell, slots: list[Node], all_vary: bool) -> Node | None:
        graph = self._workspace.graph
        graph.origin = graph.new_origin(cell)
        slots += recipe.given
        fetch = slots.__getitem__
        for what, uses, graph.family, kinds in recipe.steps:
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
        return slots[recipe.result]
