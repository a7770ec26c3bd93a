"""What the engine will not guess at."""

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Cell

_REWRITE = "Rewrite the formula without it, or put a plain value in the cell."


class Refused(XlsimoptError):
    """An output depends on a cell that the engine will not calculate."""

    def __init__(self, message: str, cell: Cell | None = None) -> None:
        super().__init__(message)
        self.cell = cell


class NotCompilable(Refused):
    """The cell cannot be compiled, but a spreadsheet application might calculate it."""


class Unsupported(Exception):
    """Raised inside a formula, by code that does not know the cell. `what` follows its address."""

    def __init__(self, what: str, remedy: str = _REWRITE) -> None:
        super().__init__(what, remedy)
        self.what = what
        self.remedy = remedy


class Hopeless(Unsupported):
    """Recalculating in a spreadsheet application would give a wrong number too, or never end."""


class NoLinkedValues(Unsupported):
    """The file holds no copy of the linked cells."""


class Stopped(Exception):
    """The cell at fault, on its way up to where the output is known."""

    def __init__(self, cell: Cell, reason: Unsupported) -> None:
        self.cell, self.reason = cell, reason


def too_deep() -> Unsupported:
    return Unsupported("is nested too deeply", "Split it over several cells.")


def show_formula(formula: str | None) -> str:
    """A formula in brackets after its cell's address, much as Excel shows it."""
    if formula is None:
        return ""
    for prefix in ("_xlfn.", "_xlws.", "_xlpm.", "_xleta.", "_xludf.", "_xll."):
        formula = formula.replace(prefix, "")
    return f" ({formula if len(formula) <= 160 else formula[:157] + '...'})"
