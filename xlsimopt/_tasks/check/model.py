"""The part of a check that is about the outputs: what they depend on, the engine and its speed."""

import time
from collections.abc import Sequence

import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.definition import Constraint
from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.functions.add_ins.outputs import OUTPUT_MARKER
from xlsimopt._formula.program import Program
from xlsimopt._formula.refusal import Refused
from xlsimopt._report.formats import spell_constraint
from xlsimopt._simulation.responses.cells import CellResponse
from xlsimopt._simulation.responses.choice import WorkbookResponse, make_response
from xlsimopt._simulation.responses.recalculated.response import RecalculatedResponse
from xlsimopt._simulation.responses.simulated import SimulatedResponse
from xlsimopt._study.planning.plan import Plan, make_plan
from xlsimopt._study.planning.reading_notes import reading_notices
from xlsimopt._study.typed.from_add_ins import completed
from xlsimopt._study.typed.from_flags import overridden
from xlsimopt._study.typed.from_sheet import read_study
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.statistics import split_statistic
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._study.typed.vocabulary import WORKINGS
from xlsimopt._tasks.check.report import Report, counted, listed
from xlsimopt._workbook.reading.source import Source

_STUDY, _DEPENDS, _ENGINE = "Study", "What the response depends on", "Engine"
_TRIAL_SECONDS = 0.15
_MOST_ROWS = 65_536


def describe(
    report: Report, engine: Engine, source: Source, overrides: Study, outputs: Sequence[str]
) -> None:
    report.facts |= {"engine": None, "replications_per_second": None}
    try:
        response = _response(report, engine, source, overrides, outputs)
        if isinstance(response, RecalculatedResponse):
            _recalculated(report, response)
        elif isinstance(response, SimulatedResponse):
            report.facts["engine"] = "outside"
            report.add(
                _ENGINE, "outside", f"the simulator {response.simulator}, which is not run here."
            )
        elif response:
            _compiled(report, engine, response.program)
    except XlsimoptError as error:
        report.fault = str(error)
        report.add("Problem", "", report.fault)


def _response(
    report: Report, engine: Engine, source: Source, overrides: Study, given: Sequence[str]
) -> WorkbookResponse | SimulatedResponse | None:
    book, lookup = engine.book, Lookup(engine.book, engine)
    study = Study() if given else overridden(read_study(book), overrides)
    whole = study
    if not given:
        try:
            whole = completed(book, study)
        except XlsimoptError as error:
            report.add(_STUDY, "Incomplete", str(error))
    if whole.objective and (whole.variables or whole.designs):
        plan = make_plan(book, study, source)
        goal = "Maximise" if plan.problem.sense == "max" else "Minimise"
        report.add(_STUDY, goal, f"{plan.objective.cell} ({plan.objective.label})")
        report.add(_STUDY, "Variables", listed(shown.cell for shown in plan.variables.values()))
        limits = [_spelt(plan, each) for each in plan.problem.constraints]
        report.add_some(_STUDY, [("Constraint", limit) for limit in limits])
        report.add_some(_STUDY, [("Warning", warning) for warning in plan.warnings])
        is_compiled = plan.engine == "compiled"
        report.add_some(_STUDY, [("Note", notice) for notice in plan.notices if is_compiled])
        return plan.response
    entries = [Entry(text, f"--output {text}") for text in given]
    entries += [study.objective.cell] if study.objective else []
    entries = [split_statistic(entry, Entry(), lookup)[0] for entry in entries]
    cells = [cell for entry in entries for cell in lookup.reference(entry).cells.values()]
    rows = (study if study.variables else overrides).variables
    varied = [cell for row in rows for cell in lookup.reference(row.cell).cells.values()]
    if not cells and (marked := book.formulas_with(OUTPUT_MARKER)):
        report.add(_STUDY, "", "There is none, so the cells that an add-in marks are the outputs.")
        cells = _usable(report, engine, marked, varied)
    report.add_some(_STUDY, [("Note", notice) for notice in study.notices])
    if not cells:
        report.add(
            _STUDY, "", "There is no objective. Fill in a SimOpt sheet, or give --output CELL."
        )
        return None
    report.add(_STUDY, "Outputs", listed(cells))
    inputs, outputs = ({str(cell): cell for cell in some} for some in (varied, cells))
    response = make_response(source, engine, inputs, outputs, varied)
    if isinstance(response, CellResponse):
        report.add_some(_STUDY, [("Note", notice) for notice in reading_notices(response.program)])
    return response


