"""Find the Excel that asked, and show what goes wrong even if that fails."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from xlsimopt._frontends.excel.dialogs import system_dialog
from xlsimopt._frontends.excel.jobs import Job
from xlsimopt._workbook.office.xlwings_calls import load_xlwings

_ATTEMPTS = 20
_MAC_CONSENT = "Allow it to control Excel, in System Settings > Privacy & Security > Automation. "


@contextmanager
def connected(job: Job) -> Iterator[Any]:
    """The xlwings App. This process has no console, so a fault must come as a dialog."""
    try:
        yield _find_app(job)
    except Exception as error:
        hint = _MAC_CONSENT if sys.platform == "darwin" else ""
        system_dialog(
            f"xlsimopt could not work with Excel ({type(error).__name__}: {error}). Finish any "
            f"editing and try again. {hint}If that fails, run in a terminal: xlsimopt addin status"
        )
        raise SystemExit(1) from error


def _find_app(job: Job) -> Any:
    xlwings = load_xlwings()
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            if sys.platform == "win32":
                from win32process import GetWindowThreadProcessId

                return xlwings.apps[GetWindowThreadProcessId(int(job.window))[1]]
            for app in xlwings.apps:
                if any(book.name == job.book for book in app.books):
                    return app
        except Exception:
            # A busy Excel rejects every call.
            if not attempts_left:
                raise
        time.sleep(0.5)
    raise LookupError(f"no Excel has {job.book} open")
