"""Where Excel and LibreOffice are on this machine."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def excel_is_installed() -> bool:
    if sys.platform == "win32":
        import winreg

        try:
            winreg.OpenKey(winreg.HKEY_CLASSES_ROOT, r"Excel.Application\CLSID").Close()
        except OSError:
            return False
        return True
    return any(bundle.is_dir() for bundle in _mac_bundles("Microsoft Excel.app"))


def find_soffice() -> Path | None:
    return next((p.resolve() for p in _soffice_places() if p.is_absolute() and p.is_file()), None)


def python_of(soffice: Path) -> Path:
    """LibreOffice's own Python; in a Linux distribution's LibreOffice, that is the system's."""
    program = soffice.parent
    own = (program / "python.exe", program / "python", program.parent / "Resources" / "python")
    return next((path for path in own if path.is_file()), Path("/usr/bin/python3"))


def _soffice_places() -> Iterator[Path]:
    if sys.platform == "win32":
        import winreg

        # Not `which`, since that looks in the current folder, which may be the workbook's.
        with suppress(OSError):
            key = r"SOFTWARE\LibreOffice\UNO\InstallPath"
            yield Path(winreg.QueryValue(winreg.HKEY_LOCAL_MACHINE, key), "soffice.exe")
        for folder in ("Program Files", "Program Files (x86)"):
            yield Path("C:/", folder, "LibreOffice/program/soffice.exe")
        return
    # These first: Homebrew's `soffice` is a script, with no Python beside it.
    yield from (bundle / "Contents/MacOS/soffice" for bundle in _mac_bundles("LibreOffice.app"))
    yield from map(Path, filter(None, map(shutil.which, ("soffice", "libreoffice"))))


def _mac_bundles(name: str) -> list[Path]:
    if sys.platform != "darwin":
        return []
    return [Path("/Applications", name), Path.home() / "Applications" / name]
