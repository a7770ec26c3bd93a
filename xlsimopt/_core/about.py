"""Which xlsimopt this is. Light enough for `--version`."""

from importlib.metadata import PackageNotFoundError, version


def installed_version() -> str:
    try:
        return version("xlsimopt")
    except PackageNotFoundError:
        return "(version unknown)"
