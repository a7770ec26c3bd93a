"""One cell of a table that we lay out. It needs no spreadsheet library."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Value:
    """What a cell holds and how it looks. Text stays text; only `formula` makes a formula."""

    content: Any = None
    look: str = "body"
    number_format: str = "General"
    span: int = 1
    align: str | None = None
    formula: str | None = None
    indent: int = 0
