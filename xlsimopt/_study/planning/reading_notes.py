"""What a reader of the results must know about how the workbook was read."""

from collections import defaultdict

from xlsimopt._formula.address import Cell
from xlsimopt._formula.audit import Audit, Finding, Verdict
from xlsimopt._formula.book import Book, Scalar
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.functions.add_ins.outputs import SIMULATION_TABLE
from xlsimopt._formula.kernels.values import spell
from xlsimopt._formula.program import Program
from xlsimopt._formula.refusal import show_formula

_MOST_WARNINGS = 10
_MOST_CELLS = 3


def reading_warnings(engine: Engine, program: Program) -> list[str]:
    """The cells in use for which we do not get what was saved, from the same precedents."""
    book = engine.book
    used = [cell for cell in program.compiler.compiled if book.saved(cell) is not None]
    differing = [f for f in Audit(engine).findings(used) if f.verdict is Verdict.DIFFERS]
    warnings = [f"{f.cell} {difference(book, f)}" for f in differing[:_MOST_WARNINGS]]
    if len(differing) > _MOST_WARNINGS:
        warnings.append(f"{len(differing) - _MOST_WARNINGS:,} more cells differ too.")
    if differing:
        warnings[-1] += (
            " Recalculate the workbook and save it; if that changes nothing, xlsimopt reads the "
            "formula otherwise than Excel does, and the results may be wrong."
        )
    if "CB_DATA_" in book.sheets:
        warnings.append(
            "Assumptions that were defined in Crystal Ball's dialogs are not read: their cells "
            "stay constant. Enter them as formulas, such as CB.Normal(100,10)."
        )
    return warnings


def difference(book: Book, finding: Finding) -> str:
    return (
        f"{show_formula(book.formula(finding.cell)).strip()} gives {_shown(finding.ours)}, where "
        f"the workbook was saved with {_shown(finding.saved)}."
    )


def _shown(value: Scalar) -> str:
    return f'"{value}"' if isinstance(value, str) else spell(value) or "nothing"


def reading_notices(program: Program) -> list[str]:
    """Where saved values stand in for another file's, or one of a list for all of it."""
    compiler = program.compiler
    readers: dict[str, list[Cell]] = defaultdict(list)
    for cell, files in sorted(compiler.workspace.links.items()):
        for file in sorted(files):
            readers[file].append(cell)
    notices = [
        f"The external link to {file}, in {some_cells(cells)}, uses the values that were saved "
        "with this workbook."
        for file, cells in readers.items()
    ]
    if original := compiler.book.converted_from:
        notices.append(f"LibreOffice converted a copy of the workbook from {original}.")
    listing = [c for c in compiler.book.formulas_with(SIMULATION_TABLE) if c in compiler.compiled]
    if listing:
        notices.append(f"Only the first of the values listed in {some_cells(listing)} is used.")
    return notices


def some_cells(cells: list[Cell]) -> str:
    more = f" and {len(cells) - _MOST_CELLS:,} more cells" if len(cells) > _MOST_CELLS else ""
    return ", ".join(map(str, cells[:_MOST_CELLS])) + more
