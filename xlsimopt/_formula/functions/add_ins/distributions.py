"""Calls of the add-ins' distributions, with each vendor's way of giving their arguments."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from xlsimopt._formula.functions.add_ins import count_laws, laws, vendors
from xlsimopt._formula.functions.add_ins.laws import Law
from xlsimopt._formula.functions.add_ins.properties import (
    Properties,
    as_list,
    drawn,
    one_value,
    read_properties,
)
from xlsimopt._formula.functions.add_ins.vendors import (
    analytic_solver,
    at_risk,
    crystal_ball,
    simopt,
)
from xlsimopt._formula.graph.nodes import BLANK, OMITTED, Grid, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import RISES, numeric, only_if
from xlsimopt._formula.operands.kinds import ErrorResult, Operand
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.refusal import Hopeless

_PROBABILITY = numeric(lambda u: only_if((u > 0) & (u < 1), u), slopes=RISES)


def _uniform(scope: Scope) -> Node:
    if scope.home.size > 1:
        raise Hopeless(
            "calls a distribution in an array formula of several cells", "Enter it in each cell."
        )
    return scope.draw()


def _is_empty(tree: s.Expression) -> bool:
    return isinstance(tree, s.Literal) and tree.value is None


def _parameters(scope: Scope, name: str, law: Law, trees: Sequence[s.Expression]) -> list[Node]:
    wanted = trees[: len(law.letters)]
    if len(wanted) < len(law.letters) or any(map(_is_empty, wanted)):
        raise Hopeless(f"gives {name} fewer than its {len(law.letters)} parameters", "Add them.")
    pairs = list(zip(law.letters, wanted, strict=True))
    lists = iter(
        _lists(scope, [as_list(scope, tree) for letter, tree in pairs if letter == "L"], law)
    )
    return [next(lists) if letter == "L" else one_value(scope, tree) for letter, tree in pairs]


def _lists(scope: Scope, operands: list[Operand], law: Law) -> list[Node]:
    if not operands:
        return []
    shapes = {scope.shape(operand) for operand in operands}
    if len({rows * columns for rows, columns in shapes}) > 1:
        raise ErrorResult(v.NUM)
    is_table = law is not count_laws.HISTOGRAM
    used = scope.used_shape(*operands) if len(shapes) == 1 and is_table else None
    table: Grid = np.array([scope.grid(operand, used).ravel() for operand in operands])
    kept = (table != BLANK).any(axis=0) if is_table else slice(None)
    return [scope.graph.items(nodes[kept]) for nodes in table]


def _with_properties(name: str, law: Law, scope: Scope, *trees: s.Expression) -> Node:
    call, uniform = scope.call, _uniform(scope)
    if name == "RiskLognorm" and _is_xlrisk(scope, call):
        law = laws.LOG_NORMAL
    elif name == "RiskBeta" and len(trees) > 3 and _is_xlrisk(scope, call):
        law = laws.BETA
    given = _parameters(scope, name, law, trees)
    how = read_properties(scope, name, trees[len(given) :])
    scope.graph.family = call
    return drawn(scope, law, uniform, given, how)


def _is_xlrisk(scope: Scope, call: s.Call) -> bool:
    """XLRisk, which is VBA, borrows the names of @RISK but not all of their meanings."""
    book = scope.book
    file = re.split(r"[\\/]", book.links.get(call.source, call.source))[-1].casefold()
    if call.source == "_XLL" or file.startswith(("risk.", "@risk")):
        return False
    marks = (*book.sheets, *book.links.values())
    if call.source or any("xlrisk" in mark.casefold() for mark in marks):
        return True
    if book.has_macros:
        raise Hopeless(
            f"calls {call.name}, which may be @RISK's or XLRisk's, and their parameters differ",
            "Use LOGNORM.INV or BETA.INV of RAND() instead.",
        )
    return False


def _with_cutoffs(name: str, law: Law, scope: Scope, *trees: s.Expression) -> Node:
    """Crystal Ball's parameters are followed by two cut-offs and a name."""
    call, uniform = scope.call, _uniform(scope)
    given = _parameters(scope, name, law, trees)
    rest = trees[len(given) :]
    read_properties(scope, name, rest[3:])
    if name == "CB.Lognormal" and not all(map(_is_empty, rest[:2])):
        raise Hopeless(
            "gives CB.Lognormal more than two numbers, which may be cut-offs or include a location",
            "Give only the mean and standard deviation, or use LOGNORM.INV of RAND().",
        )
    low, high = [*(one_value(scope, tree) for tree in rest[:2]), OMITTED, OMITTED][:2]
    scope.graph.family = call
    return drawn(scope, law, uniform, given, Properties("CUTOFFS" * bool(low or high), low, high))


def _with_probability(name: str, law: Law, scope: Scope, *trees: s.Expression) -> Node:
    """Ours may be given the uniform, which makes them quantile functions."""
    call, rest = scope.call, trees[len(law.letters) :]
    read_properties(scope, name, rest[1:])
    given = _parameters(scope, name, law, trees)
    level = one_value(scope, rest[0]) if rest else OMITTED
    scope.graph.family = scope.call = call
    uniform = scope.graph.apply(_PROBABILITY, level) if level else _uniform(scope)
    return scope.graph.apply(law.draw, uniform, *given)


for _family, _laws, _build in (
    (simopt, vendors.SIMOPT, _with_probability),
    (at_risk, vendors.AT_RISK, _with_properties),
    (analytic_solver, vendors.ANALYTIC_SOLVER, _with_properties),
    (crystal_ball, vendors.CRYSTAL_BALL, _with_cutoffs),
):
    for _name, _law in _laws.items():
        _family.builder(_name, "*t", random=True, add_in=True)(partial(_build, _name, _law))


@crystal_ball.builder("CB.Custom", "t|t", random=True, add_in=True)
def custom(scope: Scope, tree: s.Expression, *_: s.Expression) -> Node:
    call, uniform = scope.call, _uniform(scope)
    table = as_list(scope, tree)
    columns = scope.shape(table)[1]
    if columns > 2:
        raise Hopeless(
            "gives CB.Custom a table of ranges of values", "Give a column of values, and weights."
        )
    law = count_laws.DISCRETE if columns == 2 else count_laws.RESAMPLED
    grid = scope.grid(table, (scope.used_shape(table)[0], columns))
    scope.graph.family = call
    return scope.graph.apply(law.draw, uniform, *_lists(scope, list(grid.T[:, None]), law))
