"""From a workbook to its results. Every front calls this."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.result import Progress, Result
from xlsimopt._report.results_file import ResultsFile
from xlsimopt._report.wording import in_cell_units
from xlsimopt._simulation.experiment.journal import JournalError, remove_journal
from xlsimopt._simulation.responses.recalculated.response import RecalculatedResponse
from xlsimopt._simulation.responses.simulated import SimulatedResponse
from xlsimopt._study.planning.plan import Plan, make_plan
from xlsimopt._study.typed.from_flags import overridden
from xlsimopt._study.typed.from_sheet import read_study
from xlsimopt._study.typed.study import Study
from xlsimopt._tasks.risk.study import answer
from xlsimopt._workbook.output import check_copy, default_output, spare_name, write_or_rescue
from xlsimopt._workbook.reading.book import open_workbook


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    result: Result
    #: Where the results went; None if they are in no file.
    output: Path | None
    #: What was done to the copy besides adding sheets.
    notes: tuple[str, ...] = ()
    #: Why the results are not where, or what, they were meant to be.
    fault: str | None = None


def prepare(
    book: Path,
    overrides: Study | None = None,
    *,
    allow_code: bool = False,
    folder: Path | None = None,
) -> Plan:
    """The workbook's study, checked. Nothing is started, and none of its code is run."""
    contents, source = open_workbook(book, allow_code=allow_code, folder=folder)
    return make_plan(contents, overridden(read_study(contents), overrides or Study()), source)


@contextmanager
def running(plan: Plan) -> Iterator[None]:
    """Afterwards, end whatever was started to run the model."""
    try:
        yield
    finally:
        response = plan.response
        if isinstance(response, RecalculatedResponse):
            response.recalculator.close()
        elif isinstance(response, SimulatedResponse):
            response.simulator.close()


def solve(
    plan: Plan,
    *,
    progress: Callable[[Progress], None] | None = None,
    cancel: Callable[[], bool] | None = None,
) -> Outcome:
    """Optimise, for the command line, the ribbon and the worksheet functions alike."""
    with running(plan):
        if isinstance(plan.response, RecalculatedResponse):
            return _solve_recalculated(plan, plan.response, progress, cancel)
        return Outcome(plan, in_cell_units(plan, answer(plan, progress, cancel)), None)


def _solve_recalculated(
    plan: Plan,
    response: RecalculatedResponse,
    progress: Callable[[Progress], None] | None,
    cancel: Callable[[], bool] | None,
) -> Outcome:
    """One replication of the budget is kept for the engine's check that its first one repeats."""
    given = {"budget": plan.options["budget"]} if plan.options.get("budget") else {}
    less = {name: max(1, budget - 1) for name, budget in given.items()}
    result = answer(replace(plan, options=plan.options | less), progress, cancel)
    plan = with_late_warnings(plan)
    used = result.replications + response.recalculator.repeated
    result = replace(result, replications=used, settings=result.settings | given)
    return Outcome(plan, in_cell_units(plan, result), None)


def for_a_long_run(
    plan: Plan, journal: str | PathLike[str] | None, resume: bool, scheduler: str | None
) -> Plan:
    """The plan with the options that a workbook may not give, as they name a file or an address."""
    options = plan.options | {"scheduler": scheduler}
    if not plan.response.cheap:
        return replace(plan, options=options | {"journal": journal, "resume": resume})
    notice = "A compiled workbook keeps no journal. With the same seed, this is the same run."
    return replace(plan, options=options, notices=(*plan.notices, *[notice] * bool(resume)))


def with_late_warnings(plan: Plan) -> Plan:
    """The plan with what its engine noticed while it ran."""
    if not isinstance(plan.response, RecalculatedResponse):
        return plan
    return replace(plan, warnings=(*plan.warnings, *plan.response.recalculator.warnings()))


def run(
    book: Path,
    overrides: Study | None = None,
    *,
    out: Path | None = None,
    out_is_folder: bool = False,
    apply: bool = False,
    allow_code: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    cancel: Callable[[], bool] | None = None,
) -> Outcome:
    """Write a copy with the results. Once there is a result, no fault in saving it is raised."""
    plan = prepare(book, overrides, allow_code=allow_code)
    copy, out = copy_for(book, plan, out, apply=apply, out_is_folder=out_is_folder)
    journal = out.with_suffix(".journal")
    # In a batch, the workbooks that were not reached have no journal.
    plan = for_a_long_run(
        plan, journal, resume and (journal.exists() or not out_is_folder), scheduler
    )
    try:
        solved = solve(plan, progress=progress, cancel=cancel)
    except XlsimoptError as error:
        if plan.response.cheap or isinstance(error, JournalError) or not journal.exists():
            raise
        raise XlsimoptError(
            f"{error}\nThe finished replications are in {journal}. If the model needs no change, "
            "run it again with --resume."
        ) from error
    outcome = save(copy, solved, out)
    if plan.response.cheap:
        return outcome
    if outcome.fault or outcome.result._unfinished or (cancel and cancel()):
        return replace(outcome, notes=(*outcome.notes, "To go on, run it again with --resume."))
    remove_journal(journal)
    return outcome


def copy_for(
    book: Path, plan: Plan, out: Path | None, *, apply: bool, out_is_folder: bool = False
) -> tuple[ResultsFile, Path]:
    copy = ResultsFile(book, plan, apply=apply)
    usual = default_output(book, copy.extension)
    out = out / usual.name if out and out_is_folder else out or usual
    check_copy(out, book, copy.extension)
    return copy, out


def save(copy: ResultsFile, solved: Outcome, out: Path) -> Outcome:
    plan, result = solved.plan, solved.result
    notes: list[str] = []

    def build() -> bytes:
        content, notes[:] = copy.build(plan, result)
        return content

    written, fault = keep_safe(out, build, lambda: copy.report_alone(plan, result))
    return Outcome(plan, result, written, tuple(notes), fault)


def keep_safe(
    out: Path, in_copy: Callable[[], bytes], alone: Callable[[], bytes]
) -> tuple[Path | None, str | None]:
    """Write result sheets in a copy of the workbook, or else alone. Returns where, and the fault.

    A run may have taken hours, so nothing that goes wrong here may cost its result.
    """
    try:
        content, faults = in_copy(), []
    except Exception as error:
        faults = [f"The results could not be added to a copy of the workbook: {error}"]
        try:
            content, out = alone(), spare_name(out.with_suffix(".xlsx"))
        except Exception:
            return None, faults[0]
        faults.append("The result sheets are saved in a file of their own.")
    written, fault = write_or_rescue(out, content)
    return written, " ".join(filter(None, [*faults, fault])) or None
