"""Ends a hidden Excel that xlsimopt, when killed, would leave running unseen.

It runs as a process of its own, whose input ends when xlsimopt does. Anything on that input says
that Excel has been seen to. Usage: excel_warden.py PID FOLDER
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path


def main(pid: str, folder: str) -> None:
    if not sys.stdin.buffer.read():
        with suppress(OSError):
            os.kill(int(pid), getattr(signal, "SIGKILL", signal.SIGTERM))
    # Windows keeps the files locked until Excel has quite gone.
    for _ in range(50):
        shutil.rmtree(folder, ignore_errors=True)
        if not Path(folder).exists():
            return
        time.sleep(0.1)


if __name__ == "__main__":
    main(*sys.argv[1:])
