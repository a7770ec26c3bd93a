"""The compiled engine where it will do, and else the recalculating one."""

from collections.abc import Iterable, Mapping, Sequence

from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.refusal import NotCompilable
from xlsimopt._simulation.responses.cells import CellResponse
from xlsimopt._simulation.responses.recalculated.recalculator import RecalculatedResponse
from xlsimopt._simulation.responses.workbook_response import WorkbookResponse
from xlsimopt._workbook.reading.source import Returned, Source


def make_response(
    source: Source | None,
    engine: Engine,
    inputs: Mapping[str, Cell],
    outputs: Mapping[str, Cell],
    variables: Sequence[Cell],
) -> WorkbookResponse:
    if source is None:
        return CellResponse(engine, inputs, outputs)
    refusal = None
    if not needs_macro(source, outputs.values()):
        try:
            return CellResponse(engine, inputs, outputs)
        except NotCompilable as error:
            refusal = error
    return RecalculatedResponse(source, engine, inputs, outputs, variables, refusal)


def needs_macro(source: Source, outputs: Iterable[Cell]) -> bool:
    return bool(source.macro) or any(isinstance(cell, Returned) for cell in outputs)
