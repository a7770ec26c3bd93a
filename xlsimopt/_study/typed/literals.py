"""Numbers, values and lists as people type them. What has two readings is refused."""

import math
import re
import unicodedata
from decimal import Decimal

from xlsimopt._core.errors import XlsimoptError

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_ONE_GROUP = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,][0-9]*)?")
_QUOTED = re.compile(r'["“](.*)["”]', re.DOTALL)


def parse_number(text: str, *, dot_is_decimal: bool = False, whole: bool = False) -> float | None:
    """The number that `text` spells, or None if it spells none."""
    spelt = unicodedata.normalize("NFKC", text).replace("−", "-").strip().lstrip("'")
    spelt = re.sub(r"^([+-]?)\s*[$€£¥]\s*|\s*[$€£¥]$", r"\1", spelt)
    scale = -2 if spelt.endswith("%") else 0
    spelt = spelt.removesuffix("%").strip()
    unclear = _ONE_GROUP.fullmatch(spelt)
    if not (unclear and unclear[1] == "." and dot_is_decimal):
        if unclear and not whole:
            raise XlsimoptError(
                f"'{text.strip()}' could mean {spelt.replace(unclear[1], '')} or "
                f"{float(spelt.replace(',', '.')):g}. Enter it as a number with no thousands "
                "separator, or add a fourth decimal."
            )
        if grouped := _GROUPED.fullmatch(spelt):
            spelt = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    spelt = spelt.replace(",", ".")
    if not _PLAIN.fullmatch(spelt):
        return None
    number = float(Decimal(spelt).scaleb(scale))
    return number if math.isfinite(number) else None


def parse_value(text: str, *, for_number: bool, dot_is_decimal: bool) -> float | bool | str:
    """A number, TRUE, FALSE or text. A cell that holds a number takes text only in quotes."""
    text = text.strip()
    if quoted := _QUOTED.fullmatch(text):
        return quoted[1]
    if text.upper() in ("TRUE", "FALSE"):
        return text.upper() == "TRUE"
    if re.fullmatch("0[0-9]+", text):
        raise XlsimoptError(
            f"'{text}' starts with a zero. Write a number with no thousands separator, "
            "or put text in double quotes."
        )
    number = parse_number(text, dot_is_decimal=dot_is_decimal)
    if number is None and for_number:
        raise XlsimoptError(
            f"'{text}' is not a number, but its cell holds one. Correct it, or put it in double "
            "quotes if text is meant."
        )
    return text if number is None else number


def split_list(text: str) -> list[str]:
    """The items of "a, b, c", or of "1,5; 2,5" where commas are decimal."""
    unquoted = re.sub(r'"[^"]*"', "x", text)
    separator = ";\n" if re.search("[;\n]", unquoted) else ","
    if separator == "," and re.search(r"\d,\d", unquoted) and re.search(r",\s", unquoted):
        raise XlsimoptError(
            f"in '{text}' some commas may be part of a number. Separate the values by semicolons."
        )
    items = re.findall(rf'(?:"[^"]*"|[^{separator}])+', text)
    return [item.strip() for item in items if item.strip()]
