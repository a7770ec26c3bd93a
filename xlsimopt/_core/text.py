"""Small helpers for any message: safe text, plurals and lists."""

import re
from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """The text with a space for each control character but the line break."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def first_few(items: Sequence[Any], most: int, noun: str = "", separator: str = ", ") -> str:
    """As in "A1, A2, A3 and 5 more cells"."""
    more = f" and {len(items) - most:,} more {noun}".rstrip() if len(items) > most else ""
    return separator.join(map(str, items[:most])) + more
