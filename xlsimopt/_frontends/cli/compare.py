"""xlsimopt compare"""

import argparse
from dataclasses import replace
from pathlib import Path

from xlsimopt._core.errors import XlsimoptError, suggest
from xlsimopt._core.options import build, options_of
from xlsimopt._frontends.cli.flags import (
    BOOK_HELP,
    add_optimising_flags,
    add_study_flags,
    study_from,
    whole_number,
)
from xlsimopt._frontends.cli.progress import ProgressMonitor
from xlsimopt._frontends.cli.status import status_of
from xlsimopt._methods.registry import all_options, method_names
from xlsimopt._report.render.terminal import print_report
from xlsimopt._report.results_file import ResultsFile
from xlsimopt._study.typed.settings import METHOD
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.compare import CompareOptions, compare_on, options_taken
from xlsimopt._tasks.run import prepare
from xlsimopt._workbook.output import check_copy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s BOOK --methods M,M,... [options]"
    parser.add_argument("book", type=Path, metavar="BOOK", help=BOOK_HELP)
    group = parser.add_argument_group("the comparison")
    group.add_argument(
        "--methods",
        nargs="+",
        action="extend",
        required=True,
        metavar="M",
        help="Two or more of those listed below, with commas or spaces.",
    )
    for name, option in options_of(CompareOptions).items():
        group.add_argument(f"--{name}", type=whole_number, metavar="N", help=option.help)
    group.add_argument("--out", type=Path, metavar="FILE", help="By default BOOK.comparison.xlsx.")
    group.add_argument("--json", action="store_true", help="Print the result as one JSON object.")
    add_study_flags(parser)
    add_optimising_flags(parser)


def execute(arguments: argparse.Namespace) -> int:
    methods, how = _methods(arguments), build(CompareOptions, vars(arguments))
    monitor = ProgressMonitor()
    with monitor.active():
        plan = prepare(arguments.book, _study(arguments, methods), allow_code=arguments.allow_code)
        book, copy = arguments.book, ResultsFile(arguments.book, plan.content)
        out = arguments.out or book.with_name(f"{book.stem}.comparison{copy.extension}")
        check_copy(out, book, copy.extension)
        report = compare_on(plan, methods, how, monitor.update, lambda: monitor.stop_requested)
        report = copy.save(report, out)
    print_report(report, as_json=arguments.json)
    return status_of(report)


def _methods(arguments: argparse.Namespace) -> list[str]:
    words = " ".join(arguments.methods).lower().replace("_", "-").replace(",", " ").split()
    for word in words:
        if word not in method_names():
            raise XlsimoptError(f"There is no method '{word}'. {suggest(word, method_names())}")
    if len(set(words)) < 2:
        raise XlsimoptError("A comparison takes two methods or more, as in --methods auto,piz.")
    return list(dict.fromkeys(words))


def _study(arguments: argparse.Namespace, methods: list[str]) -> Study:
    study = study_from(arguments)
    for name, entry in study.settings.items():
        if name in all_options() and not any(options_taken(m, {name: entry}) for m in methods):
            raise XlsimoptError(f"None of these methods has the option {name}. Leave it out.")
    # With auto, every option is read and checked, whichever method the sheet names.
    return replace(study, settings={**study.settings, METHOD: Entry("auto", "--methods")})
