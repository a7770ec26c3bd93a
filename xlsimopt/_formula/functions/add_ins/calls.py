"""Calls of the add-ins' distributions, with each vendor's arguments and properties."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xlsimopt._formula.functions.add_ins import distributions, vendors
from xlsimopt._formula.functions.add_ins.distributions import Distribution
from xlsimopt._formula.functions.operators import BINARY
from xlsimopt._formula.graph.nodes import BLANK, OMITTED, Grid, Node
from xlsimopt._formula.kernels import undetermined
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import RISES, numeric, only_if, strict
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.operand import ErrorResult, Mode, Operand
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.refusal import Hopeless

_VENDORS = ("RISK", "PSI")
# These only name or display the cell, or say what it shows between simulations.
_LABELS = """NAME UNITS CATEGORY STATIC BASECASE COLLECT ISDATE ISDISCRETE FIT FITINFO LIBRARY
    SIXSIGMA CONVERGENCE CERTIFY"""
_HARMLESS = {vendor + word for vendor in _VENDORS for word in _LABELS.split()}
_SHIFTS = {"RISKSHIFT", "PSISHIFT"}
_CUTS = {"RISKTRUNCATE", "RISKTRUNCATE2", "RISKTRUNCATEP", "PSITRUNCATE", "PSITRUNCATEP"}
_LEAST_MASS = 1e-9
_FAR = 1e300


@dataclass
class Properties:
    #: The function that truncates, and its limits; OMITTED where there is none.
    cut: str = ""
    low: Node = OMITTED
    high: Node = OMITTED
    shift: Node = OMITTED


def one_value(scope: Scope, tree: s.Expression) -> Node:
    value = scope.elements(tree)
    if not isinstance(value, int):
        raise Hopeless(
            "gives a distribution an array where it expects one number", "Give it one cell."
        )
    return value


def as_list(scope: Scope, tree: s.Expression) -> Operand:
    return scope.with_variables(scope.variables, tree, Mode.ARRAY)


def read_properties(scope: Scope, name: str, trees: Sequence[s.Expression]) -> Properties:
    found = Properties()
    for tree in trees:
        word = tree.name if isinstance(tree, s.Call) else ""
        if word in _HARMLESS or (isinstance(tree, s.Literal) and tree.value is None):
            continue
        given = tree.arguments if isinstance(tree, s.Call) else []
        if word in _SHIFTS and len(given) == 1 and not found.shift:
            found.shift = one_value(scope, given[0])
        elif word in _CUTS and len(given) <= 2 and not found.cut:
            found.cut = word
            found.low, found.high = [*(one_value(scope, x) for x in given), OMITTED, OMITTED][:2]
        else:
            raise Hopeless(
                f"gives {name} {f'the property {word}' if word else 'a further argument'}, which "
                "may change the distribution and which xlsimopt cannot honour",
                "Remove it if the model can do without it.",
            )
    if found.cut == "PSITRUNCATE" and found.shift:
        raise Hopeless(
            "both truncates and shifts a Psi distribution, where the order matters",
            "Remove PsiShift and add the shift after the call, with limits for before the shift.",
        )
    return found


def _limit(given: Values, shift: Values, otherwise: Values) -> Values:
    """An empty cell is no limit."""
    number, shift = v.as_number(given), v.as_number(shift)
    limit = np.where(v.kind_of(given) == v.BLANK, otherwise, v.plain(number) - v.plain(shift))
    return v.unless_error(limit, number, shift)


def _between(uniform: Values, low: Values, high: Values) -> Values:
    level = np.clip(low + uniform * (high - low), 1e-300, 1 - 2.0**-53)
    level = only_if(high - low >= _LEAST_MASS, level, undetermined.NO_MASS)
    return only_if((low >= 0) & (low <= high) & (high <= 1), level)


_LIMIT = strict(_limit)
_JUST_UNDER = numeric(lambda x: np.nextafter(x, -np.inf))
_BETWEEN = numeric(_between, slopes=RISES)
_CLIPPED = numeric(lambda x, low, high: only_if(low <= high, np.clip(x, low, high)), slopes=RISES)


def _drawn(
    scope: Scope, distribution: Distribution, uniform: Node, given: Sequence[Node], how: Properties
) -> Node:
    """Truncation narrows the uniform, so a draw is still one inverse transform."""
    graph = scope.graph
    if not how.cut:
        value = graph.apply(distribution.draw, uniform, *given)
    else:
        by_level = how.cut.endswith("P")
        undone = how.shift if how.cut == "RISKTRUNCATE2" else OMITTED
        low, high = (
            graph.apply(_LIMIT, limit, undone, graph.constant(otherwise))
            for limit, otherwise in zip(
                (how.low, how.high), (0.0, 1.0) if by_level else (-_FAR, _FAR), strict=True
            )
        )
        levels = [low, high]
        if not by_level:
            levels = [
                graph.apply(distribution.up_to, x, *given)
                for x in (graph.apply(_JUST_UNDER, low), high)
            ]
        value = graph.apply(distribution.draw, graph.apply(_BETWEEN, uniform, *levels), *given)
        value = value if by_level else graph.apply(_CLIPPED, value, low, high)
    return graph.apply(BINARY["+"], value, how.shift) if how.shift else value


_PROBABILITY = numeric(lambda u: only_if((u > 0) & (u < 1), u), slopes=RISES)


def _uniform(scope: Scope) -> Node:
    if scope.home.size > 1:
        raise Hopeless(
            "calls a distribution in an array formula of several cells", "Enter it in each cell."
        )
    return scope.draw()


def _is_empty(tree: s.Expression) -> bool:
    return isinstance(tree, s.Literal) and tree.value is None


def _parameters(
    scope: Scope, name: str, distribution: Distribution, trees: Sequence[s.Expression]
) -> list[Node]:
    letters = distribution.letters
    if len(trees) < len(letters) or any(map(_is_empty, trees[: len(letters)])):
        raise Hopeless(f"gives {name} fewer than its {len(letters)} parameters", "Add them.")
    pairs = list(zip(letters, trees, strict=False))
    operands = [as_list(scope, tree) for letter, tree in pairs if letter == "L"]
    lists = iter(_lists(scope, operands, distribution))
    return [next(lists) if letter == "L" else one_value(scope, tree) for letter, tree in pairs]


def _lists(scope: Scope, operands: list[Operand], distribution: Distribution) -> list[Node]:
    if not operands:
        return []
    shapes = {scope.shape(operand) for operand in operands}
    if len({rows * columns for rows, columns in shapes}) > 1:
        raise ErrorResult(v.NUM)
    is_table = distribution is not distributions.HISTOGRAM
    used = scope.used_shape(*operands) if len(shapes) == 1 and is_table else None
    table: Grid = np.array([scope.grid(operand, used).ravel() for operand in operands])
    kept = (table != BLANK).any(axis=0) if is_table else slice(None)
    return [scope.graph.items(nodes[kept]) for nodes in table]


def _with_properties(
    name: str, distribution: Distribution, scope: Scope, *trees: s.Expression
) -> Node:
    call, uniform = scope.call, _uniform(scope)
    if name == "RiskLognorm" and _is_xlrisk(scope, call):
        distribution = distributions.LOG_NORMAL
    elif name == "RiskBeta" and len(trees) > 3 and _is_xlrisk(scope, call):
        distribution = distributions.BETA
    given = _parameters(scope, name, distribution, trees)
    how = read_properties(scope, name, trees[len(given) :])
    scope.graph.family = call
    return _drawn(scope, distribution, uniform, given, how)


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


def _with_cutoffs(
    name: str, distribution: Distribution, scope: Scope, *trees: s.Expression
) -> Node:
    """Crystal Ball's parameters are followed by two cut-offs and a name."""
    call, uniform = scope.call, _uniform(scope)
    given = _parameters(scope, name, distribution, trees)
    rest = trees[len(given) :]
    read_properties(scope, name, rest[3:])
    if name == "CB.Lognormal" and not all(map(_is_empty, rest[:2])):
        raise Hopeless(
            "gives CB.Lognormal more than two numbers, which may be cut-offs or include a location",
            "Give only the mean and standard deviation, or use LOGNORM.INV of RAND().",
        )
    low, high = [*(one_value(scope, tree) for tree in rest[:2]), OMITTED, OMITTED][:2]
    scope.graph.family = call
    how = Properties("CUTOFFS" * bool(low or high), low, high)
    return _drawn(scope, distribution, uniform, given, how)


