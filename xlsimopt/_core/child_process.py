"""Another program, which can be waited for with a time-out and ended with its children."""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

# Only the end of what a program prints is kept, so that one that never stops fills no memory.
_MOST_BYTES = 1 << 20
# Windows lets no Ctrl-C into a wait, so each one is short.
_SECONDS_A_WAIT = 0.1
# Something that a program has started and left running may keep its output open.
_SECONDS_TO_DRAIN = 2

#: For Popen: a process that a terminal's Ctrl-C does not reach, and that opens no console.
APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}


class Child:
    """Started in a group of its own, so that Ctrl-C lets it finish its replication."""

    def __init__(self, words: Sequence[str], folder: Path) -> None:
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._process = subprocess.Popen(words, cwd=folder, bufsize=0, **pipes, **APART)
        self._out, self._err = _Tail(self._process.stdout), _Tail(self._process.stderr)
        self._requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        # A program that reads nothing must not hold us up.
        threading.Thread(
            target=_feed, args=(self._process.stdin, self._requests), daemon=True
        ).start()
        self.end_input = weakref.finalize(self, self._requests.put, b"")

    def send(self, request: bytes) -> None:
        self._requests.put(request)

    def reply(self, seconds: float) -> str | None:
        """Its answer to a request, which is one line, or None if it has ended."""
        out = self._out
        self._wait(lambda: out.text.endswith(b"\n") or self._has_ended(), seconds)
        return out.take() if out.text.endswith(b"\n") else None

    def finish(self, seconds: float) -> tuple[int, str, str]:
        """Wait for it to end. Gives its exit status, and the last of its output and its errors."""
        self.end_input()
        self._wait(self._has_ended, seconds)
        for tail in (self._out, self._err):
            tail.reader.join(_SECONDS_TO_DRAIN)
        return self._process.wait(), self._out.take(), self._err.take()

    def _has_ended(self) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_A_WAIT if self._out.closed else 0)
        return self._process.returncode is not None

    def _wait(self, is_done: Callable[[], bool], seconds: float) -> None:
        """After `seconds` it is ended, and TimeoutError is raised."""
        deadline = time.monotonic() + seconds
        try:
            while not is_done():
                if time.monotonic() > deadline:
                    raise TimeoutError
                if not self._out.closed:
                    self._out.news.wait(_SECONDS_A_WAIT)
                    self._out.news.clear()
        except BaseException:
            self._kill()
            raise

    def _kill(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                # By its path, since Windows would look in the current folder first.
                windows = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"))
                command = [str(windows / "System32" / "taskkill.exe"), "/T", "/F", "/PID"]
                command.append(str(self._process.pid))
                subprocess.run(
                    command, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW
                )
            else:
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self.end_input()


class _Tail:
    """The end of what has come through a pipe."""

    def __init__(self, pipe: IO[bytes] | None) -> None:
        self.text, self.closed, self.news = b"", False, threading.Event()
        self.reader = threading.Thread(target=self._read, args=(pipe,), daemon=True)
        self.reader.start()

    def take(self) -> str:
        text, self.text = self.text, b""
        return text.decode("utf-8-sig", "replace")

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe, suppress(OSError):
            while chunk := pipe.read(1 << 16):
                self.text = (self.text + chunk)[-_MOST_BYTES:]
                self.news.set()
        self.closed = True
        self.news.set()


def _feed(pipe: IO[bytes], requests: queue.SimpleQueue[bytes]) -> None:
    with suppress(OSError), pipe:
        for request in iter(requests.get, b""):
            while request:
                request = request[pipe.write(request) :]
