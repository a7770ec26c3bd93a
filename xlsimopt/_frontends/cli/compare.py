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
from xlsimopt._frontends.cli.progress import Watch
from xlsimopt._frontends.cli.status import BAD_INPUT, DONE, INTERRUPTED
from xlsimopt._frontends.cli.terminal import print_json, print_table, say
from xlsimopt._methods.registry import all_options, method_names
from xlsimopt._report.comparison_sheet import EXPLANATION, ComparisonReport
from xlsimopt._report.results_file import ResultsFile
from xlsimopt._study.planning.plan import Plan
from xlsimopt._study.typed.settings import METHOD
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.compare.methods import CompareOptions, Standings, compare, options_taken
from xlsimopt._tasks.run import keep_safe, prepare, running, with_late_warnings
from xlsimopt._workbook.number_formats import decimals_for, spell_in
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
    watch = Watch()
    with watch.active():
        plan = prepare(arguments.book, _study(arguments, methods), allow_code=arguments.allow_code)
        out = _output(arguments, plan)
        with running(plan):
            standings = compare(
                plan.problem,
                methods,
                how,
                plan.options,
                progress=watch.update,
                cancel=lambda: watch.stop_requested,
            )
            report = _report(with_late_warnings(plan), standings)
        written, fault = keep_safe(out, lambda: report.added_to(plan.content), report.alone)
    (_print_json if arguments.json else _print_summary)(report, standings, written)
    for alarm in report.alarms:
        say(f"Warning: {alarm}", "bold yellow", stderr=True)
    if fault:
        say(f"Error: {fault}", stderr=True)
        return BAD_INPUT
    return INTERRUPTED if standings.stopped else DONE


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


def _output(arguments: argparse.Namespace, plan: Plan) -> Path:
    book: Path = arguments.book
    extension = ResultsFile(book, plan, apply=False).extension
    out: Path = arguments.out or book.with_name(f"{book.stem}.comparison{extension}")
    check_copy(out, book, extension)
    return out


def _report(plan: Plan, standings: Standings) -> ComparisonReport:
    worst = ", in its worst scenario," if plan.problem.scenarios else ""
    procedure = (
        "Runs of each method: {seeds}, from seed {seed}, with a budget of {budget:,}. Every answer "
        "was scored{worst} on the same {scoring:,} fresh replications."
    ).format(worst=worst, **standings.settings)
    alarms = ["The comparison was stopped early. These are the runs so far."] * standings.stopped
    notes = [f"{method} was left out. {why}" for method, why in standings.left_out.items()]
    for method in standings.methods["method"]:
        own = options_taken(method, plan.options).items()
        if given := [f"{k} = {v}" for k, v in own if k not in standings.settings]:
            notes.append(f"{method} ran with {'; '.join(given)}.")
    return ComparisonReport(
        plan,
        standings.methods,
        standings.runs,
        standings.conclusion,
        procedure,
        [*alarms, *plan.warnings],
        [*notes, *plan.notices],
    )


def _print_json(report: ComparisonReport, standings: Standings, written: Path | None) -> None:
    print_json(
        {
            "conclusion": standings.conclusion,
            "methods": standings.methods.to_dict("records"),
            "runs": standings.runs.to_dict("records"),
            "left_out": standings.left_out,
            **standings.settings,
            "engine": report.plan.engine,
            "output": written and str(written),
            "stopped": standings.stopped,
            "notes": [*report.alarms, *report.notes],
        }
    )


def _print_summary(report: ComparisonReport, standings: Standings, written: Path | None) -> None:
    code, limited = report.plan.objective.number_format, bool(report.plan.problem.constraints)
    decimals = decimals_for(standings.methods["mean"], report.resolution)
    rows = [
        (
            row["method"],
            row["verdict"],
            *(spell_in(code, row[key], decimals) for key in ("mean", "worst", "behind", "margin")),
            *(str(row[key]) for key in ("met", "unclear", "violated") if limited),
        )
        for row in standings.methods.to_dict("records")
    ]
    counts = ("Met", "Too close", "Not met") if limited else ()
    print_table(
        ("Method", "Verdict", "Mean score", "Worst run", "Behind", "±", *counts), rows, left=2
    )
    say()
    say(report.conclusion, "bold")
    for line in (*report.notes, "", f"{report.procedure} {EXPLANATION}"):
        say(line)
    if written:
        say(f"Results: {written}")
