"""Signs that a study does not say what its author meant."""

from collections.abc import Collection, Mapping

from xlsimopt._core.notes import Note, notice, warning
from xlsimopt._core.problem.definition import OBJECTIVE
from xlsimopt._core.problem.variables import is_number
from xlsimopt._core.text import first_few
from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book
from xlsimopt._simulation.responses.workbook_response import WorkbookResponse
from xlsimopt._study.planning.inputs import Inputs
from xlsimopt._study.typed.lookup import value_beside
from xlsimopt._study.typed.study import Entry

_MOST_NAMED = 5


def refuse_fixed_objective(
    book: Book, response: WorkbookResponse, inputs: Inputs, entry: Entry, cell: Cell
) -> None:
    if not inputs.decisions.keys().isdisjoint(response.inputs_of(OBJECTIVE)):
        return
    some = first_few(list(inputs.decisions), _MOST_NAMED)
    remedy = "Choose a cell whose formula is computed from them, or vary the cells that it uses."
    for label in (cell, *inputs.decision_names):
        if label.sheet in book.sheets and (meant := value_beside(book, label)):
            remedy = f"{label} holds text: did you mean {meant}, beside it? {remedy}"
            break
    raise entry.error(f"the objective, {cell}, does not depend on any variable ({some}). {remedy}")


def idle_parts(
    response: WorkbookResponse, inputs: Inputs, outputs: Mapping[str, Cell], ruled: Collection[Cell]
) -> list[Note]:
    """The inputs that change nothing, and the constraints that no variable can change."""
    sources = {name: response.inputs_of(name) for name in outputs}
    used = set[str]().union(*sources.values())
    warnings = [
        warning("idle_variable", name=name)
        if name in inputs.decisions
        else warning("idle_scenario_input", name=name)
        for name, cell in inputs.cells.items()
        if name not in used and cell not in ruled
    ]
    return warnings + [
        warning("idle_constraint", name=name)
        for name, own in sources.items()
        if own.isdisjoint(inputs.decisions)
    ]


def changes_of_type(inputs: Inputs) -> list[Note]:
    """Cells that hold TRUE, or a number as text, and are given nothing but numbers."""
    numeric = {*inputs.bounds}
    numeric |= {cell for cell, x in inputs.scenarios.columns.items() if all(map(is_number, x))}
    cells = [
        shown.cell
        for shown in inputs.shown.values()
        if shown.cell in numeric
        and (isinstance(x := shown.saved, bool) or (isinstance(x, str) and x.strip().isdecimal()))
    ]
    return [warning("type_changed", cells=cells)] if cells else []


def overridden_formulas(book: Book, inputs: Inputs) -> list[Note]:
    cells = [cell for cell in inputs.decision_names if book.formula(cell)]
    return [notice("formulas_overridden", cells=cells)] if cells else []
