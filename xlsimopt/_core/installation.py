"""Which xlsimopt this is, and where its data files are. Light enough for `--version`."""

from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def installed_version() -> str:
    try:
        return version("xlsimopt")
    except PackageNotFoundError:
        return "(version unknown)"


def data_folder(name: str) -> Path:
    in_wheel = _PACKAGE / "_data" / name
    return in_wheel if in_wheel.is_dir() else _PACKAGE.parent / name
