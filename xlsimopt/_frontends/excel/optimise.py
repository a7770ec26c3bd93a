"""The ribbon's Optimise button, and those of the single methods."""

from pathlib import Path

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.result import Progress
from xlsimopt._formula.address import Cell
from xlsimopt._frontends.excel.documents import free_path
from xlsimopt._frontends.excel.open_workbook import Live, Snapshot
from xlsimopt._frontends.excel.sheets import Tabs, put_results, require_open_structure
from xlsimopt._report import wording
from xlsimopt._report.formats import spell_decision
from xlsimopt._report.render import SELECTION, render
from xlsimopt._report.results_file import ResultsFile, in_use_note, sheet_names
from xlsimopt._report.selection_sheet import Circumstances
from xlsimopt._simulation.experiment.journal import JournalMismatch, remove_journal
from xlsimopt._study.planning.plan import Plan
from xlsimopt._study.typed.from_sheet import read_study
from xlsimopt._study.typed.settings import METHOD
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.run import Outcome, for_a_long_run, prepare, save, solve

_MOST_LISTED = 10
_CHANGED = (
    "The workbook or the method has changed since the earlier run, even if only by a new sheet. "
    "Discard that run and start a new one? To keep it, press No and undo the change."
)


def optimise(live: Live) -> str | None:
    method = live.job.detail
    overrides = Study(settings={METHOD: Entry(method, "The button")} if method else {})
    with live.job.turn():
        snapshot = live.snapshot()
    require_open_structure(snapshot)
    study = read_study(snapshot.book)
    if study.objective is None or not (study.variables or study.designs):
        raise XlsimoptError(
            "The study needs variables and an objective. Select the decision cells and press Add "
            "Variables; then select the result and press Set Objective."
        )

    def prepared(allow_code: bool) -> Plan:
        # Only an outside simulator needs the folder, and that is code.
        folder = live.job.books_folder() if allow_code else None
        return prepare(snapshot.path, overrides, allow_code=allow_code, folder=folder)

    plan = live.with_consent(prepared)
    if plan is None:
        return None
    with live.reporting():
        outcome = _solve(live, plan) if plan.response.cheap else _solve_with_journal(live, plan)
    if outcome is None:
        return None
    # Stop asks for an answer now. Whatever else cut the run short may be put right.
    may_go_on = outcome.result._unfinished and not live.job.stop_requested()
    try:
        with live.job.turn():
            notes = _write_report(live, outcome)
    except Exception as error:
        # A run may have taken hours, and the workbook may have been closed since.
        saved = _rescue(live, snapshot, outcome)
        may_go_on |= saved.output is None
        notes = [
            f"The results could not be put in the workbook: {error}",
            f"They are in {saved.output}." if saved.output else str(saved.fault),
        ]
    if not plan.response.cheap:
        if may_go_on:
            notes.append("To go on with this run, press the same button again.")
        else:
            remove_journal(live.job.journal)
    return _summary(outcome, notes)


def _solve(live: Live, plan: Plan, *, journal: Path | None = None, resume: bool = False) -> Outcome:
    def report(progress: Progress) -> None:
        best = "" if progress.estimate is None else f", best so far {progress.estimate:,.6g}"
        live.report(f"{progress.replications:,} replications{best}")

    plan = for_a_long_run(plan, journal, resume, scheduler=None)
    return solve(plan, progress=report, cancel=live.job.stop_requested)


def _solve_with_journal(live: Live, plan: Plan) -> Outcome | None:
    """None if the user would rather keep an earlier run that cannot be resumed as things are."""
    journal = live.job.journal
    question = f"An earlier run on {live.job.book} has not finished. Go on from where it got to?"
    if journal.exists() and live.agrees(question):
        try:
            return _solve(live, plan, journal=journal, resume=True)
        except JournalMismatch:
            if not live.agrees(_CHANGED):
                return None
    remove_journal(journal)
    return _solve(live, plan, journal=journal)


def _write_report(live: Live, outcome: Outcome) -> list[str]:
    tabs = Tabs(live.snapshot())
    # Only Selection can be refilled, since another sheet's chart cannot move without its sheet.
    kept = tabs.in_use - {tabs.name_for("Selection")}
    names = sheet_names(outcome.result, tabs.others | kept)
    notes = [in_use_note(name, kept=name in kept) for name in sorted(tabs.in_use)]
    rendered = render(outcome.plan, outcome.result, names, Circumstances(live.book.name, notes))
    put_results(live, rendered, tabs)
    with live.quiet():
        for name in sorted(tabs.results - tabs.in_use - set(names.values())):
            live.book.sheets[name].delete()
    live.show(Cell(names[SELECTION], 1, 1))
    return notes


def _rescue(live: Live, snapshot: Snapshot, outcome: Outcome) -> Outcome:
    copy = ResultsFile(snapshot.path, outcome.plan, apply=False, name=live.job.book)
    stem = live.job.book.rpartition(".")[0] or live.job.book
    return save(copy, outcome, free_path(f"{stem}.results{copy.extension}"))


def _summary(outcome: Outcome, notes: list[str]) -> str:
    plan, result = outcome.plan, outcome.result
    decisions = [
        f"{plan.variables[v.name].label}: {spell_decision(plan, v, result.best[v.name])}"
        for v in plan.problem.variables[:_MOST_LISTED]
    ]
    if unseen := len(result.best) - len(decisions):
        decisions.append(f"and {unseen:,} more")
    paragraphs = [
        [*wording.alarms(plan, result), *notes],
        decisions,
        [wording.headline(plan, result), *wording.findings(plan, result)],
        [wording.circumstances(plan, result), *plan.notices],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
