"""The add-ins' functions that mark an output, list values to try, or stand for a mean."""

import re
from collections.abc import Sequence
from dataclasses import replace

from xlsimopt._formula.address import Area
from xlsimopt._formula.functions.add_ins import calls, vendors
from xlsimopt._formula.graph.nodes import Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import AS_NUMBER
from xlsimopt._formula.operands.operand import Operand
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.refusal import Hopeless

OUTPUT_MARKER = re.compile(r"\b(?:RiskOutput|PsiOutput|PsiSimOutput)\(", re.IGNORECASE)
SIMULATION_TABLE = re.compile(r"\b(?:RiskSimtable|PsiSimParam)\(", re.IGNORECASE)

# A kernel of its own, so that a mean never shares its node with a plain conversion.
_MEAN = replace(AS_NUMBER)


@vendors.at_risk.builder("RiskOutput", "*t", add_in=True)
@vendors.analytic_solver.builder("PsiOutput PsiSimOutput", "*t", add_in=True)
def output_marker(scope: Scope, *trees: s.Expression) -> Node:
    name = scope.call.name
    properties = [x for x in trees if isinstance(x, s.Call) and vendors.OF_A_VENDOR.match(x.name)]
    _refuse_any(scope, name, properties)
    return scope.graph.constant(0.0)


def _refuse_any(scope: Scope, name: str, trees: Sequence[s.Expression]) -> None:
    if calls.read_properties(scope, name, trees) != calls.Properties():
        raise Hopeless(f"truncates or shifts {name}", "Do that with a formula instead.")


@vendors.at_risk.builder("RiskMakeInput", "t*t", add_in=True)
def make_input(scope: Scope, formula: s.Expression, *properties: s.Expression) -> Operand:
    _refuse_any(scope, "RiskMakeInput", properties)
    return scope.operand(formula)


@vendors.at_risk.builder("RiskSimtable", "t*t", add_in=True)
@vendors.analytic_solver.builder("PsiSimParam", "t*t", add_in=True)
def simulation_table(scope: Scope, values: s.Expression, *properties: s.Expression) -> Node:
    _refuse_any(scope, scope.call.name, properties)
    nodes = scope.grid(calls.as_list(scope, values)).ravel()
    place = scope.workspace.simulation - 1
    return nodes.item(place) if place < len(nodes) else scope.graph.constant(v.NA)


@vendors.at_risk.builder("RiskMean", "t*t", add_in=True, by_place=True)
@vendors.analytic_solver.builder("PsiMean", "t*t", add_in=True, by_place=True)
def mean(scope: Scope, tree: s.Expression, *rest: s.Expression) -> Node:
    name, graph = scope.call.name, scope.graph
    if rest and not isinstance(rest[0], s.Call):
        number, rest = calls.one_value(scope, rest[0]), rest[1:]
        is_first = number == graph.constant(1.0) and not scope.book.formulas_with(SIMULATION_TABLE)
        if number and not is_first:
            raise Hopeless(
                f"gives {name} the number of one simulation among several",
                "Use the cell that it summarises, or leave the number out.",
            )
    _refuse_any(scope, name, rest)
    cell = scope.operand(tree)
    if not isinstance(cell, Area) or cell.size > 1:
        raise Hopeless(f"gives {name} something other than a cell", "Give it the output's cell.")
    node = graph.apply(_MEAN, scope.cells.node(cell.first))
    if graph.varies(node):
        scope.workspace.means.add(node)
    return node


@vendors.crystal_ball.builder("CB.GetForeStatFN", "tv", add_in=True, by_place=True)
def forecast_statistic(scope: Scope, tree: s.Expression, which: Node) -> Node:
    if which != scope.graph.constant(2.0):
        raise vendors.unknown_function(scope.call)
    return mean(scope, tree)
