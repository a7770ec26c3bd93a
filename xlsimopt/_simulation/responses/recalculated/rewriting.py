"""A workbook's VBA as the scratch copy needs it."""

import re
from collections.abc import Callable

from xlsimopt._workbook.reading.vba import NOT_CODE, RANDOM, active_branches

_EVENTS = (
    r"(?<![\w.])(Auto_(?:Open|Close)|Work(?:book|sheet)_"
    r"(?:Open|NewSheet|(?:Before|After|Window)\w+|\w*(?:Change|Calculate|ctivate)))\b"
)


def with_our_streams(source: str) -> str:
    """The source with its draws taken from XlsimoptStream, and its event macros out of action."""

    def stream(found: re.Match[str]) -> str:
        # Unqualified, a variable that happens to be called rnd is renamed with its uses.
        module = "XlsimoptStream." if found[2] or found[4] else ""
        return f"{module}Xlsimopt{found[3] or found[4]}"

    return _in_code(_EVENTS, lambda found: f"Off{found[2]}", _in_code(RANDOM, stream, source))


def _in_code(pattern: str, replacement: Callable[[re.Match[str]], str], source: str) -> str:
    """Replace outside strings and comments. The pattern's groups count from 2."""
    return re.sub(
        f"{NOT_CODE}|{pattern}", lambda found: found[1] or replacement(found), source, flags=re.I
    )


def for_libreoffice(source: str) -> str:
    """The source without what LibreOffice reads otherwise than Excel does.

    It runs every branch of an #If, and hides a private module from the rest of its own project.
    It has no Value2, and its Value is that.
    """
    source = _in_code(r"\bOption +Private +Module\b", lambda _: "", active_branches(source))
    return _in_code(r"\.Value2\b", lambda _: ".Value", source)
