"""A batch of cell values as one NumPy array.

The dtype says what it holds: float64 for finite numbers only, bool for logicals only, and
complex128 for any mixture. In a mixture the imaginary part is the kind, and the real part is the
number, 0 or 1, the text's number or the error's code. So NumPy selects, stacks and compares
mixtures as it does numbers, and a batch of plain numbers pays nothing for the other kinds.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.texts import (
    collation_key,
    format_number,
    is_regional,
    parse_number,
    texts,
)
from xlsimopt._formula.kernels.tracing import Term, floats
from xlsimopt._formula.scalar import BLANK, ERROR, LOGICAL, NUMBER, TEXT, ErrorValue, Scalar

Values = NDArray[Any]
#: An argument that may be left to its default.
Number = Values | float

FLOAT, BOOL, MIXED = np.dtype(float), np.dtype(bool), np.dtype(complex)

# In the order of ERROR.TYPE.
_ERROR_TEXTS = (
    *("#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A", "#GETTING_DATA"),
    *("#SPILL!", "#CONNECT!", "#BLOCKED!", "#UNKNOWN!", "#FIELD!", "#CALC!"),
)
NULL, DIV0, VALUE, REF, NAME, NUM, NA = (complex(code, ERROR) for code in range(1, 8))
SPILL, CALC = complex(9, ERROR), complex(14, ERROR)
EMPTY = complex(0, BLANK)

#: Codes from here on are not Excel's errors but ours: see `undetermined`.
FIRST_UNDETERMINED = 16
REGIONAL_TEXT = complex(FIRST_UNDETERMINED, ERROR)
# An error's real part is its code plus this many times the number of the cell it came from.
_CODES = 64


def encode(value: Scalar) -> complex:
    if value is None:
        return EMPTY
    if isinstance(value, bool):
        return complex(value, LOGICAL)
    if isinstance(value, str):
        return complex(texts().number_of(value), TEXT)
    if isinstance(value, ErrorValue):
        known = value.text if value.text in _ERROR_TEXTS else "#UNKNOWN!"
        return complex(_ERROR_TEXTS.index(known) + 1, ERROR)
    return complex(value + 0.0)


def decode(value: complex) -> Scalar:
    if value.imag == NUMBER:
        return float(value.real) + 0.0
    if value.imag == TEXT:
        return texts().strings[int(value.real)]
    if value.imag == LOGICAL:
        return bool(value.real)
    if value.imag == BLANK:
        return None
    code = int(value.real) % _CODES
    return ErrorValue(_ERROR_TEXTS[code - 1] if code < FIRST_UNDETERMINED else "#UNKNOWN!")


def mixed(values: Any) -> Values:
    values = np.asarray(values)
    return np.asarray(values + LOGICAL * 1j if values.dtype == BOOL else values, MIXED)


def narrow(values: Values) -> Values:
    """The same values in the plainest dtype that holds them."""
    if values.dtype != MIXED:
        return values
    if not values.imag.any():
        return values.real.copy()
    return values.real != 0 if (values.imag == LOGICAL).all() else values


def alike(parts: Sequence[Values]) -> Sequence[Values]:
    """The parts in dtypes that NumPy can join without taking TRUE for 1."""
    return parts if len({part.dtype for part in parts}) == 1 else [mixed(part) for part in parts]


def stack(parts: Sequence[Values]) -> Values:
    return np.array(np.broadcast_arrays(*alike(parts)))


def where(condition: Any, chosen: Any, otherwise: Any) -> Values:
    if Term in (type(condition), type(chosen), type(otherwise)):
        return np.where(condition, chosen, otherwise)
    return np.where(condition, *alike([np.asarray(chosen), np.asarray(otherwise)]))


def take(items: Values, index: Values) -> Values:
    """For each row, the item at its index along the first axis."""
    if isinstance(index, Term):
        return Term(Op.PICK, index + 1, *floats(items[:, None] if items.ndim == 1 else items))
    if items.size == len(items):
        return items.ravel().take(index)
    shape = np.broadcast_shapes(items.shape[1:], index.shape)
    items = np.broadcast_to(items, (len(items), *shape))
    return np.take_along_axis(items, np.broadcast_to(index, (1, *shape)), axis=0)[0]


def kind_of(values: Values) -> Values:
    return np.full(values.shape, LOGICAL) if values.dtype == BOOL else values.imag


def is_error(values: Values) -> Values:
    return values.imag == ERROR


def error_code(values: Values) -> Values:
    return np.where(is_error(values), values.real % _CODES, 0)


def stamp(values: Values, origin: int) -> Values:
    """Record where the errors that have no origin yet come from."""
    if values.dtype != MIXED:
        return values
    return np.where(is_error(values) & (values.real < _CODES), values + origin * _CODES, values)


def origin_of(error: complex) -> int:
    return int(error.real) // _CODES


def first_where(items: Values, flags: Values) -> Values:
    """Along the first axis, the first flagged item, or the number 0."""
    return np.where(flags.any(axis=0), take(items, flags.argmax(axis=0)), 0)


def first_error(items: Values) -> Values:
    return first_where(items, is_error(items)) if items.dtype == MIXED else np.zeros(())


def unless_error(result: Values, *sources: Values) -> Values:
    """The result, except that the first of the sources to be an error wins."""
    for source in reversed(sources):
        if source.dtype == MIXED and (failed := is_error(source)).any():
            result = where(failed, source, result)
    return result


def settle(result: Any) -> Values:
    """Turn overflow and NaN into #NUM!."""
    result = np.asarray(result)
    if result.dtype.kind in "iu":
        return result.astype(FLOAT)
    finite = np.isfinite(result)
    return result if finite.all() else np.where(finite, result, NUM)


