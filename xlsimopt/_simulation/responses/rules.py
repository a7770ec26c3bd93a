"""The cells of the constraints that involve no randomness, which cost no replication."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xlsimopt._core.problem.definition import BatchResponse
from xlsimopt._core.problem.variables import value_array
from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._simulation.responses.cells import CellResponse


@dataclass(frozen=True)
class Rule:
    cell: Cell
    #: A limit that changes, and so is taken off the cell.
    less: Cell | None = None
    #: The scenario's inputs that either depends on.
    given: tuple[tuple[Cell, Any], ...] = ()


class CellRules(BatchResponse):
    cheap = True

    def __init__(self, engine: Engine, variables: Mapping[str, Cell]) -> None:
        self._engine, self._variables = engine, dict(variables)
        self._rules: dict[tuple[tuple[Cell, Any], ...], dict[str, Rule]] = {}
        self._responses: dict[tuple[tuple[Cell, Any], ...], CellResponse] = {}

    def add(self, name: str, rule: Rule) -> None:
        self._rules.setdefault(rule.given, {})[name] = rule
        self._responses.pop(rule.given, None)

    def observe(
        self, inputs: Mapping[str, NDArray[Any]], draws: Draws
    ) -> dict[str, NDArray[np.float64]]:
        found = {}
        for given, rules in self._rules.items():
            fixed = {str(cell): np.repeat(value_array([x]), len(draws)) for cell, x in given}
            values = self._response(given).observe({**inputs, **fixed}, draws)
            for name, rule in rules.items():
                found[name] = values[str(rule.cell)] - (values[str(rule.less)] if rule.less else 0)
        return found

    def _response(self, given: tuple[tuple[Cell, Any], ...]) -> CellResponse:
        if given not in self._responses:
            cells = (c for rule in self._rules[given].values() for c in (rule.cell, rule.less))
            inputs = self._variables | {str(cell): cell for cell, _ in given}
            outputs = {str(cell): cell for cell in cells if cell}
            self._responses[given] = CellResponse(self._engine, inputs, outputs)
        return self._responses[given]
