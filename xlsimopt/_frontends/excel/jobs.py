"""A request from the add-in's VBA, which comes in a folder of its own.

The folder holds `request`, and `pulse`, which grows while Python lives. Beside the folders lie
`stop`, which the Stop button rewrites, `lock`, and the journals of unfinished runs.
Text is in VBA's own UTF-16.
"""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from xlsimopt._workbook.office.xlwings_calls import load_xlwings

ENCODING = "utf-16-le"
FIELD, RECORD = "\x01", "\x02"

_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_UNTIL_ABANDONED = 86_400


@dataclass
class Job:
    folder: Path
    action: str
    detail: str
    book: str
    #: The workbook's path. A new one has only its name, and one on OneDrive a web address.
    full_name: str
    #: The selection. Both are empty if it is no range of cells.
    sheet: str
    address: str
    #: Excel's window handle, on Windows.
    window: str
    addin: str
    _stop_mark: bytes = field(init=False)
    _next_look: float = field(init=False, default=0.0)
    _stopped: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        self._stop_mark = self._read_stop() or b""

    def stop_requested(self) -> bool:
        if not self._stopped and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
            self._stopped = self._read_stop() not in (None, self._stop_mark)
        return self._stopped

    @property
    def journal(self) -> Path:
        """The same for each run on this workbook."""
        digest = sha256(self.full_name.encode(ENCODING)).hexdigest()[:16]
        return self.folder.with_name(f"{digest}.journal")

    def books_folder(self) -> Path | None:
        """Where the workbook is on this machine. For SharePoint, that may take a search."""
        with suppress(Exception):
            path = Path(self.full_name)
            if "://" in self.full_name:
                # Not Book.fullname, which would take settings from the workbook.
                path = Path(load_xlwings().utils.fullname_url_to_local_path(self.full_name))
            return path.parent if path.is_absolute() else None
        return None

    @contextmanager
    def editing_lock(self) -> Iterator[None]:
        """Each press of a button is a process, and only one at a time may edit a workbook."""
        with (self.folder.parent / "lock").open("ab") as file:
            if sys.platform == "win32":
                import msvcrt

                while True:
                    # It gives up after ten seconds.
                    with suppress(OSError):
                        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
                        break
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def _read_stop(self) -> bytes | None:
        try:
            return (self.folder.parent / "stop").read_bytes()
        except OSError:
            return None


@contextmanager
def accepted(folder: Path) -> Iterator[Job]:
    """The folder's job. Afterwards its copies of the workbook are removed."""
    job = Job(folder, *(folder / "request").read_bytes().decode(ENCODING, "replace").split(FIELD))
    ended = threading.Event()
    heart = threading.Thread(target=_beat, args=(folder / "pulse", ended), daemon=True)
    heart.start()
    _remove_abandoned(folder.parent)
    try:
        yield job
    finally:
        ended.set()
        heart.join()
        if job.action == "answer":
            for copy in folder.glob("book.*"):
                copy.unlink()
        else:
            shutil.rmtree(folder, ignore_errors=True)


def _beat(pulse: Path, ended: threading.Event) -> None:
    while True:
        with suppress(OSError), pulse.open("ab") as file:
            file.write(b".")
        if ended.wait(1):
            return


def _remove_abandoned(jobs: Path) -> None:
    for folder in jobs.glob("*-*-*"):
        with suppress(OSError):
            touched = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
            if time.time() - touched > _SECONDS_UNTIL_ABANDONED:
                shutil.rmtree(folder)
