"""The ribbon's Check and Simulate buttons."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.statistic import Statistic
from xlsimopt._core.streams import choose_seed
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._frontends.excel.open_workbook import Live
from xlsimopt._frontends.excel.selected_cells import selected_cells
from xlsimopt._frontends.excel.sheets import Tabs, put_results, require_open_structure
from xlsimopt._report.findings_sheet import draw_findings
from xlsimopt._study.typed.from_sheet import read_study
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.settings import read_settings
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.check import check
from xlsimopt._tasks.risk.simulated import Findings, Output, cells_to_simulate, outputs_of
from xlsimopt._tasks.simulate import simulate
from xlsimopt._workbook.layout.page import blank_workbook
from xlsimopt._workbook.reading.source import Source

_REPLICATIONS = 10_000


def simulate_outputs(live: Live) -> None:
    with live.job.turn():
        snapshot = live.snapshot()
    require_open_structure(snapshot)
    book, engine = snapshot.book, Engine(snapshot.book)
    study = read_study(book)
    outputs = _outputs(live, Lookup(book, engine), study)
    seed = choose_seed(read_settings(study.settings, Lookup(book, engine))[1].get("seed"))

    def go_on(done: int) -> bool:
        live.report(f"{done:,} of {_REPLICATIONS:,} replications")
        return not live.job.stop_requested()

    with live.reporting():
        drawn = live.with_consent(
            lambda allow: simulate(
                engine,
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
    findings = Findings(drawn, outputs)
    with live.job.turn():
        tabs = Tabs(live.snapshot())
        # A sheet that is referred to can be refilled, but not with its charts.
        rendered = findings.render(tabs.others | (tabs.in_use - {tabs.name_for("Simulation")}))
        put_results(live, rendered, tabs)
    live.show(Cell(rendered.sheetnames[0], 1, 1))


def check_model(live: Live) -> None:
    with live.job.turn():
        snapshot = live.snapshot()
    outputs = []
    with suppress(XlsimoptError):
        if read_study(snapshot.book).objective is None:
            cells = selected_cells(live, snapshot.book, "")
            outputs = [str(cell) for cell in cells if snapshot.book.formula(cell)]
    with live.reporting():
        report = check(snapshot.path, outputs=outputs)
    report.title = f"Check of {live.job.book}"
    _write_sheet(live, "Check", lambda into, name: draw_findings(into, name, report.rows()))
    if report.fault:
        raise XlsimoptError(report.fault)


def _write_sheet(live: Live, title: str, draw: Callable[..., None]) -> None:
    """Put in one result sheet, which `draw(workbook, name)` renders, and show it."""
    with live.job.turn():
        tabs, rendered = Tabs(live.snapshot()), blank_workbook()
        name = tabs.name_for(title)
        draw(rendered, name)
        put_results(live, rendered, tabs)
    live.show(Cell(name, 1, 1))


def _outputs(live: Live, lookup: Lookup, study: Study) -> list[Output]:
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
