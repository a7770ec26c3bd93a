"""What the recalculating engine is given: a workbook's file, and what its user allows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Cell
from xlsimopt._workbook.office.application import Application
from xlsimopt._workbook.reading.vba import Code, read_code

_DEFAULT_TIMEOUT = 60.0

_CALL = re.compile(r"=?\s*([^\W\d]\w*(?:\.\w+)?)\s*\(\s*\)")


class CodeNotAllowed(XlsimoptError):
    def __init__(self, need: str) -> None:
        super().__init__(
            f"{need} A workbook's code can do anything that you can, so it runs only if you allow "
            "it. If you trust this workbook, add --allow-code (in Python, allow_code=True; in "
            "VBA, allowCode:=True)."
        )
        self.need = need


class Returned(Cell):
    """An output that is no cell, but what a VBA function or an outside simulator returns.

    It is written `Name()`.
    """

    __slots__ = ()

    @classmethod
    def parse(cls, text: object) -> "Returned | None":
        found = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
        return cls(found[1], 0, 0) if found else None

    @property
    def function(self) -> str:
        return self[0]

    def __str__(self) -> str:
        return f"{self.function}()"


@dataclass(frozen=True)
class Launcher:
    #: "excel" or "libreoffice", as a run reports it.
    engine: str
    title: str
    start: Callable[[], Application]


@dataclass(frozen=True)
class Source:
    content: bytes
    allow_code: bool = False
    #: A macro to run in each replication, before the outputs are read.
    macro: str | None = None
    #: Seconds that one replication may take.
    timeout: float = _DEFAULT_TIMEOUT
    #: By default Excel if it is installed, and else LibreOffice.
    launcher: Launcher | None = None
    #: The workbook's own folder, in which an outside simulator runs.
    folder: Path = Path()

    @cached_property
    def code(self) -> Code:
        return read_code(self.content)
