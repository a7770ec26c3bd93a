"""A report's summary in the terminal. Users' text is never taken for markup."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import rich.table
import rich.text
from rich.console import Console

from xlsimopt._core.notes import Severity
from xlsimopt._core.text import printable
from xlsimopt._report.model import Block, Facts, Messages, Report, Table, Text
from xlsimopt._report.render.records import json_object, plain
from xlsimopt._workbook.layout.value import Value

_MOST_ROWS = 30
#: How a message starts, and its style.
_MARKS = {
    "warning": ("Warning: ", "bold yellow"),
    "notice": ("Note: ", ""),
    "error": ("Error: ", ""),
}


def print_report(report: Report, *, as_json: bool = False) -> None:
    """Warnings, notices and errors go to standard error, unless the summary has their place."""
    if as_json:
        print_json(json_object(report))
    for block in () if as_json else report.summary:
        _print_block(report, block)
    print_messages(report, but=() if as_json else report.summary)


def print_messages(report: Report, but: Sequence[Block] = ()) -> None:
    for severity in ("warning", "notice", "error"):
        if Messages(severity) not in but:
            _print_messages(report, severity, stderr=True)


def _print_block(report: Report, block: Block) -> None:
    match block:
        case Text(text, look):
            say(f"\n{text}" if look == "heading" else text, "bold" if look == "lead" else "")
        case Facts(rows):
            for subject, fact in rows:
                say(f"  {subject}: {fact}" if subject else f"  {fact}")
        case Messages(severity):
            _print_messages(report, severity)
        case Table(header, cells):
            # With no file to read the rest in, the terminal must hold every row.
            shown = cells[:_MOST_ROWS] if block.may_be_cut and report.data["output"] else cells
            print_table(header, ([cell.content for cell in row] for row in shown))
            if unseen := len(cells) - len(shown):
                say(f"and {unseen:,} more in the results")


def _print_messages(report: Report, severity: Severity, *, stderr: bool = False) -> None:
    start, style = _MARKS.get(severity, ("", ""))
    for text in report.texts(severity):
        say(start + text, style, stderr=stderr)


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 10_000
    return made


def say(text: str = "", style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(rich.text.Text(printable(text), style), soft_wrap=True)


def print_table(header: Sequence[Value], rows: Iterable[Sequence[str]]) -> None:
    table = rich.table.Table(box=None, pad_edge=False)
    for cell in header:
        side: Literal["left", "right"] = "right" if cell.align == "right" else "left"
        table.add_column(rich.text.Text(printable(cell.content)), justify=side, overflow="fold")
    for row in rows:
        table.add_row(*(rich.text.Text(printable(cell)) for cell in row))
    screen = console()
    # Rich pads every line to the table's width.
    for segments in screen.render_lines(table, pad=False):
        line = rich.text.Text.assemble(*((part.text, part.style or "") for part in segments))
        line.rstrip()
        screen.print(line, soft_wrap=True)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(plain(content), allow_nan=False, indent=2))
