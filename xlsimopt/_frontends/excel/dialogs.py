"""Dialogs, which are all that a process with no console can say anything with."""

import subprocess
import sys
from typing import Any

_TITLE = "xlsimopt"
_WARNING_IN_FRONT = 0x10030
_MAC_BUTTONS = {"ok": '{"OK"}', "ok_cancel": '{"Cancel", "OK"}', "yes_no": '{"No", "Yes"}'}


def dialog(app: Any, text: str, buttons: str = "ok", *, grave: bool = False) -> bool:
    """Over Excel's window. Returns whether the user pressed OK or Yes."""
    if sys.platform == "darwin":
        # xlwings' alert would fail if the user took more than a minute to answer.
        return _mac_alert(text, buttons, grave=grave)
    return app.alert(text, _TITLE, buttons, "critical" if grave else "info") in ("ok", "yes")


def system_dialog(text: str) -> None:
    """For when Excel is out of reach."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, text, _TITLE, _WARNING_IN_FRONT)
    elif sys.platform == "darwin":
        _mac_alert(text, "ok", grave=True)
    else:
        print(text, file=sys.stderr)


def _mac_alert(text: str, buttons: str, *, grave: bool) -> bool:
    alert = (
        f'display alert "{_TITLE}" message (item 1 of argv) '
        f"as {'critical' if grave else 'informational'} buttons {_MAC_BUTTONS[buttons]}"
    )
    lines = ("on run argv", "activate", f"return button returned of ({alert})", "end run")
    script = [word for line in lines for word in ("-e", line)]
    pressed = subprocess.run(["/usr/bin/osascript", *script, "--", text], capture_output=True)
    return pressed.stdout.strip() in (b"OK", b"Yes")
