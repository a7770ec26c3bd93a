"""Recompute formulas from their precedents' saved values, and compare with what was saved."""

import math
import re
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

from xlsimopt._formula.address import Cell, parse_area, unquote_sheet
from xlsimopt._formula.book import Block, Book, ErrorValue, Scalar
from xlsimopt._formula.compiling.compiler import Compiler
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.graph.nodes import Node, is_random
from xlsimopt._formula.kernels import undetermined
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import watching_for_errors
from xlsimopt._formula.operands.cells import Cells, Missing
from xlsimopt._formula.parsing.tokens import tokens
from xlsimopt._formula.python_limits import eased_limits
from xlsimopt._formula.refusal import Stopped, Unsupported, too_deep

#: The relative difference up to which two numbers agree.
_TOLERANCE = 1e-9

_CLOCK = re.compile(r"\b(?:NOW|TODAY)\(", re.IGNORECASE)
_ADD_IN = re.compile(r"_xll\.|_xludf\.|!\w+\(|\b(?:Risk|Psi|SimOpt|CB\.)\w+\(", re.IGNORECASE)
_MEAN = re.compile(r"(?:Mean|GetForeStatFN|Simtable|SimParam)\(", re.IGNORECASE)
_ITERATED = re.compile(r"\b(?:X?IRR|RATE)\(", re.IGNORECASE)
# Excel stops looking for a rate once it is this near.
_RATE_TOLERANCE = 1e-7
_ROUNDING = 1e-13
_CALC, _VALUE = ErrorValue("#CALC!"), ErrorValue("#VALUE!")


class Verdict(Enum):
    """From the best to the worst."""

    AGREES = "the same as the saved value"
    RANDOM = "random, so there is nothing to compare"
    UNSAVED = "without a saved value to compare with"
    EXPLAINED = "different for a known reason"
    DIFFERS = "different from the saved value"
    REFUSED = "not compilable"


class Finding(NamedTuple):
    #: Of the cells that the formula fills, the first with the worst verdict.
    cell: Cell
    verdict: Verdict
    ours: Scalar = None
    saved: Scalar = None
    reason: str = ""


_RANK = {verdict: rank for rank, verdict in enumerate(Verdict)}


class _SavedCells(Cells):
    """A formula's cell is its saved value, wherever it has one."""

    def find(self, cell: Cell) -> Node | None:
        if cell in self.known or (saved := self._book.saved(cell)) is None:
            return super().find(cell)
        return self.store(cell, self._graph.constant(saved))


def formula_cells(book: Book) -> list[Cell]:
    """The first cell of every formula and data table."""
    return [
        Cell(sheet.name, *position)
        for sheet in book.sheets.values()
        for position in sorted({*sheet.formulas, *(b.area.first[1:] for b in sheet.blocks)})
    ]


