"""Compile a data table: the model again, with the table's input cells given for each run."""

from typing import TYPE_CHECKING

import numpy as np

from xlsimopt._formula.address import Area, Cell, parse_area
from xlsimopt._formula.book import Block
from xlsimopt._formula.graph.nodes import Grid, Input, Node
from xlsimopt._formula.graph.sizes import MOST_NODES, too_large
from xlsimopt._formula.refusal import Hopeless, Unsupported
from xlsimopt._formula.running.table_runs import Runs

if TYPE_CHECKING:
    from xlsimopt._formula.compiling.compiler import Compiler

_MOST_WORK = 1_000_000_000

_USE_THE_CELL = "Use the cell that the table repeats as the output: xlsimopt replicates it itself."


def tabulate(compiler: "Compiler", block: Block, cell: Cell) -> dict[Cell, Node]:
    """The cell's node, with those of the other cells that repeat the same formula."""
    graph = compiler.graph
    head, filled, edges = _layout(block, cell)
    if filled.size > MOST_NODES:
        raise too_large()
    origin = graph.origin
    inner = compiler.within_table(edges.keys(), block.area)
    runs = Runs(graph, inner.node(head), block.area, filled.size)
    if runs.work > _MOST_WORK:
        raise Hopeless(
            f"is in the data table {block.area}, which takes {runs.work:,} operations a "
            f"replication, where the limit is {_MOST_WORK:,}",
            _USE_THE_CELL,
        )
    if not compiler.workspace.means.isdisjoint(runs.subgraph.sources):
        raise Hopeless("is in a data table of a mean over all replications", _USE_THE_CELL)
    arguments = [
        graph.items(np.broadcast_to(_edge(compiler, inner, edges, given), filled.shape))
        if given in edges
        else compiler.cells.node(given)
        for given in runs.inputs
    ]
    graph.origin, graph.family = origin, None
    nodes = graph.tabulate(runs, *arguments)
    return dict(zip(filled.cells(), map(compiler.never_blank, nodes), strict=True))


def _layout(block: Block, cell: Cell) -> tuple[Cell, Area, dict[Cell, Area]]:
    """The formula that is repeated, the cells that it fills, and each input cell's values."""
    area = block.area
    by_row, by_column = (parse_area(area.sheet, text) for text in block.inputs)
    given = sum(map(bool, block.inputs))
    found = {place for place in (by_row, by_column) if place and place.size == 1}
    if not given or len(found) < given or min(area.top, area.left) < 2:
        raise Unsupported(
            f"is in the data table {area}, whose input cell is missing",
            "Make the table again, under Data > What-If Analysis.",
        )
    above = area._replace(top=area.top - 1, bottom=area.top - 1)
    beside = area._replace(left=area.left - 1, right=area.left - 1)
    edges = {place.first: edge for place, edge in ((by_row, above), (by_column, beside)) if place}
    if by_row and by_column:
        return Cell(area.sheet, above.top, beside.left), area, edges
    if by_row:
        filled = area._replace(top=cell.row, bottom=cell.row)
        return cell._replace(column=beside.left), filled, edges
    return cell._replace(row=above.top), area._replace(left=cell.column, right=cell.column), edges


def _edge(compiler: "Compiler", inner: "Compiler", edges: dict[Cell, Area], given: Cell) -> Grid:
    graph, edge = compiler.graph, edges[given]
    nodes = compiler.cells.grid(edge)
    computed = [inner.node(cell) for cell in edge.cells() if cell not in edges]
    for step in (graph.definitions[node] for node in graph.ancestry(computed)):
        if isinstance(step, Input) and step.cell in edges:
            # Excel changes such values as it goes along the table.
            raise Unsupported(
                f"is in a data table whose values in {edge} depend on its input cell {step.cell}",
                "Type those values as numbers.",
            )
    return compiler.never_blank_grid(nodes)
