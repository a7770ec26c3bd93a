"""The criteria of COUNTIF and its kin, as a relation and a value to compare with."""

from functools import partial

import numpy as np

from xlsimopt._formula.book import ErrorValue
from xlsimopt._formula.functions.lookups.matching import equal
from xlsimopt._formula.functions.operators import BINARY
from xlsimopt._formula.graph.graph import Graph
from xlsimopt._formula.graph.nodes import Apply, Node
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.common import unchanged
from xlsimopt._formula.kernels.kernel import Kernel
from xlsimopt._formula.kernels.operations import RELATIONS
from xlsimopt._formula.kernels.precision import to_15_digits
from xlsimopt._formula.kernels.texts import is_regional, parse_number
from xlsimopt._formula.kernels.tracing import Term, floats
from xlsimopt._formula.kernels.values import Number, Values

# A relation is a place in this list. Longer signs come first, as they must be tried.
_SIGNS = ("<>", "<=", ">=", "=", "<", ">")
_UNEQUAL, _EQUAL = _SIGNS.index("<>"), _SIGNS.index("=")


def _split(text: str) -> tuple[complex, complex]:
    sign = next((sign for sign in _SIGNS if text.startswith(sign)), "")
    rest = text.removeprefix(sign)
    if (number := parse_number(rest)) is not None:
        value = complex(number)
    elif rest.upper() in ("TRUE", "FALSE"):
        value = v.encode(rest.upper() == "TRUE")
    elif v.decode(error := v.encode(ErrorValue(rest.upper()))) == ErrorValue(rest.upper()):
        value = error
    else:
        value = v.EMPTY if sign and not rest else v.encode(rest)
    return complex(_SIGNS.index(sign or "=")), value


def _part(which: int, criteria: Values) -> Values:
    kinds = v.kind_of(criteria)
    parsed = v.convert(criteria, kinds == v.TEXT, lambda text: _split(text)[which])
    if which:
        return np.where(kinds == v.BLANK, 0, parsed)
    return np.where(kinds == v.TEXT, parsed, _EQUAL)


def _part_of_joined(which: int, sign: str, values: Values) -> Values:
    """As `_part` of sign & values, without writing each number as text and reading it back."""
    is_number = v.kind_of(values) == v.NUMBER
    joined: Number = 0.0
    if values.dtype != v.FLOAT:
        prefix = np.array([v.encode(sign)])
        joined = _part(which, BINARY["&"].exact(prefix, v.where(is_number, 0.0, values)))
    of_number = to_15_digits(values.real.astype(float)) if which else float(_SIGNS.index(sign))
    return v.where(is_number, of_number, joined)


def _parts(sign: str) -> list[Kernel]:
    """The relation and the value of a criterion, or of one that is joined to this sign."""
    relation, value = (
        partial(_part_of_joined, which, sign) if sign else partial(_part, which) for which in (0, 1)
    )
    code = np.array([float(_SIGNS.index(sign or "="))])
    return [
        Kernel(relation, traced=lambda x: floats(code, x)[0]),
        Kernel(value, gives=None, traced=value if sign else lambda x: floats(x)[0]),
    ]


_PARTS = {sign: _parts(sign) for sign in ("", *_SIGNS)}


def _doubt_dates(value: Values) -> Values:
    def check(text: str) -> complex:
        return v.REGIONAL_TEXT if is_regional(text) else v.encode(text)

    return v.convert(value, v.kind_of(value) == v.TEXT, check)


_DOUBT_DATES = Kernel(_doubt_dates, unchanged, gives=None, traced=lambda x: floats(x)[0])


def read_criterion(graph: Graph, items: Node, criterion: Node) -> list[Node]:
    """The arguments of `meets`."""
    sign, made = "", graph.definitions[criterion]
    if isinstance(made, Apply) and made.kernel is BINARY["&"] and len(made.arguments) == 2:
        start = made.arguments[0]
        if not graph.varies(start) and (text := v.decode(graph.value(start))) in _SIGNS:
            sign, criterion = str(text), made.arguments[1]
    relation, value = (graph.apply(kernel, criterion) for kernel in _PARTS[sign])
    if graph.may_be(items, v.NUMBER):
        # Among labels "1-5" is a label, but among numbers it may be a date.
        value = graph.apply(_DOUBT_DATES, value)
    return [items, relation, value]


def meets(items: Values, relation: Values, value: Values) -> Values:
    codes = (
        (np.unique(relation) if relation.size > 1 else relation.ravel()).real.astype(int).tolist()
    )
    result = _meets(items, codes[0], value)
    for code in codes[1:]:
        result = np.where(relation.real == code, _meets(items, code, value), result)
    return result


def _meets(items: Values, code: int, value: Values) -> Values:
    compare = RELATIONS[_SIGNS[code % len(_SIGNS)]]
    if items.dtype == value.dtype == v.FLOAT:
        met = compare(items, value)
        if isinstance(items, Term):
            # An error in the list is only a value that equals no number.
            return np.where(np.isnan(items) & (value == value), code == _UNEQUAL, met)
        return met
    items, value = (
        np.where(v.is_error(x), v.error_code(x) + v.ERROR * 1j, v.mixed(x)) for x in (items, value)
    )
    if code == _UNEQUAL:
        return ~equal(items, value)
    if code == _EQUAL:
        empty = (value == v.encode("")) & (items == v.EMPTY)
        return equal(items, value) | empty | (_numbers_in_text(items) == value)
    items, value = v.ranked(items, value)
    return (items.imag == value.imag) & (value.imag != v.BLANK) & compare(items.real, value.real)


def _numbers_in_text(items: Values) -> Values:
    """Only "=" takes the text "1" for the number 1."""

    def read(text: str) -> complex:
        number = parse_number(text)
        return v.encode(text if number is None else number)

    return v.convert(items, items.imag == v.TEXT, read)
