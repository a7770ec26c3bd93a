"""The arguments that trail a distribution's parameters, such as RiskTruncate(0,20)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlsimopt._formula.functions.add_ins.laws import Law
from xlsimopt._formula.functions.operators import BINARY
from xlsimopt._formula.graph.nodes import OMITTED, Node
from xlsimopt._formula.kernels import doubts
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import RISES, numeric, only_if, strict
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.kinds import Mode, Operand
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
    level = only_if(high - low >= _LEAST_MASS, level, doubts.NO_MASS)
    return only_if((low >= 0) & (low <= high) & (high <= 1), level)


_LIMIT = strict(_limit)
_JUST_UNDER = numeric(lambda x: np.nextafter(x, -np.inf))
_BETWEEN = numeric(_between, slopes=RISES)
_CLIPPED = numeric(lambda x, low, high: only_if(low <= high, np.clip(x, low, high)), slopes=RISES)


def drawn(scope: Scope, law: Law, uniform: Node, given: Sequence[Node], how: Properties) -> Node:
    """Truncation narrows the uniform, so a draw is still one inverse transform."""
    graph = scope.graph
    if not how.cut:
        value = graph.apply(law.draw, uniform, *given)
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
                graph.apply(law.up_to, x, *given) for x in (graph.apply(_JUST_UNDER, low), high)
            ]
        value = graph.apply(law.draw, graph.apply(_BETWEEN, uniform, *levels), *given)
        value = value if by_level else graph.apply(_CLIPPED, value, low, high)
    return graph.apply(BINARY["+"], value, how.shift) if how.shift else value
