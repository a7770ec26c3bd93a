"""Show numbers in their source cell's format, with more decimals where it would hide some."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from statistics import median_low
from typing import Any

from xlsimopt._core.problem.variables import is_number

_MOST_DECIMALS = 10
_LAST_DATE = 2_957_000
_DAYS = '#,##0" days"'
_LITERAL = r'"[^"]*"|\\.|_.|\*.|\[[^\]]*\]'
_DIGITS = re.compile(rf"({_LITERAL})|([#0?][#0?,]*)(?:\.([#0?]*))?")


def decimals_for(values: Iterable[Any], resolution: float = math.inf) -> int:
    """Enough for `resolution` and three digits of a typical value, or else four; no idle zeros."""
    sizes = [abs(value) for value in _finite(values) if value]
    if not sizes:
        return 0
    wanted = 3 - math.floor(math.log10(median_low(sizes)))
    if 0 < resolution < math.inf:
        wanted = max(wanted - 1, -math.floor(math.log10(resolution)))
    exact = max(-int(Decimal(f"{size:.15g}").normalize().as_tuple().exponent) for size in sizes)
    return max(min(wanted, exact), 0)


def fitted_format(source: str, values: Iterable[Any], resolution: float = math.inf) -> str:
    """The format `source`, changed as little as will show `values` truthfully."""
    numbers = _finite(values)
    decimals = decimals_for(numbers, resolution)
    largest = max(map(abs, numbers), default=0)
    if largest and (decimals > _MOST_DECIMALS or largest >= 1e15 or _is_scientific(source)):
        power = math.floor(math.log10(largest))
        digits = power - math.floor(math.log10(resolution)) if 0 < resolution < math.inf else 3
        exact = max(len(Decimal(f"{n:.15g}").normalize().as_tuple().digits) for n in numbers) - 1
        return f"0.{'0' * max(min(digits, exact), 2)}E+00"
    bare = re.sub(_LITERAL, "", source).lower()
    if is_date(source):
        dated = _date_format(source, numbers, resolution)
        return dated or _with_decimals(_DAYS, decimals)
    # Formats that scale, hide, or turn numbers into words or fractions are no use to an answer.
    sections = [section for section in bare.split(";") if "@" not in section][:2]
    plain = sections and all(re.search("[0#]", section) for section in sections)
    if not plain or re.search(r"[e/]|,(?![#0?])", bare) or re.search(r"\[[<>=]", source):
        source, bare = "#,##0", ""
    return _with_decimals(source, decimals - 2 * ("%" in bare))


def difference_format(source: str) -> str:
    """For a gap between two values of a cell. That between two dates is days, however many."""
    return _DAYS if is_date(source) and _has_day(source) else source


def own_decimals(code: str) -> int:
    """The decimals of the number itself that a cell in this format shows."""
    bare = re.sub(_LITERAL, "", code.split(";")[0])
    found = re.fullmatch(r"[^.Ee/]*\.(0+)[^Ee,]*", bare)
    return (len(found[1]) if found else 0) + 2 * ("%" in bare)


def shown_width(value: float, code: str) -> int:
    """At least as many characters as Excel needs for the number."""
    if is_date(code):
        return len(code) + 4 + 6 * len(re.findall("mmmm|dddd|F800", code, re.IGNORECASE))
    if code == "General":
        return len(f"{value:.10g}")
    whole = 1 if "E+" in code else len(f"{abs(value) * (100 if '%' in code else 1):,.0f}")
    return whole + 1 + _width_around_digits(code)


@lru_cache(maxsize=256)
def _width_around_digits(code: str) -> int:
    sections = [re.sub(r'\[[A-Za-z]+\]|["\\_*]', "", part) for part in code.split(";")]
    return max(len(re.sub(r"(?<![.\d])[#0,]+", "", part)) for part in sections)


def spell(value: Any, decimals: int | None = None) -> str:
    """A value in running text: exactly, or else to so many decimals."""
    if isinstance(value, bool):
        return str(value).upper()
    if not is_number(value):
        return "" if value is None else str(value)
    if decimals is not None and decimals > _MOST_DECIMALS:
        value = round(value, decimals)
    if decimals is None or decimals > _MOST_DECIMALS:
        return f"{value:,.12g}"
    if not abs(value) < 1e15:
        return f"{value:.6g}"
    return f"{value:z,.{decimals}f}"


def ordinal(number: float) -> str:
    last = number % 10 if number % 100 // 10 != 1 else 0
    return f"{number:g}" + {1.0: "st", 2.0: "nd", 3.0: "rd"}.get(last, "th")


def spell_in(code: str, value: float, decimals: int | None = None) -> str:
    """A number in running text, with the percent sign, currency or unit of its cell's format."""
    first = code.split(";")[0]
    if "%" in re.sub(_LITERAL, "", first):
        return f"{spell(value * 100, decimals and max(decimals - 2, 0))}%"
    if _is_scientific(first):
        return f"{value if decimals is None else round(value, decimals):.10g}"
    currency = re.search(r"(?<![\w\[])[$€£¥]", re.sub(r"\[\$", " ", first))
    if currency is None:
        unit = re.fullmatch(r'[#0,.]*[#0](?:\\? )?"([^"]+)"', first)
        unit = unit or re.search(r"\[\$([^\]-]+)", first)
        text = spell(value, decimals) + (f" {unit[1].strip()}" if unit else "")
        return "1 day" if text == "1 days" else text
    cents = decimals == 1 or (decimals is None and re.search(r"\.\d$", spell(value)))
    digits = spell(value, 2 if cents else decimals)
    return f"{'-' * digits.startswith('-')}{currency[0]}{digits.removeprefix('-')}"


