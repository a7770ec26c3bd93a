"""How xlwings is loaded and called, by the hidden Excel's driver and by the add-in alike."""

import atexit
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

#: Excel for Mac asks the user before it touches a file anywhere else.
MAC_SANDBOX = Path("Library/Containers/com.microsoft.Excel/Data")

# xlwings does not pause between attempts, so the few are over in a moment.
_FEW_ATTEMPTS, _MANY_ATTEMPTS = 200, 100_000


def load_xlwings() -> Any:
    """xlwings, without its endless retries and without its habits on leaving."""
    import xlwings

    if windows := getattr(xlwings, "_xlwindows", None):
        windows.N_COM_ATTEMPTS = _FEW_ATTEMPTS
        # It would kill every Excel that has no workbook window, the user's own included.
        windows.Apps.cleanup = staticmethod(lambda: None)
    if mac := getattr(xlwings, "_xlmac", None):
        # It would run any open workbook's macro named CleanUp.
        atexit.unregister(mac.cleanup)
    return xlwings


@contextmanager
def patiently() -> Iterator[None]:
    """For calls that must outlast a spell in which Excel rejects them, as on a click."""
    windows: Any = sys.modules.get("xlwings._xlwindows")
    if windows is None:
        yield
        return
    before, windows.N_COM_ATTEMPTS = windows.N_COM_ATTEMPTS, _MANY_ATTEMPTS
    try:
        yield
    finally:
        windows.N_COM_ATTEMPTS = before


def as_typed(value: Any) -> Any:
    """The apostrophe keeps Excel from reading text as a formula, a number or a date."""
    return f"'{value}" if isinstance(value, str) and value else value


def run_macro(app: Any, name: str, *arguments: Any) -> Any:
    """However long it takes. On macOS, xlwings' own call gives up after a minute."""
    if sys.platform != "darwin":
        return app.macro(name)(*arguments)
    numbered = {f"arg{number}": value for number, value in enumerate(arguments, 1)}
    return app.api.run_VB_macro(name, timeout=0, **numbered)
