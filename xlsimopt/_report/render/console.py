"""Printing, in which users' text is never taken for markup. Light enough for any command."""

from collections.abc import Iterable, Sequence
from typing import Literal

from rich.console import Console
from rich.table import Table
from rich.text import Text

from xlsimopt._core.text import printable
from xlsimopt._workbook.layout.value import Value


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 10_000
    return made


def say(text: str = "", style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(Text(printable(text), style), soft_wrap=True)


def print_table(header: Sequence[Value], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for cell in header:
        side: Literal["left", "right"] = "right" if cell.align == "right" else "left"
        table.add_column(Text(printable(cell.content)), justify=side, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    screen = console()
    # Rich pads every line to the table's width.
    for segments in screen.render_lines(table, pad=False):
        line = Text.assemble(*((part.text, part.style or "") for part in segments))
        line.rstrip()
        screen.print(line, soft_wrap=True)
