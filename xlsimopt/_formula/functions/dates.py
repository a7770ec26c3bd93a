"""Dates and times as Excel's serial numbers, and the days, weeks and working days between them."""

import calendar
import re
from datetime import date, datetime, timedelta
from functools import partial

import numpy as np

from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.graph.nodes import BLANK, OMITTED, Node
from xlsimopt._formula.kernels import undetermined
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import NOT_LOGICAL, Kernel, one_by_one, only_if
from xlsimopt._formula.kernels.texts import is_regional, parse_number, texts
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.operand import ErrorResult, Operand
from xlsimopt._formula.operands.scope import Scope

family = Family("Date and time")

_DAY_ZERO = date(1899, 12, 30)
LAST_DAY = 2_958_465
# Excel counts a 29 February 1900, which never was.
_LEAP_DAY = 60
_SECONDS = 86_400


def epoch() -> int:
    return 1462 if texts().date_1904 else 0


@family.scalar("DATE", "i", v.NUMBER)
def serial(year: int, month: int, day: int) -> float | complex:
    years, month = divmod((year + 1900 * (year < 1900)) * 12 + month - 1, 12)
    if not (0 <= year <= 9999 and 1 <= years <= 9999):
        return v.NUM
    first = (date(years, month + 1, 1) - _DAY_ZERO).days
    days = first - (first <= _LEAP_DAY) + day - 1
    return float(days - epoch()) if epoch() <= days <= LAST_DAY else v.NUM


def date_parts(number: float) -> tuple[int, int, int] | None:
    days = int(number + 0.5 / _SECONDS) + epoch()
    if number < 0 or days > LAST_DAY:
        return None
    if days in (0, _LEAP_DAY):
        return (1900, 2, 29) if days else (1900, 1, 0)
    day = _DAY_ZERO + timedelta(days + (days < _LEAP_DAY))
    return day.year, day.month, day.day


def _part(place: int, number: float) -> float | complex:
    parts = date_parts(number)
    return float(parts[place]) if parts else v.NUM


def _months_later(to_end: bool, start: float, months: int) -> float | complex:
    parts = date_parts(start)
    year, month = divmod(parts[0] * 12 + parts[1] - 1 + months, 12) if parts else (0, 0)
    if not parts or not 1900 <= year <= 9999:
        return v.NUM
    last = calendar.monthrange(year, month + 1)[1]
    return serial(year, month + 1, last if to_end else min(parts[2], last))


