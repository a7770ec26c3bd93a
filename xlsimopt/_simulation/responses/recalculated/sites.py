"""The scratch copy's formulas: their random calls read our streams, and their VBA is guarded."""

from typing import Any

import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.streams import Draws, key_of
from xlsimopt._formula.address import Cell, parse_area
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.parsing.tokens import tokens
from xlsimopt._formula.program import Inputs
from xlsimopt._formula.refusal import Refused
from xlsimopt._formula.sites import Site
from xlsimopt._simulation.responses.recalculated import layout
from xlsimopt._simulation.responses.recalculated.bridge import Bridge
from xlsimopt._simulation.responses.recalculated.calls import Call, replace_calls
from xlsimopt._simulation.responses.recalculated.formula_scan import FormulaScan, is_random


class Sites:
    """A plain RAND or RANDBETWEEN reads the uniform that the compiled engine would give it.

    A formula that draws in any other way is fed its value by the compiled engine. If that cannot
    compile it, it keeps the application's own generator: sound, but beyond the seed's control.
    """

    def __init__(self, scan: FormulaScan, engine: Engine, bridge: Bridge | None) -> None:
        self._scan, self._bridge = scan, bridge
        self._keys = [key_of("code", "cells"), key_of("code", "macros")]
        #: The call sites in formulas that are given our uniforms.
        self.known: list[Site] = []
        self.formulas: dict[Cell, str] = {}
        #: The cell and the function of each guarded call.
        self.guarded: list[tuple[Cell, str]] = []
        hard = [node for node in scan.needed if self._is_hard(node)]
        fed = self._compilable(engine, self._may_be_fed(hard))
        #: The formulas that are left for the application to calculate.
        self.calculated = [node for node in scan.needed if node not in fed]
        for node in self.calculated:
            if not self._is_table(node):
                self._rewrite(node, plain=node not in hard)
            elif node in hard:
                scan.refuse_or_warn(
                    node,
                    "is a data table whose cells would all share one random draw",
                    "Use the cell that the table repeats: xlsimopt replicates it itself.",
                )
        self._fed = [cell for node in sorted(fed) for cell in self._members(node)]
        self._program = engine.compile(self._fed, scan.inputs) if fed else None
        self.known += self._program.sites if self._program else []
        #: The cells whose formula is replaced by a single value.
        self.fed = {c: layout.draw_cell(len(self._keys) + i) for i, c in enumerate(self._fed)}
        self.count = len(self._keys) + len(self._fed)

    def values(self, inputs: Inputs, draws: Draws) -> list[list[Any]]:
        """What the column of draws holds: a row for each cell, with a value a replication."""
        rows: list[list[Any]] = draws.uniforms(np.array(self._keys, np.uint64)).tolist()
        columns = self._program.run(inputs, draws) if self._program else []
        for cell, column in zip(self._fed, columns, strict=True):
            rows.append(column.tolist())
            for value in rows[-1]:
                if not isinstance(value, float | bool | str):
                    raise XlsimoptError(f"{cell} is {value} in a replication. Correct that cell.")
        return rows

    def _is_table(self, node: Cell) -> bool:
        block = self._scan.precedents.blocks.get(node)
        return block is not None and block.kind == "dataTable"

    def _members(self, node: Cell) -> list[Cell]:
        block = self._scan.precedents.blocks.get(node)
        return list(block.area.cells()) if block else [node]

    def _is_hard(self, node: Cell) -> bool:
        """Whether the formula draws, and one uniform for each of its calls would not do."""
        scan = self._scan
        if self._is_table(node):
            return scan.may_vary(scan.precedents.of([node]))
        uses = scan.precedents.uses(node)
        random = [call for call in uses.calls if is_random(call)]
        if any(map(is_random, uses.named_calls)):
            return True
        simple = all(self._is_simple(call, node.sheet) for call in random)
        return bool(random) and (self._repeats(node) or not simple)

    def _repeats(self, node: Cell) -> bool:
        """Whether one call in the text may be calculated several times, each with a new draw."""
        block = self._scan.precedents.blocks.get(node)
        return (
            node in self._scan.circular
            or (block is not None and block.area.size > 1 and not block.spills)
            or any(call.name == "LAMBDA" for call in self._scan.calls(node))
        )

    def _is_simple(self, call: Call, sheet: str) -> bool:
        if call.name != "RANDBETWEEN" or len(call.arguments) != 2:
            return call.name == "RAND"
        for kind, word in tokens(",".join(call.arguments)):
            if kind == "name":
                word = (self._scan.book.definition(word, sheet) or "").rpartition("!")[2]
            area = parse_area(sheet, word) if kind in ("area", "name") else None
            if kind in ("area", "name") and (area is None or area.size > 1):
                return False
            if kind in ("function", "table") or word in ("{", ":", "#"):
                return False
        return True

    def _may_be_fed(self, nodes: list[Cell]) -> list[Cell]:
        """A fed cell does not draw again when a macro recalculates, and is no spill for A1#."""
        scan = self._scan
        if scan.has_macro:
            return []
        if any(call.name == "ANCHORARRAY" for n in scan.needed for call in scan.calls(n)):
            blocks = scan.precedents.blocks
            return [node for node in nodes if not (node in blocks and blocks[node].spills)]
        return nodes

    def _compilable(self, engine: Engine, nodes: list[Cell]) -> set[Cell]:
        try:
            if nodes:
                engine.compile(
                    [cell for node in nodes for cell in self._members(node)], self._scan.inputs
                )
        except Refused:
            halves = (nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :]) if nodes[1:] else ()
            return {node for half in halves for node in self._compilable(engine, half)}
        return set(nodes)

    def _rewrite(self, node: Cell, *, plain: bool) -> None:
        scan = self._scan
        ordinals = [call.position for call in scan.precedents.uses(node).calls if is_random(call)]

        def replacement(call: Call) -> str | None:
            if plain and is_random(call):
                self.known.append(Site(key_of(*node, ordinals.index(call.position)), node, None))
                uniform = self._uniform(self.known[-1].key)
                if scan.has_macro:
                    uniform = f"XlsimoptDraw({uniform},RAND())"
                return _between(uniform, *call.arguments) if call.arguments else uniform
            if self._bridge and (function := scan.function(call)):
                self.guarded.append((node, function.name))
                # A negative seed only ties the call to the replication.
                seed = f"-{layout.draw_cell(0)}"
                if scan.code.draws and not self._repeats(node):
                    seed = self._uniform(key_of(*node, "code", call.position))
                arguments = ",".join([str(len(self.guarded)), seed, *call.arguments])
                return f"{self._bridge.guard(function, len(call.arguments))}({arguments})"
            return None

        formula = (scan.book.formula(node) or "=")[1:]
        if (rewritten := replace_calls(formula, replacement)) != formula:
            self.formulas[node] = rewritten

    def _uniform(self, key: int) -> str:
        self._keys.append(key)
        # As a value, not a reference, which a VBA function would be given as a Range.
        return f"({layout.draw_cell(len(self._keys) - 1)}+0)"


def _between(uniform: str, low: str, high: str) -> str:
    first = f"(-INT(-({low})))"
    count = f"(MAX(INT({high}),{first})-{first}+1)"
    return f"IF(({low})+0<=({high})+0,{first}+INT({uniform}*{count}),#NUM!)"