def spell_date(code: str, value: Any, date_1904: bool) -> str | None:
    """A date or a length of time in running text, if the cell's format makes the value one."""
    if not (is_number(value) and is_date(code) and abs(value) < _LAST_DATE - 1462):
        return None
    seconds = round(abs(value) * 86_400)
    if not _has_day(code):
        sign = "-" * bool(value < 0 and seconds)
        return f"{sign}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if value < 366:
        return None
    epoch = datetime(1904, 1, 1) if date_1904 else datetime(1899, 12, 30)
    return f"{epoch + timedelta(seconds=seconds):%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def _finite(values: Iterable[Any]) -> list[float]:
    return [float(value) for value in values if is_number(value) and math.isfinite(value)]


@lru_cache(maxsize=256)
def is_date(code: str) -> bool:
    bare = re.sub(_LITERAL, "", code).lower().replace("general", "")
    return bool(re.search("[dmyhs]", bare) or re.search(r"\[[hms]+\]", code, re.IGNORECASE))


def _is_scientific(code: str) -> bool:
    return bool(re.search("[Ee][-+]", re.sub(_LITERAL, "", code)))


def _has_day(code: str) -> bool:
    """Whether a date format is of the calendar, and not of the clock alone."""
    return bool(re.search("[dy]", re.sub(_LITERAL, "", code).lower()))


def _date_format(source: str, numbers: list[float], resolution: float) -> str | None:
    # Excel fills a cell with #### for a date or time that is out of range.
    if not all(0 <= number < _LAST_DATE for number in numbers):
        return None
    if not _has_day(source):
        return "[h]:mm:ss.00" if resolution < 1 / 86_400 else "[h]:mm:ss"
    if any(number < 366 for number in numbers):
        return None
    return "yyyy-mm-dd hh:mm" if any(number % 1 for number in numbers) else source


def _with_decimals(code: str, decimals: int) -> str:
    if decimals == 1 and re.search("[$€£¥]", code):
        decimals = 2

    def widened(found: re.Match[str]) -> str:
        if found[1] or set(found[2]) == {"?"} or len(found[3] or "") >= decimals:
            return found[0]
        return f"{found[2]}.{'0' * decimals}"

    return _DIGITS.sub(widened, code)