def _clock(unit: int, count: int, number: Values) -> Values:
    seconds = np.floor(number % 1 * _SECONDS + 0.5)
    return only_if((number >= 0) & (number < LAST_DAY + 1), seconds // unit % count)


for _place, _name in enumerate(("YEAR", "MONTH", "DAY")):
    family.scalar(_name, "n", v.NUMBER)(partial(_part, _place))
for _name, _unit, _count in (("HOUR", 3600, 24), ("MINUTE", 60, 60), ("SECOND", 1, 60)):
    family.numeric(_name)(partial(_clock, _unit, _count))
family.scalar("EDATE", "ni", v.NUMBER)(partial(_months_later, False))
family.scalar("EOMONTH", "ni", v.NUMBER)(partial(_months_later, True))
family.numeric("DAYS")(
    lambda end, start: only_if((end >= 0) & (start >= 0), np.floor(end) - np.floor(start))
)


@family.numeric("TIME")
def time(hours: Values, minutes: Values, seconds: Values) -> Values:
    count = np.trunc(hours) * 3600 + np.trunc(minutes) * 60 + np.trunc(seconds)
    valid = (count >= 0) & (np.maximum(hours, np.maximum(minutes, seconds)) < 32_768)
    return only_if(valid, count % _SECONDS / _SECONDS)


@family.numeric("WEEKDAY")
def weekday(number: Values, numbering: Values | float = 1.0) -> Values:
    kind = np.trunc(numbering)
    days_after_monday = np.where(kind == 1, 6, np.where(kind > 10, kind - 11, 0))
    day = (np.floor(number + 0.5 / _SECONDS) + epoch() - 2 - days_after_monday) % 7 + (kind != 3)
    known = np.isin(kind, (1, 2, 3, *range(11, 18)))
    return only_if(known & (number >= 0) & (number < LAST_DAY + 1), day)


def _now(scope: Scope) -> float:
    since = scope.workspace.now - datetime.combine(_DAY_ZERO, datetime.min.time())
    return since / timedelta(1) - epoch()


@family.builder("NOW", "")
def now(scope: Scope) -> Node:
    return scope.graph.constant(_now(scope))


@family.builder("TODAY", "")
def today(scope: Scope) -> Node:
    return scope.graph.constant(_now(scope) // 1)


def _from_text(of_date: bool, values: Values) -> Values:
    def read(text: str) -> complex:
        number = parse_number(text) if re.search(r"\d[-/:]\d", text) else None
        if number is None:
            return v.REGIONAL_TEXT if is_regional(text) and parse_number(text) is None else v.VALUE
        return complex(number // 1 if of_date else number % 1)

    is_text = v.kind_of(values) == v.TEXT
    return v.unless_error(v.where(is_text, v.convert(values, is_text, read), v.VALUE), values)


family.kernel("DATEVALUE", Kernel(partial(_from_text, True)), 1)
family.kernel("TIMEVALUE", Kernel(partial(_from_text, False)), 1)

Parts = tuple[int, int, int]


def _first_day(year: int, month: int = 1) -> float:
    """Even of a year before the workbook's first."""
    return serial(year + 400, month, 1).real - 146_097 - (year < 1900 or (year, month) < (1900, 3))


def _day_of_week(day: float, numbering: int) -> float:
    return (day + epoch() - 2 - (numbering - 11 if numbering > 10 else 6 * (numbering == 1))) % 7


@family.scalar("ISOWEEKNUM", "n", v.NUMBER)
def iso_week(day: float) -> float | complex:
    if date_parts(day) is None:
        return v.NUM
    thursday = int(day) - _day_of_week(int(day), 2) + 3
    parts = date_parts(thursday) if thursday > 0 else None
    return (thursday - _first_day(parts[0])) // 7 + 1 if parts else 52.0 + bool(epoch())


@family.scalar("WEEKNUM", "ni", v.NUMBER)
def week(day: float, numbering: int = 1) -> float | complex:
    parts = date_parts(day)
    if numbering == 21 or parts is None or numbering not in (1, 2, *range(11, 18)):
        return iso_week(day) if numbering == 21 else v.NUM
    first = _first_day(parts[0])
    return (int(day) - first + _day_of_week(first, numbering)) // 7 + 1


def _ends_february(parts: Parts) -> bool:
    return parts[1] == 2 and parts[2] >= 28 + calendar.isleap(parts[0])


def _thirties(start: Parts, end: Parts, first: int, last: int) -> float:
    return (end[0] - start[0]) * 360.0 + (end[1] - start[1]) * 30 + last - first


@family.scalar("DAYS360", "nnb", v.NUMBER)
def days_360(early: float, late: float, european: bool = False) -> float | complex:
    start, end = date_parts(early), date_parts(late)
    if start is None or end is None:
        return v.NUM
    first = 30 if _ends_february(start) and not european else min(start[2], 30)
    return _thirties(start, end, first, min(end[2], 30) if european or first == 30 else end[2])


def _year_fraction(one: float, other: float, basis: int = 0) -> float | complex:
    start, end = date_parts(min(one, other)), date_parts(max(one, other))
    days = abs(int(other) - int(one))
    if start is None or end is None or not 0 <= basis <= 4:
        return v.NUM
    if basis == 0:
        first = 30 if _ends_february(start) else min(start[2], 30)
        shortened = (end[2] == 31 and start[2] >= 30) or all(map(_ends_february, (start, end)))
        return _thirties(start, end, first, 30 if shortened else end[2]) / 360
    if basis == 4:
        return _thirties(start, end, min(start[2], 30), min(end[2], 30)) / 360
    if basis > 1:
        return days / (360 if basis == 2 else 365)
    years = range(start[0], end[0] + 1)
    if len(years) > 1 and end <= (start[0] + 1, *start[1:]):
        return days / (365 + any(calendar.isleap(y) and start <= (y, 2, 29) <= end for y in years))
    return days / (365 + sum(map(calendar.isleap, years)) / len(years))


_YEAR_FRACTION = one_by_one(_year_fraction, "nni", v.NUMBER).exact
family.kernel(
    "YEARFRAC", Kernel(lambda *x: v.unless_error(_YEAR_FRACTION(*x), v.as_number(x[2]))), 2, 0.0
)


@family.scalar("DATEDIF", "nnt", v.NUMBER)
def date_difference(early: float, late: float, unit: str) -> float | complex:
    start, end = date_parts(early), date_parts(late)
    if start is None or end is None or int(early) > int(late):
        return v.NUM
    months = (end[0] - start[0]) * 12 + end[1] - start[1] - (end[2] < start[2])
    if unit.upper() in ("MD", "YD"):
        return undetermined.DAYS_LEFT_OVER
    counts = {"Y": months // 12, "M": months, "YM": months % 12, "D": int(late) - int(early)}
    return float(counts[unit.upper()]) if unit.upper() in counts else v.NUM


# NumPy counts days from 1970.
_NUMPY_ZERO = 25_569


def _working_week(scope: Scope, weekend: Node) -> list[bool]:
    given = scope.fixed(weekend, "a weekend", lambda values: values) if weekend else 1.0
    if isinstance(given, str):
        if not re.fullmatch("[01]{7}", given) or "0" not in given:
            raise ErrorResult(v.VALUE)
        return [flag == "0" for flag in given]
    code = int(given or 0)
    if not (1 <= code <= 7 or 11 <= code <= 17):
        raise ErrorResult(v.NUM)
    off = {(code - 12) % 7} if code > 10 else {(code + 4) % 7, (code + 5) % 7}
    return [day not in off for day in range(7)]


def _as_dates(days: Values) -> Values:
    return (np.clip(days, 0, LAST_DAY) + epoch() - _NUMPY_ZERO).astype("datetime64[D]")


def _working(counts: bool, start: Values, other: Values, week: Values, holidays: Values) -> Values:
    start, other = (v.as_number(NOT_LOGICAL.exact(x)) for x in (start, other))
    first, second = np.floor(v.plain(start)), np.floor(v.plain(other))
    days_off = np.floor(holidays.real[v.kind_of(holidays) == v.NUMBER])
    days = np.busdaycalendar(week.ravel().tolist(), _as_dates(days_off))
    if counts:
        after = _as_dates(np.maximum(first, second)) + np.timedelta64(1, "D")
        ends = _as_dates(np.minimum(first, second)), after
        result = np.busday_count(*ends, busdaycal=days) * np.where(first > second, -1.0, 1.0)
        valid = (second >= 0) & (second <= LAST_DAY)
    else:
        steps = np.clip(second, -LAST_DAY, LAST_DAY).astype(np.int64)
        ahead, back = (
            np.busday_offset(_as_dates(first), steps, roll, busdaycal=days).astype(np.int64)
            for roll in ("backward", "forward")
        )
        result = np.where(steps, np.where(steps > 0, ahead, back) + _NUMPY_ZERO - epoch(), first)
        valid = (result >= 0) & (result <= LAST_DAY)
    result = only_if(valid & (first >= 0) & (first <= LAST_DAY), result)
    return v.unless_error(result, start, other)


def _with_calendar(
    kernel: Kernel,
    scope: Scope,
    start: Node,
    other: Node,
    weekend: Node = OMITTED,
    holidays: Operand = OMITTED,
) -> Node:
    graph = scope.graph
    nodes = [node for node in scope.used_grid(holidays).ravel().tolist() if node > BLANK]
    days_off = graph.constants(np.array([float(scope.whole(node, "a holiday")) for node in nodes]))
    week = graph.constants(np.array(_working_week(scope, weekend)))
    return graph.apply(kernel, start, other, graph.items(week), graph.items(days_off))


def _five_days(
    kernel: Kernel, scope: Scope, start: Node, other: Node, holidays: Operand = OMITTED
) -> Node:
    return _with_calendar(kernel, scope, start, other, OMITTED, holidays)


for _name, _counts in (("NETWORKDAYS", True), ("WORKDAY", False)):
    _kernel = Kernel(partial(_working, _counts), searches=True)
    family.builder(_name, "vv|a")(partial(_five_days, _kernel))
    family.builder(f"{_name}.INTL", "vv|va")(partial(_with_calendar, _kernel))
