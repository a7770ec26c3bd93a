"""The sheet that shows a check's findings."""

from collections.abc import Sequence
from itertools import pairwise

from openpyxl import Workbook

from xlsimopt._workbook.layout.page import Page, Value
from xlsimopt._workbook.layout.styles import NAVY


def draw_findings(workbook: Workbook, name: str, rows: Sequence[Sequence[str]]) -> None:
    """`rows` are a title, and then pairs of texts, with each heading after an empty pair."""
    page = Page(workbook, name, [24, 90], tab=NAVY)
    page.paragraph(rows[0][0], "title")
    for before, (subject, finding) in pairwise(rows):
        if not any(before):
            page.heading(subject)
        elif subject or finding:
            page.row([Value(subject, "quiet"), Value(finding)])
    page.finish()
