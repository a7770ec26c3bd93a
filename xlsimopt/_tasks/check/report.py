"""The findings of a check, for a terminal, a dialog or a sheet."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from xlsimopt._core.text import printable
from xlsimopt._formula.address import Cell, as_ranges

_MOST_LISTED = 20


@dataclass
class Report:
    title: str
    #: Each heading's lines, as a subject and what is said of it.
    sections: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    #: The same findings for programs.
    facts: dict[str, Any] = field(default_factory=dict)
    #: Why the study, or an output, cannot be run as it stands.
    fault: str | None = None

    def add(self, heading: str, subject: str, finding: str) -> None:
        self.sections.setdefault(heading, []).append((printable(subject), printable(finding)))

    def add_some(self, heading: str, lines: list[tuple[str, str]]) -> None:
        for subject, finding in lines[:_MOST_LISTED]:
            self.add(heading, subject, finding)
        if len(lines) > _MOST_LISTED:
            self.add(heading, "", f"and {len(lines) - _MOST_LISTED:,} more")

    def rows(self) -> list[list[str]]:
        """Rows of two texts. A heading is alone in its row, after an empty one."""
        rows = [[self.title, ""]]
        for heading, lines in self.sections.items():
            rows += [["", ""], [heading, ""], *map(list, lines)]
        return rows

    def text(self) -> str:
        lines = [printable(self.title)]
        for heading, entries in self.sections.items():
            lines += ["", heading]
            lines += [
                f"  {subject}: {said}" if subject else f"  {said}" for subject, said in entries
            ]
        return "\n".join(lines)


def listed(cells: Iterable[Cell]) -> str:
    areas = as_ranges(cells)
    more = f" and {len(areas) - _MOST_LISTED:,} more ranges" if len(areas) > _MOST_LISTED else ""
    spelt = (
        str(area).rpartition("!")[2] if before and before.sheet == area.sheet else str(area)
        for before, area in zip([None, *areas], areas[:_MOST_LISTED], strict=False)
    )
    return ", ".join(spelt) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
