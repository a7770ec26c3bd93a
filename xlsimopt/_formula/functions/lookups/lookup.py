"""MATCH and the lookups."""

from functools import partial

import numpy as np

from xlsimopt._formula.address import Area
from xlsimopt._formula.functions import operators
from xlsimopt._formula.functions.logical import Deferred, if_
from xlsimopt._formula.functions.lookups import matching
from xlsimopt._formula.functions.lookups.index import index, position_in
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.graph.nodes import OMITTED, Grid, Node, is_omitted
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.choices import IS_NA
from xlsimopt._formula.kernels.kernel import AS_NUMBER, Kernel, numeric, only_if, strict, unchanged
from xlsimopt._formula.kernels.precision import to_position
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.operand import ErrorResult, Operand
from xlsimopt._formula.operands.scope import Scope, part, resized
from xlsimopt._formula.refusal import Unsupported

family = Family("Lookup and reference")


def _keys(scope: Scope, vector: Operand) -> Grid:
    scope.end_if_error(vector)
    if min(scope.shape(vector)) > 1:
        raise ErrorResult(v.NA)
    return scope.used_grid(vector).ravel()


def _sorted_table(scope: Scope, search: Kernel, keys: Grid) -> tuple[Kernel, Node, Grid] | None:
    """For constant numbers, a quicker search: its kernel, its keys, and where each key was."""
    graph = scope.graph
    if search not in (matching.EXACT, matching.ASCENDING) or graph.varying(keys).any():
        return None
    places = np.flatnonzero(graph.may_be(keys, v.NUMBER))
    if not len(places) or graph.may_be(keys, v.TEXT, v.LOGICAL, v.ERROR).any():
        return None
    numbers = graph.values(keys[places])
    if search is matching.EXACT:
        places = places[np.unique(numbers, return_index=True)[1]]
        return matching.SORTED_EXACT, graph.items(keys[places]), places
    if (numbers[1:] < numbers[:-1]).any() or len(places) <= places[-1]:
        return None
    return matching.SORTED_STEPS, graph.items(keys[places]), places


def _find(scope: Scope, search: Kernel, sought: Node, vector: Operand) -> Node:
    graph, keys = scope.graph, _keys(scope, vector)
    if graph.varies(sought) and (table := _sorted_table(scope, search, keys)):
        kernel, sorted_keys, places = table
        return graph.apply(kernel, sought, sorted_keys, graph.items(graph.constants(places + 1.0)))
    return scope.unless_failed(graph.apply(search, graph.items(keys), sought), vector)


def _look_up(scope: Scope, search: Kernel, sought: Node, vector: Operand, results: Operand) -> Node:
    graph = scope.graph
    if graph.varies(sought) and (table := _sorted_table(scope, search, _keys(scope, vector))):
        kernel, sorted_keys, places = table
        rows, columns = scope.shape(results)
        length = int(places.max()) + 1
        found = scope.grid(results, (min(rows, length), min(columns, length))).ravel()[places]
        if not graph.varying(found).any():
            return graph.apply(kernel, sought, sorted_keys, graph.items(found))
    position = _find(scope, search, sought, vector)
    return position if graph.is_error(position) else scope.pick(results, position)


@family.builder("MATCH", "vr|v")
def match(scope: Scope, sought: Node, vector: Operand, kind: Node | None = None) -> Operand:
    exact, ascending, descending = (
        partial(_find, scope, search, sought, vector)
        for search in (matching.EXACT, matching.ASCENDING, matching.DESCENDING)
    )
    if kind is None:
        return ascending()
    graph = scope.graph
    kind = graph.apply(AS_NUMBER, kind)
    positive = operators.binary(graph, ">", kind, graph.constant(0.0))
    return if_(scope, positive, ascending, partial(if_, scope, kind, descending, exact))


def _line_number(number: Values, count: Values) -> Values:
    line = to_position(number)
    return only_if(line >= 1, only_if(line <= count, line, v.REF), v.VALUE)


_LINE_NUMBER = numeric(_line_number)
# An error in an argument, or no match, outranks a line number that is out of range.
_AFTER_CHECKS = strict(v.unless_error, unchanged, gives=None)


