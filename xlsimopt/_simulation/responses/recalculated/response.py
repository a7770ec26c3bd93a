"""Recalculated cells, or a macro, as the response."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from xlsimopt._core.budget import Budget
from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.notes import Note
from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import ErrorValue, Scalar
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.refusal import NotCompilable
from xlsimopt._formula.sites import Site
from xlsimopt._simulation.responses import Columns, Outputs
from xlsimopt._simulation.responses.cells import design_at, names_by_cell
from xlsimopt._simulation.responses.recalculated.recalculator import Recalculator
from xlsimopt._simulation.responses.workbook_response import Dependencies, WorkbookResponse
from xlsimopt._workbook.reading.source import Returned, Source


class RecalculatedResponse(WorkbookResponse):
    checks = 1

    def __init__(
        self,
        source: Source,
        engine: Engine,
        inputs: Mapping[str, Cell],
        outputs: Mapping[str, Cell],
        variables: Sequence[Cell],
        refusal: NotCompilable | None,
    ) -> None:
        super().__init__(engine, inputs, outputs)
        self._source = source
        cells = list(names_by_cell(inputs))
        self._recalculator = Recalculator(
            source, engine, list(outputs.values()), cells, variables, refusal
        )
        self.engine = self._recalculator.launcher.engine

    @property
    def fingerprint(self) -> dict[str, Any]:
        return super().fingerprint | {
            "VBA": self._source.code.fingerprint,
            "macro": self._source.macro,
            "engine": self.engine,
        }

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"{self._recalculator.launcher.title} recalculates it")

    @property
    def sites(self) -> list[Site]:
        return self._recalculator.main.sites.known

    def dependencies(self) -> Dependencies:
        main, scan = self._recalculator.main, self._recalculator.main.scan
        return Dependencies(scan.needed, list(filter(scan.draws, scan.needed)), main.runs_code)

    def notes(self) -> list[Note]:
        return self._recalculator.notes()

    def finish(self, budget: Budget) -> list[Note]:
        noticed = self._recalculator.finish()
        budget.spend(self._recalculator.repeated)
        return noticed

    def close(self) -> None:
        self._recalculator.close()

    def inputs_of(self, output_name: str) -> set[str]:
        scan = self._recalculator.main.scan
        if scan.is_open_ended:
            return set(self._inputs)
        reached = scan.precedents.of([self._outputs[output_name]])
        return {name for name, cell in self._inputs.items() if cell in reached}

    def observe(self, inputs: Columns, draws: Draws) -> Outputs:
        given = {self._inputs[name]: np.asarray(values) for name, values in inputs.items()}
        columns = self._recalculator.simulate(given, draws)
        for output, column in zip(self._outputs.values(), columns, strict=True):
            for row, value in enumerate(column):
                if not isinstance(value, float | bool):
                    raise self._not_a_number(output, value, design_at(inputs, row))
        return {name: np.array(c, float) for name, c in zip(self._outputs, columns, strict=True)}

    def _not_a_number(self, output: Cell, value: Scalar, design: str) -> XlsimoptError:
        found = value if isinstance(value, ErrorValue) else f'"{value}"'
        remedy = "Correct the model, or narrow the variables' bounds."
        if isinstance(output, Returned):
            remedy = "Make the function assign a number to its own name on every path."
        elif self._recalculator.main.scan.circular:
            remedy += (
                " If its circular reference does not settle, allow more iterations, and keep "
                "random draws outside the circle."
            )
        elif value is None and self._recalculator.main.macros:
            remedy = "Make the macro write a number there on every path."
        return XlsimoptError(
            f"The output {output} is {'empty' if value is None else found} in a replication "
            f"{design}, as {self._recalculator.launcher.title} calculates it. {remedy}"
        )
