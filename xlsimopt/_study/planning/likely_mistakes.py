"""Signs that a study does not say what its author meant."""

from collections.abc import Collection, Mapping

from xlsimopt._core.problem.definition import OBJECTIVE
from xlsimopt._core.problem.variables import is_number
from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book
from xlsimopt._simulation.responses.choice import WorkbookResponse
from xlsimopt._simulation.responses.simulated import SimulatedResponse
from xlsimopt._study.planning.inputs import Inputs
from xlsimopt._study.planning.reading_notes import some_cells
from xlsimopt._study.typed.references import value_beside
from xlsimopt._study.typed.study import Entry

_Response = WorkbookResponse | SimulatedResponse
_MOST_NAMED = 5


def refuse_fixed_objective(
    book: Book, response: _Response, inputs: Inputs, entry: Entry, cell: Cell
) -> None:
    if not inputs.decisions.keys().isdisjoint(response.inputs_of(OBJECTIVE)):
        return
    names = list(inputs.decisions)
    some = ", ".join(names[:_MOST_NAMED]) + (", …" if len(names) > _MOST_NAMED else "")
    remedy = "Choose a cell whose formula is computed from them, or vary the cells that it uses."
    for label in (cell, *inputs.decision_names):
        if label.sheet in book.sheets and (meant := value_beside(book, label)):
            remedy = f"{label} holds text: did you mean {meant}, beside it? {remedy}"
            break
    raise entry.error(f"the objective, {cell}, does not depend on any variable ({some}). {remedy}")


def idle_parts(
    response: _Response, inputs: Inputs, outputs: Mapping[str, Cell], ruled: Collection[Cell]
) -> list[str]:
    """The inputs that change nothing, and the constraints that no variable can change."""
    sources = {name: response.inputs_of(name) for name in outputs}
    used = set[str]().union(*sources.values())
    warnings = [
        f"Neither the objective nor a constraint depends on {name}, so "
        + (
            "its best value means nothing."
            if name in inputs.decisions
            else "the scenarios set it in vain."
        )
        for name, cell in inputs.cells.items()
        if name not in used and cell not in ruled
    ]
    return warnings + [
        f"The constraint on {name} depends on no variable, so no decision can change it."
        for name, own in sources.items()
        if own.isdisjoint(inputs.decisions)
    ]


def changes_of_type(inputs: Inputs) -> list[str]:
    """Cells that hold TRUE, or a number as text, and are given nothing but numbers."""
    numeric = {*inputs.bounds}
    numeric |= {cell for cell, x in inputs.scenarios.columns.items() if all(map(is_number, x))}
    cells = [
        shown.cell
        for shown in inputs.shown.values()
        if shown.cell in numeric
        and (isinstance(x := shown.saved, bool) or (isinstance(x, str) and x.strip().isdecimal()))
    ]
    if not cells:
        return []
    return [
        f"The study puts numbers in {some_cells(cells)}, in place of TRUE, FALSE or digits stored "
        "as text. A comparison or a lookup tells those from numbers: if the model has one, give "
        'the values as in TRUE; FALSE or "1"; "2".'
    ]


def overridden_formulas(book: Book, inputs: Inputs) -> list[str]:
    cells = [cell for cell in inputs.decision_names if book.formula(cell)]
    if not cells:
        return []
    return [f"The variables' values take the place of what {some_cells(cells)} would compute."]
