"""The part of a check that is about all the workbook's formulas."""

from collections import Counter, defaultdict

from xlsimopt._formula.address import Cell, as_ranges
from xlsimopt._formula.audit import Finding, Verdict
from xlsimopt._formula.book import Book
from xlsimopt._formula.refusal import show_formula
from xlsimopt._study.planning.reading_notes import difference
from xlsimopt._tasks.check.report import Report, counted, listed

_RANDOM, _SAVED = "Random cells in the workbook", "Formulas, recomputed from the saved values"


def describe(report: Report, book: Book, findings: list[Finding]) -> None:
    _random_cells(report, book, [f.cell for f in findings if f.verdict is Verdict.RANDOM])
    counts = Counter(finding.verdict for finding in findings)
    report.facts["formulas"] = {verdict.name.lower(): counts[verdict] for verdict in Verdict}
    report.facts["differing"] = [str(f.cell) for f in findings if f.verdict is Verdict.DIFFERS]
    compared = sum(counts[kind] for kind in (Verdict.AGREES, Verdict.EXPLAINED, Verdict.DIFFERS))
    compiling = len(findings) - counts[Verdict.REFUSED]
    agreement = f" {counts[Verdict.AGREES]:,} of the {compared:,} that can be compared agree."
    summary = f"{counted(len(findings), 'formula')}, of which {compiling:,} compile."
    report.add(_SAVED, "", summary + agreement * bool(compared) if findings else "There are none.")
    for verdict in Verdict:
        if counts[verdict] and verdict is not Verdict.AGREES:
            report.add(_SAVED, f"{counts[verdict]:,}", verdict.value)
    differing = [
        (str(f.cell), difference(book, f)) for f in findings if f.verdict is Verdict.DIFFERS
    ]
    report.add_some("Differences", differing)
    for verdict, heading in (
        (Verdict.EXPLAINED, "Differences with a known reason"),
        (Verdict.REFUSED, "Not compiled, which matters only if an output depends on them"),
    ):
        by_reason: dict[str, list[Cell]] = defaultdict(list)
        for finding in findings:
            if finding.verdict is verdict:
                by_reason[finding.reason].append(finding.cell)
        report.add_some(heading, [(listed(cells), why) for why, cells in by_reason.items()])


def _random_cells(report: Report, book: Book, cells: list[Cell]) -> None:
    tables = {
        block.area.first: block.area
        for sheet in book.sheets.values()
        for block in sheet.blocks
        if block.kind == "dataTable"
    }
    own = [cell for cell in cells if cell not in tables]
    report.facts["random_cells"] = list(map(str, own))
    lines = [
        (str(area), show_formula(book.formula(area.first))[2:-1] + " and others" * (area.size > 1))
        for area in as_ranges(own)
    ]
    lines += [
        (str(tables[c]), "a data table, which draws anew as it goes") for c in cells if c in tables
    ]
    report.add_some(
        _RANDOM, lines or [("", "None: no formula that compiles draws a random number.")]
    )