def _spelt(plan: Plan, constraint: Constraint) -> str:
    """By its cell, unless that is one of the workings made for Solver's model."""
    is_ours = plan.outputs[constraint.output].cell.sheet == WORKINGS
    return spell_constraint(plan, constraint) if is_ours else str(constraint)


def _usable(report: Report, engine: Engine, marked: list[Cell], varied: list[Cell]) -> list[Cell]:
    refusals = {}
    for cell in marked:
        try:
            engine.compile([cell], varied)
        except Refused as refusal:
            refusals[cell] = refusal
    if refusals:
        report.add(_STUDY, "Marked, but not compiled", listed(refusals))
        report.add(_STUDY, "For example", str(next(iter(refusals.values()))))
    return [cell for cell in marked if cell not in refusals]


def _compiled(report: Report, engine: Engine, program: Program) -> None:
    decisions = frozenset[Cell]().union(*(each.inputs for each in program.dependences))
    random = {site.cell for site in program.sites}
    tables = sorted({str(site.table) for site in program.sites if site.table})
    formulas = program.compiler.compiled
    report.facts |= {
        "engine": "compiled",
        "depends_on": {
            "decisions": list(map(str, sorted(decisions))),
            "random_cells": list(map(str, sorted(random))),
        },
    }
    report.add(_DEPENDS, "Decisions", listed(decisions) or "none")
    report.add(_DEPENDS, "Random cells", listed(random) or "none, so every replication is the same")
    report.add_some(_DEPENDS, [("Data table", table) for table in tables])
    report.add(_DEPENDS, counted(len(formulas), "formula"), listed(formulas) or "none")
    report.add(_ENGINE, "compiled", "every formula that the response depends on compiles.")
    speed = report.facts["replications_per_second"] = _speed(engine, program, decisions)
    rounded = f"{float(f'{speed:.2g}'):,.{int(speed < 10) * 2}f}"
    report.add(_ENGINE, "Speed", f"about {rounded} replications a second here, in large batches.")


def _speed(engine: Engine, program: Program, decisions: frozenset[Cell]) -> float:
    """From ever larger batches at the workbook's present values, each after one to warm up."""
    saved = {cell: engine.book.saved(cell) for cell in decisions}
    present = {cell: np.array([0.0 if x is None else x]) for cell, x in saved.items()}
    rows = 1
    while True:
        inputs = {cell: np.repeat(value, rows) for cell, value in present.items()}
        for _ in range(2):
            start = time.perf_counter()
            program.run(inputs, Draws.run(0, 0, rows))
            spent = time.perf_counter() - start
        if spent > _TRIAL_SECONDS or rows >= _MOST_ROWS:
            return rows / spent
        rows *= 16 if spent < _TRIAL_SECONDS / 8 else 4


def _recalculated(report: Report, response: RecalculatedResponse) -> None:
    recalculator = response.recalculator
    survey = recalculator.main.survey
    random = [cell for cell in survey.needed if survey.draws(cell)]
    report.facts["engine"] = recalculator.launcher.engine
    report.add(_DEPENDS, "Random cells", listed(random) or "none in formulas")
    report.add(_DEPENDS, counted(len(survey.needed), "formula"), listed(survey.needed) or "none")
    report.add(
        _ENGINE,
        recalculator.launcher.engine,
        recalculator.reason.replace("recalculated", "recalculates", 1),
    )
    report.add_some(_ENGINE, [("Warning", warning) for warning in survey.warnings])
    if recalculator.main.runs_code:
        report.add(_ENGINE, "Code", "the workbook's VBA must run, which needs your consent.")
    report.add(
        _ENGINE,
        "Speed",
        "one recalculation of the workbook for each replication, as long as F9 takes. It is not "
        "timed here, since a check starts nothing.",
    )