def plain(values: Values) -> Values:
    """The numbers of a batch of numbers and errors, with 0 for each error."""
    return np.where(values.imag == NUMBER, values.real, 0.0) if values.dtype == MIXED else values


def convert(values: Values, chosen: Values, change: Callable[[Any], complex]) -> Values:
    """A mixture in which each chosen value is replaced, calling `change` once for each."""
    result = mixed(values).copy()
    if chosen.any():
        distinct, index = np.unique(result[chosen], return_inverse=True)
        changed = [change(decode(value)) for value in distinct.tolist()]
        result[chosen] = np.array(changed, MIXED)[index]
    return result


def as_number(values: Values) -> Values:
    """What arithmetic makes of each value: a number or an error."""
    if values.dtype != MIXED or isinstance(values, Term):
        return values.astype(FLOAT, copy=False)
    numbers = np.where((values.imag == LOGICAL) | (values.imag == BLANK), values.real, values)
    return narrow(convert(numbers, values.imag == TEXT, _text_as_number))


def as_logical(values: Values) -> Values:
    """What IF makes of each value: a logical or an error."""
    if values.dtype != MIXED or isinstance(values, Term):
        return values.astype(BOOL, copy=False)
    words = {"true": encode(True), "false": encode(False)}
    kept = (values.imag == TEXT) | is_error(values)
    logicals = where(kept, values, values.real != 0)
    return narrow(convert(logicals, values.imag == TEXT, lambda t: words.get(t.lower(), VALUE)))


def as_text(values: Values) -> Values:
    """What `&` makes of each value: a text or an error."""
    kinds = kind_of(values)
    return convert(values, (kinds != TEXT) & (kinds != ERROR), lambda v: encode(spell(v)))


def spell(value: Scalar) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return format_number(value)
    return "" if value is None else str(value)


def ranked(*batches: Values, key: Callable[[str], Any] = collation_key) -> list[Values]:
    """Mixtures in which each text's number is its place in Excel's order, the empty text's 0."""
    boxed = [mixed(batch) for batch in batches]
    numbers = np.unique(np.concatenate([[0], *(b.real[b.imag == TEXT] for b in boxed)]))
    if len(numbers) == 1:
        return boxed
    keys = [key(texts().strings[int(number)]) for number in numbers]
    places = {each: place for place, each in enumerate(sorted(set(keys)))}
    ranks = np.array([complex(places[each], TEXT) for each in keys])
    return [
        np.where(b.imag == TEXT, ranks.take(numbers.searchsorted(b.real), mode="clip"), b)
        for b in boxed
    ]


def _text_as_number(text: str) -> complex:
    number = parse_number(text)
    if number is None:
        return REGIONAL_TEXT if is_regional(text) else VALUE
    return complex(number)