def _table_lookup(
    vertical: bool,
    scope: Scope,
    sought: Node,
    table: Operand,
    number: Node,
    steps: Node | None = None,
) -> Operand:
    graph = scope.graph
    if graph.is_error(sought):
        return sought
    if graph.is_error(table):
        return table
    if isinstance(table, int) and graph.may_be(table, v.TEXT):
        return graph.constant(v.VALUE)
    rows, columns = scope.shape(table)
    line = graph.apply(_LINE_NUMBER, number, graph.constant(float(columns if vertical else rows)))

    def strip(offset: int) -> Operand:
        return part(table, 0, offset, rows, 1) if vertical else part(table, offset, 0, 1, columns)

    def by(search: Kernel) -> Node:
        if not graph.varies(line) and not graph.may_be(line, v.ERROR):
            return _look_up(scope, search, sought, strip(0), strip(scope.whole(line) - 1))
        found = _find(scope, search, sought, strip(0))
        place = position_in(scope, table, *((found, line) if vertical else (line, found)))
        return graph.apply(_AFTER_CHECKS, scope.pick(table, place), sought, number, found)

    if steps is None:
        return by(matching.ASCENDING)
    return if_(scope, steps, partial(by, matching.ASCENDING), partial(by, matching.EXACT))


family.builder("VLOOKUP", "vrv|v", needs_array_entry=True)(partial(_table_lookup, True))
family.builder("HLOOKUP", "vrv|v", needs_array_entry=True)(partial(_table_lookup, False))


@family.builder("LOOKUP", "va|a")
def lookup(scope: Scope, sought: Node, table: Operand, results: Operand | None = None) -> Node:
    rows, columns = scope.shape(table)
    length = max(rows, columns)
    size = (1, columns) if columns > rows else (rows, 1)
    if results is None:
        results = part(table, rows - size[0], columns - size[1], *size)
    across = scope.shape(results)[1] > 1 or scope.shape(results) == (1, 1)
    if min(scope.shape(results)) > 1:
        return scope.graph.constant(v.NA)
    if isinstance(results, Area):
        # Excel reads on past the end of a range that is too short.
        results = resized(results, (1, length) if across else (length, 1))
    elif (given := scope.grid(results).ravel()).size < length:
        missing = scope.graph.constant(v.NA)
        results = np.pad(given, (0, length - len(given)), constant_values=missing)[None]
    return _look_up(scope, matching.ASCENDING, sought, part(table, 0, 0, *size), results)


@family.builder("XMATCH", "va|vv")
def xmatch(
    scope: Scope, sought: Node, vector: Operand, mode: Node = OMITTED, direction: Node = OMITTED
) -> Node:
    graph = scope.graph
    search = matching.BY_MODE.get(scope.whole(mode, "a match mode"))
    order = 1 if direction == OMITTED else scope.whole(direction, "a search mode")
    if search is None or order not in (1, -1, 2, -2):
        raise Unsupported(
            "has a match or search mode that cannot be compiled",
            "Use a match mode from -1 to 2, and a search mode of 1, -1, 2 or -2.",
        )
    rows, columns = scope.shape(vector)
    if min(rows, columns) > 1:
        return graph.constant(v.VALUE)
    keys = _keys(scope, vector)
    if graph.may_be(sought, v.BLANK):
        keys = scope.grid(vector).ravel()
    if abs(order) == 2:
        if search is matching.EXACT:
            return scope.error(v.VALUE, sought)
        # On a list in order, with no value twice, a binary search finds what any other does.
        found = graph.apply(search, graph.items(keys), sought)
        return graph.apply(matching.IF_IN_ORDER, graph.items(keys[:: order // 2]), found)
    found = graph.apply(search, graph.items(keys[::order]), sought)
    if order == 1:
        return found
    return graph.apply(operators.BINARY["-"], graph.constant(len(keys) + 1.0), found)


@family.builder("XLOOKUP", "vaa|xvv")
def xlookup(
    scope: Scope,
    sought: Node,
    vector: Operand,
    results: Operand,
    fallback: Deferred | None = None,
    *modes: Node,
) -> Operand:
    graph = scope.graph
    vertical = scope.shape(vector)[1] == 1 and scope.shape(vector)[0] == scope.shape(results)[0]
    if not vertical and scope.shape(vector) != (1, scope.shape(results)[1]):
        return graph.constant(v.VALUE)
    found = xmatch(scope, sought, vector, *modes)

    def result() -> Operand:
        if graph.is_error(found):
            return found
        return index(scope, results, *((found, OMITTED) if vertical else (OMITTED, found)))

    instead = fallback() if fallback else OMITTED
    if is_omitted(instead):
        return result()
    return if_(scope, graph.apply(_NOT_FOUND, found, sought), lambda: instead, result)


_NOT_FOUND = Kernel(
    lambda found, sought: IS_NA.exact(found) & ~v.is_error(sought),
    gives=v.LOGICAL,
    traced=lambda found, sought: np.isnan(found) & ~np.isnan(sought),
)
