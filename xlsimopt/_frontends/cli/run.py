"""xlsimopt run, on one workbook, or on several in turn with one summary."""

import argparse
import glob
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._frontends.cli.flags import add_optimising_flags, add_study_flags, study_from
from xlsimopt._frontends.cli.progress import ProgressMonitor
from xlsimopt._frontends.cli.status import BAD_INPUT, DONE, INTERRUPTED, status_of
from xlsimopt._report.model import Report, Text
from xlsimopt._report.render.console import say
from xlsimopt._report.render.records import json_object
from xlsimopt._report.render.terminal import print_json, print_messages, print_report
from xlsimopt._tasks.run import run

_STATUS_WORDS = {DONE: "done", BAD_INPUT: "failed", INTERRUPTED: "stopped"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BOOK [BOOK ...] [options]"
    parser.add_argument(
        "books",
        type=Path,
        nargs="+",
        metavar="BOOK",
        help="An .xlsx or .xlsm workbook, or several.",
    )
    study = add_study_flags(parser)
    study.add_argument(
        "--sweep",
        metavar="CELL=LIMITS",
        help="Chart the trade-off over a constraint's limit: LOW:HIGH, LOW:HIGH:STEP or a,b,c.",
    )
    study.add_argument("--method", metavar="M", help="One of those listed below. By default auto.")
    output = parser.add_argument_group("output")
    output.add_argument("--out", type=Path, metavar="FILE", help="By default BOOK.results.xlsx.")
    output.add_argument("--apply", action="store_true", help="Put the best values in the copy.")
    output.add_argument("--json", action="store_true", help="Print the result as one JSON object.")
    long = parser.add_argument_group("long runs")
    long.add_argument("--resume", action="store_true", help="Take up a run that was broken off.")
    long.add_argument("--scheduler", metavar="ADDRESS", help="Simulate on this Dask cluster.")
    add_optimising_flags(parser)


def execute(arguments: argparse.Namespace) -> int:
    overrides, books = study_from(arguments), _expand(arguments.books)
    several = len(books) > 1 or books != arguments.books

    def run_one(book: Path, monitor: ProgressMonitor) -> Report:
        with monitor.active():
            return run(
                book,
                overrides,
                out=arguments.out,
                out_is_folder=several,
                apply=arguments.apply,
                allow_code=arguments.allow_code,
                resume=arguments.resume,
                scheduler=arguments.scheduler,
                progress=monitor.update,
                cancel=lambda: monitor.stop_requested,
            )

    if several:
        return _run_all(books, arguments.out, run_one, json=arguments.json)
    report = run_one(books[0], ProgressMonitor())
    print_report(report, as_json=arguments.json)
    return status_of(report)


class _Outcome(NamedTuple):
    book: Path
    status: int
    report: Report | None = None
    error: str | None = None


def _expand(books: Sequence[Path]) -> list[Path]:
    """Windows' shells leave * and ? to the program. Results and Excel's lock files never match."""
    found = []
    for book in books:
        pattern = str(book).replace("[", "[[]")
        paths = sorted(map(Path, glob.glob(pattern)))  # noqa: PTH207
        own = [p for p in paths if not p.name.startswith("~$") and ".results" not in p.suffixes]
        found += own if own and book not in paths else [book]
    return found


def _run_all(
    books: Sequence[Path],
    out: Path | None,
    run: Callable[[Path, ProgressMonitor], Report],
    *,
    json: bool,
) -> int:
    _check_names(books, out)
    outcomes: list[_Outcome] = []
    for number, book in enumerate(books, start=1):
        say(f"{book} ({number} of {len(books)})", stderr=True)
        outcomes.append(_attempt(run, book, monitor := ProgressMonitor()))
        if monitor.stop_requested or outcomes[-1].status == INTERRUPTED:
            break
    outcomes += [
        _Outcome(book, INTERRUPTED, error="Not run, after Ctrl-C.")
        for book in books[len(outcomes) :]
    ]
    if json:
        print_json({"runs": [_json_keys(outcome) for outcome in outcomes]})
    else:
        for outcome in outcomes:
            _print(outcome)
    statuses = [outcome.status for outcome in outcomes]
    say(f"{statuses.count(DONE)} of {len(books)} done.", stderr=True)
    return BAD_INPUT if BAD_INPUT in statuses else max(statuses)


def _check_names(books: Sequence[Path], out: Path | None) -> None:
    if out is not None and not out.is_dir():
        raise XlsimoptError(
            f"With several workbooks --out is a folder, and {out} is none. Make it."
        )
    taken = {_folded(book.parent / book.stem): book for book in books}
    for book in books:
        results = _folded((out or book.parent) / f"{book.stem}.results")
        if results in taken:
            raise XlsimoptError(
                f"The results of {book} would replace {taken[results]}, or its results. Leave one "
                "out, or give another --out."
            )
        taken[results] = book


def _folded(path: Path) -> str:
    """Windows and macOS take names that differ in letter case for the same."""
    return str(path.resolve()).casefold()


def _attempt(
    run: Callable[[Path, ProgressMonitor], Report], book: Path, monitor: ProgressMonitor
) -> _Outcome:
    try:
        report = run(book, monitor)
    except KeyboardInterrupt:
        return _Outcome(book, INTERRUPTED, error="Interrupted.")
    except Exception as error:
        # Even a fault of our own in one workbook must not cost the others their runs.
        why = str(error) if isinstance(error, XlsimoptError) else f"{type(error).__name__}: {error}"
        say(f"Error: {why}", stderr=True)
        return _Outcome(book, BAD_INPUT, error=why)
    print_messages(report)
    return _Outcome(book, status_of(report), report, " ".join(report.texts("error")))


def _json_keys(outcome: _Outcome) -> dict[str, Any]:
    book, _, report, error = outcome
    usual = json_object(report) if report else {}
    return {"book": str(book), **usual, **({"error": error} if error else {})}


def _print(outcome: _Outcome) -> None:
    book, status, report, error = outcome
    word, lines = _STATUS_WORDS[status], (error or "").splitlines()
    if report:
        word += "" if report.data["feasible"] else ", not shown to be feasible"
        lines[:0] = [b.text for b in report.summary if isinstance(b, Text) and b.look == "lead"]
        lines += [f"Results: {report.data['output']}"] if report.data["output"] else []
    say(f"{book}: {word}", "bold")
    for line in lines:
        say(f"  {line}")
