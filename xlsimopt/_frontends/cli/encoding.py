"""Standard output and error, made to take any text. Light enough for `--help`."""

import codecs
import os
import sys

# A limit must not read "load ? 4" in a Windows code page.
_STAND_INS = {
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "×": "x",
    "−": "-",
    "–": "-",
    "—": "-",
    "…": "...",
    "∞": "inf",
    "δ": "delta",
    "Ψ": "Psi",
}


def prepare_streams() -> None:
    codecs.register_error("xlsimopt", _stand_in)
    for name in ("stdout", "stderr"):
        # pythonw has neither.
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115
        if hasattr(stream := getattr(sys, name), "reconfigure"):
            stream.reconfigure(errors="xlsimopt")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """Any other character is escaped, so that two sheets' names can still be told apart."""
    assert isinstance(error, UnicodeEncodeError)
    text = "".join(_STAND_INS.get(one, one) for one in error.object[error.start : error.end])
    return text.encode("ascii", "backslashreplace").decode(), error.end
