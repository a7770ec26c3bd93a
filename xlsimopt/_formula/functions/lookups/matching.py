"""Finding a value in a list. A position counts from 1, and is #N/A where there is no match."""

from functools import partial

import numpy as np

from xlsimopt._formula.kernels import undetermined
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ZERO_IF_BLANK, ArrayFunction, Kernel, only_if
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.texts import texts, wildcard_pattern
from xlsimopt._formula.kernels.tracing import Term, floats
from xlsimopt._formula.kernels.values import Values

# Up to this length, comparing with every key beats a binary search.
_SHORT = 24


def equal(items: Values, sought: Values, wildcards: bool = True) -> Values:
    """Which items are the value sought, in any letter case."""
    if items.dtype == sought.dtype != v.MIXED:
        return items == sought
    items, sought = v.mixed(items), v.mixed(sought)
    found = np.equal(*v.ranked(items, sought, key=str.lower if wildcards else str.casefold))
    strings = texts().strings
    for number in np.unique(sought.real[sought.imag == v.TEXT]) if wildcards else ():
        if not set(strings[int(number)]).isdisjoint("*?~"):
            fits = wildcard_pattern(strings[int(number)]).fullmatch
            is_text = items.imag == v.TEXT
            fitting = [n for n in np.unique(items.real[is_text]) if fits(strings[int(n)])]
            own = sought == complex(number, v.TEXT)
            found = np.where(own, is_text & np.isin(items.real, fitting), found)
    return found


def _first(found: Values, sought: Values) -> Values:
    return v.unless_error(only_if(found.any(axis=0), found.argmax(axis=0) + 1.0, v.NA), sought)


def _exact(items: Values, sought: Values) -> Values:
    return _unless_blank(_first(equal(items, ZERO_IF_BLANK.exact(sought)), sought), sought)


def _unless_blank(result: Values, sought: Values) -> Values:
    unmatched = v.error_code(result) == v.NA.real
    return only_if((v.kind_of(sought) != v.BLANK) | unmatched, result, undetermined.BLANK_SOUGHT)