class Audit:
    def __init__(self, engine: Engine) -> None:
        self._book = book = engine.book
        self.compiler = compiler = Compiler(book, engine.parser, (), {}, engine.now)
        compiler.cells = compiler.workspace.cells = _SavedCells(book, compiler.graph, (), {}, {})
        self._blocks = {b.area.first: b for sheet in book.sheets.values() for b in sheet.blocks}
        for anchor, block in self._blocks.items():
            compiler.cells.spills[anchor] = block.area

    @eased_limits()
    def findings(self, cells: Iterable[Cell]) -> list[Finding]:
        """One for each formula that fills any of these cells."""
        compiler = self.compiler
        with compiler.texts.in_use(), watching_for_errors():
            blocks = ((cell, compiler.cells.block(cell)) for cell in cells)
            firsts = dict.fromkeys(block.area.first if block else cell for cell, block in blocks)
            return [self._finding(cell) for cell in firsts]

    def _finding(self, cell: Cell) -> Finding:
        block = self._blocks.get(cell)
        try:
            nodes, draws = self._nodes(cell, block)
        except Stopped as stopped:
            own = stopped.cell == cell or (block and block.kind == "dataTable")
            if not own:
                return Finding(cell, Verdict.UNSAVED)
            return Finding(cell, Verdict.REFUSED, reason=stopped.reason.what)
        found = (self._compared(member, node, cell, draws) for member, node in nodes.items())
        return max(found, key=lambda finding: _RANK[finding.verdict])

    def _nodes(self, cell: Cell, block: Block | None) -> tuple[dict[Cell, Node], bool]:
        """The nodes of the cells that the formula fills, and whether it draws for itself."""
        compiler, nodes, draws = self.compiler, dict[Cell, Node](), False
        steps = compiler.graph.definitions
        saved_spill = compiler.cells.spills.get(cell)
        for member in block.area.cells() if block else [cell]:
            while member not in nodes:
                try:
                    start = len(steps)
                    nodes |= compiler.formula_nodes(member)
                    draws = draws or any(map(is_random, steps[start:]))
                except Missing as missing:
                    for need in missing.cells:
                        compiler.node(need)
                except Unsupported as reason:
                    raise Stopped(cell, reason) from None
                except RecursionError:
                    raise Stopped(cell, too_deep()) from None
        if saved_spill is not None and self._book.saved(cell) is not None:
            compiler.cells.spills[cell] = saved_spill
        return nodes, draws

    def _compared(self, cell: Cell, node: Node, anchor: Cell, draws: bool) -> Finding:
        graph, saved = self.compiler.graph, self._book.saved(cell)
        if graph.varies(node):
            return Finding(cell, Verdict.RANDOM if draws else Verdict.UNSAVED)
        value = graph.value(node)
        if why := undetermined.reason_for(value):
            return Finding(cell, Verdict.REFUSED, reason=why.what)
        ours = v.decode(value)
        # Files hold #CALC! as #VALUE!, with a note elsewhere.
        if agree(ours, saved) or (ours, saved) in (("", None), (_CALC, _VALUE)):
            return Finding(cell, Verdict.AGREES, ours, saved)
        if self._book.saved(anchor) is None:
            return Finding(cell, Verdict.UNSAVED, ours)
        reason = self._explanation(anchor, ours, saved)
        return Finding(cell, Verdict.EXPLAINED if reason else Verdict.DIFFERS, ours, saved, reason)

    def _explanation(self, cell: Cell, ours: Scalar, saved: Scalar) -> str:
        formula = self._book.formula(cell) or ""
        if _CLOCK.search(formula):
            return "it reads the clock"
        if _ADD_IN.search(formula) and saved == ErrorValue("#NAME?"):
            return "it was saved without its add-in"
        if _ADD_IN.search(formula) and _MEAN.search(formula):
            return "the saved value is from the add-in's last simulation"
        if type(ours) is not float or type(saved) is not float:
            return ""
        if _ITERATED.search(formula) and abs(ours - saved) < _RATE_TOLERANCE:
            return "Excel stops its search for a rate within 1E-7"
        if abs(ours - saved) <= _ROUNDING * max(self._magnitudes(cell, formula), default=0):
            return "both are rounding errors around 0"
        return ""

    def _magnitudes(self, cell: Cell, formula: str) -> Iterator[float]:
        """The sizes of the numbers that the formula refers to."""
        sheet = cell.sheet
        for kind, word in tokens(formula):
            if kind == "number":
                yield float(word)
            elif (
                kind == "area" and sheet in self._book.sheets and (area := parse_area(sheet, word))
            ):
                values = self._book.sheets[sheet].values
                places = (c[1:] for c in area.cells()) if area.size < len(values) else values
                for place in places:
                    if type(value := values.get(place)) is float and area.holds(
                        Cell(sheet, *place)
                    ):
                        yield abs(value)
            sheet = unquote_sheet(word[:-1]) if kind == "sheet" else cell.sheet


def agree(ours: Scalar, saved: Scalar, tolerance: float = _TOLERANCE) -> bool:
    if type(ours) is float and type(saved) is float:
        return math.isclose(ours, saved, rel_tol=tolerance)
    return type(ours) is type(saved) and ours == saved
