"""Put the add-in where Excel loads it, take it away again, and say what is wrong with it."""

import os
import shutil
import site
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.installation import data_folder
from xlsimopt._frontends.excel.jobs import ENCODING, FIELD
from xlsimopt._workbook.office.xlwings_calls import MAC_SANDBOX
from xlsimopt._workbook.output import CannotWrite, write_atomically

_MAC_STARTUP = "Library/Group Containers/UBF8T346G9.Office/User Content.localized/Startup.localized"
_AGAIN = "Run: xlsimopt addin install"


@dataclass(frozen=True)
class Places:
    addin: Path
    #: The add-in finds this folder from the user's home alone.
    folder: Path
    #: On macOS only.
    script: Path | None = None

    @classmethod
    def here(cls) -> "Places":
        return cls.of(sys.platform, Path.home(), os.environ.get("APPDATA"))

    @classmethod
    def of(cls, platform: str, home: Path, appdata: str | None = None) -> "Places":
        if platform == "win32":
            startup = Path(appdata or home / "AppData/Roaming", "Microsoft/Excel/XLSTART")
            return cls(startup / "xlsimopt.xlam", home / ".xlsimopt")
        if platform == "darwin":
            return cls(
                home / _MAC_STARTUP / "Excel/xlsimopt.xlam",
                home / MAC_SANDBOX / ".xlsimopt",
                home / "Library/Application Scripts/com.microsoft.Excel/xlsimopt.applescript",
            )
        raise XlsimoptError(
            "Excel runs on Windows and macOS, so there is no add-in to look after here. Use "
            "'xlsimopt run', or 'xlsimopt addin build FILE' to make the add-in's file."
        )

    @property
    def record(self) -> Path:
        return self.folder / "interpreter"


@dataclass(frozen=True)
class Finding:
    text: str
    #: None if all is well.
    remedy: str | None = None


def install(places: Places) -> None:
    from xlsimopt._frontends.excel.build import build_addin

    if places.script and not places.folder.parent.is_dir():
        raise XlsimoptError("Excel has not been run by this user yet. Open it once, and try again.")
    python = interpreter()
    if sys.platform == "win32":
        from win32api import GetShortPathName

        spelt_for_vba(places.folder.parent, "mbcs", GetShortPathName)
        python = spelt_for_vba(python.parent, "mbcs", GetShortPathName) / python.name
    record = FIELD.join([str(python), str(_dll_folder() or "")])
    files = {places.addin: build_addin(), places.record: record.encode(ENCODING)}
    if places.script:
        files[places.script] = _script()
    try:
        (places.folder / "jobs").mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.is_file() or path.read_bytes() != content:
                write_atomically(path, content)
    except (OSError, CannotWrite) as error:
        # The place is fixed, so the usual advice to choose another file would not help.
        problem = error.problem if isinstance(error, CannotWrite) else f"{error}."
        raise XlsimoptError(f"{problem} Close Excel, and try again.") from None
    if "LocalCache" in places.addin.resolve().parts:
        raise XlsimoptError(
            "The Python from the Microsoft Store keeps its files where Excel cannot see them. "
            "Install xlsimopt with another Python."
        )


def spelt_for_vba(folder: Path, code_page: str, shorten: Callable[[str], str]) -> Path:
    """VBA's file statements and xlwings' DLL know only the letters of Windows' code page.

    A folder with others is reached by its short name, if its drive keeps those.
    """
    for spell in (str, shorten):
        with suppress(UnicodeEncodeError):
            return Path(spell(str(folder)).encode(code_page).decode(code_page))
    raise XlsimoptError(
        f"Excel's VBA cannot spell the path {folder}. In Windows' Region settings, under "
        "Administrative > Change system locale, choose its language or UTF-8."
    )


def remove(places: Places) -> list[Path]:
    """Returns what was there."""
    found = [p for p in (places.addin, places.script, places.folder) if p and p.exists()]
    for path in found:
        try:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        except OSError as error:
            raise XlsimoptError(
                f"Cannot remove {path}: {error.strerror}. Close Excel, and try again."
            ) from None
    return found


def diagnose(places: Places) -> Iterator[Finding]:
    if not places.addin.is_file():
        yield Finding(f"There is no add-in at {places.addin}.", _AGAIN)
        return
    yield Finding(f"The add-in is at {places.addin}.")
    if places.script and not (places.script.is_file() and places.script.read_bytes() == _script()):
        yield Finding(f"The script {places.script} is missing or out of date.", _AGAIN)
    try:
        python, dlls = places.record.read_bytes().decode(ENCODING).split(FIELD)
        (places.folder / "jobs").stat()
    except (OSError, ValueError):
        yield Finding(f"The add-in's folder {places.folder} is missing or damaged.", _AGAIN)
        return
    yield from _try_python(python, places.addin)
    if not places.script and not (dlls and any(Path(dlls).glob("xlwings*.dll"))):
        yield Finding(
            "xlwings' DLL, which the worksheet functions need, is missing.",
            "Reinstall xlwings with pip, and then run: xlsimopt addin install",
        )


def interpreter() -> Path:
    """This Python; on Windows, its twin that opens no console. A link is not followed: a virtual
    environment is known by it."""
    python = Path(sys.executable).absolute()
    quiet = python.with_name("pythonw.exe")
    return quiet if quiet.is_file() else python


def _try_python(python: str, addin: Path) -> Iterator[Finding]:
    try:
        trial = subprocess.run(
            [python, "-P", "-m", "xlsimopt._excel", "try", addin.absolute()],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=300,
        )
    except (OSError, subprocess.TimeoutExpired):
        yield Finding(f"The recorded Python, {python}, is gone or does not start.", _AGAIN)
        return
    if trial.returncode:
        last = (trial.stderr.strip().splitlines() or ["it gave no reason"])[-1]
        yield Finding(f"The recorded Python, {python}, fails: {last}", _AGAIN)
    else:
        yield Finding(f"It starts {python}, whose xlsimopt matches it.")


def _script() -> bytes:
    return (data_folder("vba_bridge") / "xlsimopt.applescript").read_bytes()


def _dll_folder() -> Path | None:
    folders = Path(sys.prefix), Path(sys.executable).parent, Path(site.getuserbase())
    return next((f for f in folders if any(f.glob(f"xlwings*-{version('xlwings')}.dll"))), None)
