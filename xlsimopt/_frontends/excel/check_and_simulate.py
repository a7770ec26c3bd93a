"""The ribbon's Check and Simulate buttons."""

from contextlib import suppress
from dataclasses import replace

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.stats.statistic import Statistic
from xlsimopt._core.streams import choose_seed
from xlsimopt._formula.address import Cell
from xlsimopt._frontends.excel.live_workbook import LiveWorkbook, selected_cells
from xlsimopt._frontends.excel.sheets import Tabs, put_report, require_open_structure
from xlsimopt._report.model import Report
from xlsimopt._study.typed.from_sheet import read_study
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.settings import read_settings
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.check import check
from xlsimopt._tasks.risk.summaries import Findings, Output, cells_to_simulate, outputs_of
from xlsimopt._tasks.simulate import simulate
from xlsimopt._workbook.reading.source import Source

_REPLICATIONS = 10_000


def simulate_outputs(live: LiveWorkbook) -> None:
    with live.job.editing_lock():
        snapshot = live.snapshot()
    require_open_structure(snapshot)
    study, lookup = read_study(snapshot.book), Lookup(snapshot.book)
    outputs = _outputs(live, lookup, study)
    seed = choose_seed(read_settings(study.settings, lookup)[0].seed)

    def go_on(done: int) -> bool:
        live.report(f"{done:,} of {_REPLICATIONS:,} replications")
        return not live.job.stop_requested()

    with live.reporting():
        drawn = live.with_consent(
            lambda allow: simulate(
                lookup.engine,
                Source(snapshot.path.read_bytes(), allow),
                cells_to_simulate(outputs),
                {},
                _REPLICATIONS,
                seed,
                Study(),
                go_on,
            ),
        )
    if drawn is None:
        return
    _show(live, Findings(drawn, outputs).report(with_profiles=True))


def check_model(live: LiveWorkbook) -> None:
    with live.job.editing_lock():
        snapshot = live.snapshot()
    outputs = []
    with suppress(XlsimoptError):
        if read_study(snapshot.book).objective is None:
            cells = selected_cells(live, snapshot.book, "")
            outputs = [str(cell) for cell in cells if snapshot.book.formula(cell)]
    with live.reporting():
        report = check(snapshot.path, outputs=outputs, name=live.job.book)
    _show(live, report)
    if fault := report.data["problem"]:
        raise XlsimoptError(fault)


def _show(live: LiveWorkbook, report: Report) -> None:
    with live.job.editing_lock():
        names = put_report(live, report, Tabs(live.snapshot()))
    live.show(Cell(names[0], 1, 1))


def _outputs(live: LiveWorkbook, lookup: Lookup, study: Study) -> list[Output]:
    """The study's cells and statistics, and any selected formulas."""
    outputs = []
    for row in filter(None, (study.objective, *study.constraints)):
        with suppress(XlsimoptError):
            for one in outputs_of(row.cell, lookup, study, row.statistic):
                outputs += [replace(one, name=one.statistic.output, statistic=Statistic("")), one]
    with suppress(XlsimoptError):
        for cell in filter(lookup.book.formula, selected_cells(live, lookup.book, "")):
            outputs += outputs_of(Entry(str(cell)), lookup, study)
    if not outputs:
        raise XlsimoptError("First select the formulas to simulate, or set an objective.")
    return outputs