def _with_probability(
    name: str, distribution: Distribution, scope: Scope, *trees: s.Expression
) -> Node:
    """Ours may be given the uniform, which makes them quantile functions."""
    call, rest = scope.call, trees[len(distribution.letters) :]
    read_properties(scope, name, rest[1:])
    given = _parameters(scope, name, distribution, trees)
    level = one_value(scope, rest[0]) if rest else OMITTED
    scope.graph.family = scope.call = call
    uniform = scope.graph.apply(_PROBABILITY, level) if level else _uniform(scope)
    return scope.graph.apply(distribution.draw, uniform, *given)


for _family, _prefix, _build in (
    (vendors.simopt, "SimOpt", _with_probability),
    (vendors.at_risk, "Risk", _with_properties),
    (vendors.analytic_solver, "Psi", _with_properties),
    (vendors.crystal_ball, "CB.", _with_cutoffs),
):
    for _name, _offered in vendors.offered_by(_prefix).items():
        _family.builder(_name, "*t", random=True, add_in=True)(partial(_build, _name, _offered))


@vendors.crystal_ball.builder("CB.Custom", "t|t", random=True, add_in=True)
def custom(scope: Scope, tree: s.Expression, *_: s.Expression) -> Node:
    call, uniform = scope.call, _uniform(scope)
    table = as_list(scope, tree)
    columns = scope.shape(table)[1]
    if columns > 2:
        raise Hopeless(
            "gives CB.Custom a table of ranges of values", "Give a column of values, and weights."
        )
    distribution = distributions.DISCRETE if columns == 2 else distributions.RESAMPLED
    grid = scope.grid(table, (scope.used_shape(table)[0], columns))
    scope.graph.family = call
    lists = _lists(scope, list(grid.T[:, None]), distribution)
    return scope.graph.apply(distribution.draw, uniform, *lists)
