"""What in a workbook bears on the outputs, and what an application could get silently wrong."""

from collections.abc import Collection, Sequence

from xlsimopt._core.notes import Note, warning
from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import Book
from xlsimopt._formula.functions import RANDOM_FUNCTIONS
from xlsimopt._formula.refusal import NotCompilable, show_formula
from xlsimopt._simulation.responses.recalculated.calls import Call
from xlsimopt._simulation.responses.recalculated.reach import Reach
from xlsimopt._workbook.reading.vba import DISTRIBUTIONS, Code, Procedure

_MOST_DOUBTS = 5


class Doubt(NotCompilable):
    """A formula that an application would not calculate soundly either."""

    def __init__(self, message: str, cell: Cell, fault: str) -> None:
        super().__init__(message, cell)
        self.fault = fault


class Survey:
    def __init__(
        self,
        book: Book,
        code: Code,
        outputs: Sequence[Cell],
        inputs: Collection[Cell],
        *,
        has_macro: bool,
    ) -> None:
        self.book, self.code = book, code
        self.reach = Reach(book, inputs)
        #: The formulas that the outputs are seen to depend on.
        self.certain = self.reach.of(outputs) & self.reach.formulas
        self.is_open_ended = has_macro or any(
            self.reach.uses(node).is_open_ended or (code.reads_cells and self.functions(node))
            for node in self.certain
        )
        #: Those, and all others if a macro or a computed reference might read them.
        self.needed = sorted(self.reach.formulas if self.is_open_ended else self.certain)
        self.circular = self.reach.circular(self.reach.of(self.needed))
        self.warnings: list[Note] = []
        for node in self.needed:
            if node in self.circular and not book.iterates:
                self.doubt(node, "depends on itself", "Remove the circular reference.")
            for name in self.reach.uses(node).undefined if node in self.certain else ():
                if not self.is_open_ended:
                    remedy = "Correct it in Excel's Name Manager."
                    self.doubt(node, f"uses the name {name}, which is not defined", remedy)

    def calls(self, node: Cell) -> list[Call]:
        uses = self.reach.uses(node)
        return uses.calls + uses.named_calls

    def function(self, call: Call) -> Procedure | None:
        """The workbook's own VBA function that this calls."""
        found = self.code.find(call.name.removeprefix("[0]!"))
        found += self.code.find(f"{DISTRIBUTIONS}.{call.name.rpartition('!')[2]}")
        return next((procedure for procedure in found if procedure.is_function), None)

    def functions(self, node: Cell) -> list[Procedure]:
        return list(filter(None, map(self.function, self.calls(node))))

    def draws(self, node: Cell) -> bool:
        """Whether the formula itself calls a random function of Excel's or an add-in's."""
        return any(map(is_random, self.calls(node)))

    def may_vary(self, nodes: Collection[Cell]) -> bool:
        return any(self.draws(n) or (self.functions(n) and self.code.draws) for n in nodes)

    def doubt(self, node: Cell, fault: str, remedy: str) -> None:
        """Refuse if an output depends on the formula, and warn if one might."""
        formula = self.book.formula(node)
        if node in self.certain:
            raise Doubt(f"{node}{show_formula(formula)} {fault}. {remedy}", node, fault)
        if len(self.warnings) < _MOST_DOUBTS:
            self.warnings.append(warning("cell_in_doubt", cell=node, formula=formula, fault=fault))


def is_random(call: Call) -> bool:
    bare = call.name.rpartition("!")[2].removeprefix("_XLL.")
    return bare in RANDOM_FUNCTIONS