def _bisect(items: Values, sought: Values) -> Values:
    """Excel's binary search, which gives an answer on unsorted lists too.

    It steps over items of another kind than the value sought, and ends on the last of a run of
    equal ones.
    """
    keys, value = v.ranked(items, ZERO_IF_BLANK.exact(sought))
    count = len(keys)
    comparable = keys.imag == value.imag
    places = np.arange(count).reshape(-1, *[1] * (comparable.ndim - 1))
    next_comparable = _next_where(comparable, places)
    run_end = _next_where(keys != value, places)
    low = np.zeros(comparable.shape[1:], np.intp)
    high, best = low + count - 1, low.copy()
    while (active := low <= high).any():
        middle = np.clip((low + high) // 2, 0, count - 1)
        probe = v.take(next_comparable, middle)
        usable = active & (probe <= high)
        probe = np.minimum(probe, count - 1)
        key = v.take(keys, probe).real
        hit, before = usable & (key == value.real), usable & (key < value.real)
        best = np.where(hit, v.take(run_end, probe), np.where(before, probe + 1, best))
        low = np.where(hit, count, np.where(before, probe + 1, low))
        high = np.where(active & ~before, middle - 1, high)
    return v.unless_error(only_if(best > 0, best.astype(float), v.NA), sought)


def _descend(items: Values, sought: Values) -> Values:
    """For a descending list Excel goes item by item, until one is not above the value."""
    keys, value = v.ranked(items, ZERO_IF_BLANK.exact(sought))
    comparable = keys.imag == value.imag
    stops = comparable & (keys.real <= value.real)
    stops_before = np.cumsum(stops, axis=0) - stops
    passed = comparable & (keys.real >= value.real) & (stops_before == 0)
    last = len(keys) - passed[::-1].argmax(axis=0)
    return v.unless_error(only_if(passed.any(axis=0), last.astype(float), v.NA), sought)


def _next_where(flags: Values, places: Values) -> Values:
    """For each place, the first at or after it that is flagged, or the length."""
    return np.minimum.accumulate(np.where(flags, places, len(flags))[::-1], axis=0)[::-1]


def _nearest(sign: int, items: Values, sought: Values) -> Values:
    """The first item equal to the value, or else the nearest below (sign 1) or above it."""
    keys, value = v.ranked(items, sought)
    # Numbers come before texts, those before logicals, and blanks last.
    kinds, levels = sign * keys.imag, sign * keys.real
    within = (keys.imag == value.imag) & (levels <= sign * value.real)
    allowed = ~v.is_error(keys) & (within | (kinds < sign * value.imag))
    for score in (kinds, levels):
        allowed &= score == np.where(allowed, score, -np.inf).max(axis=0)
    return _first(allowed, sought)


def _if_in_order(items: Values, found: Values) -> Values:
    (keys,) = v.ranked(items)
    kinds, levels = np.diff(keys.imag, axis=0), np.diff(keys.real, axis=0)
    rising = ((kinds > 0) | ((kinds == 0) & (levels > 0))).all(axis=0)
    return only_if(rising & (keys.imag < v.BLANK).all(axis=0), found, undetermined.NOT_IN_ORDER)


def _traced_search(variant: str, sign: int, items: Values, sought: Values) -> Term:
    """Among constant numbers, a lookup of positions, sorted so that the first of equals is last."""
    items, sought = (sign * x for x in floats(items, sought))
    order = len(items) - 1 - np.argsort(items[::-1], axis=0, kind="stable")
    keys = np.take_along_axis(items, order, axis=0)
    return Term(Op.LOOKUP, sought, keys, order + 1.0, variant=variant)


def _search(exact: ArrayFunction, variant: str, sign: int = 1) -> Kernel:
    return Kernel(exact, counts_from=1, traced=partial(_traced_search, variant, sign))


IF_IN_ORDER = Kernel(_if_in_order, counts_from=1)
EXACT = _search(_exact, "exact")
ASCENDING = Kernel(_bisect, counts_from=1)
DESCENDING = Kernel(_descend, counts_from=1)
#: By the match mode of XLOOKUP and XMATCH.
BY_MODE = {
    0: _search(lambda items, x: _first(equal(items, x, wildcards=False), x), "exact"),
    -1: _search(partial(_nearest, 1), "step"),
    1: _search(partial(_nearest, -1), "step", -1),
    2: EXACT,
}


def _steps_passed(keys: Values, numbers: Values) -> Values:
    keys = keys.ravel()
    if len(keys) > _SHORT or numbers.size < 256:
        return keys.searchsorted(numbers, side="right")
    passed = (numbers >= keys[0]).view(np.uint8)
    for key in keys[1:]:
        passed += (numbers >= key).view(np.uint8)
    return passed


def _from_sorted(exact: bool, sought: Values, keys: Values, results: Values) -> Values:
    """The result beside the key that a value is, or has reached. Keys are ascending numbers."""
    if sought.dtype == v.FLOAT:
        passed = _steps_passed(keys, sought)
        if not exact and np.count_nonzero(passed) == passed.size:
            return np.concatenate((results[:1], results), axis=None).take(passed.astype(np.intp))
        found = passed > 0
    else:
        kinds = v.kind_of(sought)
        passed = _steps_passed(keys, sought.real.astype(float))
        found = (passed > 0) & ((kinds == v.NUMBER) | (kinds == v.BLANK))
    index = np.maximum(passed, 1) - 1
    if exact:
        found &= keys.ravel()[index] == sought.real
    result = v.unless_error(only_if(found, results.ravel()[index], v.NA), sought)
    return v.narrow(_unless_blank(result, sought) if exact and sought.dtype == v.MIXED else result)


_sorted = partial(Kernel, gives=None, selects=True, searches=True, op=Op.LOOKUP)
SORTED_EXACT = _sorted(partial(_from_sorted, True), variant="exact")
SORTED_STEPS = _sorted(partial(_from_sorted, False), variant="step")
