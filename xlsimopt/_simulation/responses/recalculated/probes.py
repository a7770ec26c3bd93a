"""Find the functions that the application does not know, whose #NAME? an IFERROR would hide."""

from collections.abc import Iterable

from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.book import Formula
from xlsimopt._simulation.responses.recalculated import layout
from xlsimopt._simulation.responses.recalculated.calls import Call
from xlsimopt._simulation.responses.recalculated.survey import Survey
from xlsimopt._workbook.office.application import Document

# Excel calls a file corrupt if one of these is given cells where it expects names.
_SPECIAL = {"LET": "_xlfn.LET(_xlpm.x,1,_xlpm.x)", "LAMBDA": "_xlfn.LAMBDA(_xlpm.x,_xlpm.x)(1)"}
_REMEDY = "Rewrite the formula with functions that it has."


class Probes:
    """Each function is called once on our own sheet, with blank arguments."""

    def __init__(self, survey: Survey, nodes: Iterable[Cell], *, with_code: bool) -> None:
        self._survey = survey
        self._uses: dict[str, tuple[Cell, Call]] = {}
        for node in sorted(nodes, key=lambda node: node not in survey.certain):
            for call in survey.calls(node):
                if survey.function(call):
                    if not with_code:
                        fault = f"calls the VBA function {call.spelling}, which may not run"
                        survey.doubt(node, fault, "Allow the workbook's code.")
                    elif call not in survey.reach.uses(node).calls:
                        fault = f"calls the VBA function {call.spelling} through a defined name"
                        survey.doubt(node, fault, "Call it from a cell, where it can be watched.")
                elif "!" in call.name:
                    fault = f"calls {call.spelling}, a function of another workbook or an add-in"
                    survey.doubt(node, fault, "Copy the function into this workbook.")
                elif not self._is_defined(call, node.sheet):
                    self._uses.setdefault(call.name, (node, call))
        self.formulas = [Formula(layout.error_formula(_probe(c))) for _, c in self._uses.values()]

    def check(self, document: Document, application: str) -> None:
        kinds = document.read(Area(layout.SHEET, 1, 4, len(self._uses), 4)) if self._uses else []
        for (name, (node, _)), (kind,) in zip(self._uses.items(), kinds, strict=True):
            if kind == layout.UNKNOWN_NAME or isinstance(kind, str):
                fault = f"calls {name.removeprefix('_XLL.')}, which {application} does not know"
                self._survey.doubt(node, fault, _REMEDY)

    def _is_defined(self, call: Call, sheet: str) -> bool:
        return call.name.startswith("_XLPM.") or bool(
            self._survey.book.definition(call.name, sheet)
        )


def _probe(call: Call) -> str:
    return _SPECIAL.get(
        call.name, str(Call(call.spelling, 0, [layout.BLANK] * len(call.arguments)))
    )
