"""xlsimopt run"""

import argparse
from pathlib import Path

from xlsimopt._frontends.cli.batch import expand, run_all
from xlsimopt._frontends.cli.flags import add_optimising_flags, add_study_flags, study_from
from xlsimopt._frontends.cli.progress import Watch
from xlsimopt._frontends.cli.status import status_of
from xlsimopt._report.model import Report
from xlsimopt._report.render.terminal import print_report
from xlsimopt._tasks.run import run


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
    overrides, books = study_from(arguments), expand(arguments.books)
    several = len(books) > 1 or books != arguments.books

    def run_one(book: Path, watch: Watch) -> Report:
        with watch.active():
            return run(
                book,
                overrides,
                out=arguments.out,
                out_is_folder=several,
                apply=arguments.apply,
                allow_code=arguments.allow_code,
                resume=arguments.resume,
                scheduler=arguments.scheduler,
                progress=watch.update,
                cancel=lambda: watch.stop_requested,
            )

    if several:
        return run_all(books, arguments.out, run_one, json=arguments.json)
    report = run_one(books[0], Watch())
    print_report(report, as_json=arguments.json)
    return status_of(report)
