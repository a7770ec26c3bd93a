"""The Selection sheet: the answer, how sure it is, and how to get it again."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from openpyxl import Workbook

from xlsimopt._core.about import installed_version
from xlsimopt._core.problem.variables import Continuous, Variable
from xlsimopt._core.result import Result
from xlsimopt._report import wording
from xlsimopt._report.formats import (
    interval_resolution,
    spell_as,
    spell_constraint,
    spell_domain,
    variable_format,
)
from xlsimopt._study.planning.labels import Shown
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.layout.page import Page, Value
from xlsimopt._workbook.layout.styles import GREEN
from xlsimopt._workbook.number_formats import difference_format, fitted_format, spell

FIRST_DECISION_ROW = 5

_WIDTHS = [32, 16, 14, 14, 14, 22]
_INTERVAL = ("95% low", "95% high")
_ON_PROGRESS = (
    "The blue line is the method's own estimate of whichever decision led. It is rough at first, "
    "and flatters a lucky leader, so it can get worse as it gets surer. "
    "Go by the green point, which is the estimate above."
)


@dataclass(frozen=True)
class Circumstances:
    """What the sheet says of a run beyond its plan and result."""

    workbook: str
    notes: Sequence[str] = ()


def draw_selection(
    workbook: Workbook, name: str, plan: Plan, result: Result, about: Circumstances, chart: Any
) -> None:
    page = Page(workbook, name, _WIDTHS, tab=GREEN)
    page.paragraph(wording.title(plan, result), "title")
    page.paragraph(wording.headline(plan, result))
    # One row whatever there is to say, so that formulas that refer to the answer keep finding it.
    alarms = wording.alarms(plan, result)
    page.paragraph(" ".join(alarms), "warning" if alarms else "caption")
    _decisions(page, plan, result)
    _objective(page, plan, result)
    if robustness := wording.robustness(plan, result):
        page.paragraph(robustness)
    if result._constraints:
        _constraints(page, plan, result)
    page.heading("How sure this is")
    if not result.guarantee and not any("guarantee" in note for note in result.notes):
        page.paragraph("There is no guarantee that this decision is the best.")
    if assurance := wording.assurance(result):
        page.paragraph(assurance)
    for note in wording.notes(result):
        page.paragraph(f"• {note}")
    if chart is not None:
        page.skip()
        page.place(chart, page.leave_room_for_chart(), len(_WIDTHS))
        page.paragraph(_ON_PROGRESS, "caption")
    _settings(page, plan, result, about)
    page.finish()


def _header(page: Page, first: str, numbers: Sequence[str], last: str) -> None:
    middle = [Value(text, "header", align="right") for text in numbers]
    end = Value(last, "header", span=4 - len(numbers), align="center")
    page.row([Value(first, "header"), Value("Cell", "header"), *middle, end])


def _look(result: Result) -> str:
    """Green would recommend an answer that breaks a constraint."""
    return "strong" if wording.breaks_a_constraint(result) else "answer"


def _decisions(page: Page, plan: Plan, result: Result) -> None:
    _header(page, "Decision", ("Best value", "Present value"), "Searched")
    codes = _decision_formats(plan, result)
    for variable in plan.problem.variables:
        shown, code = plan.variables[variable.name], codes[variable.name]
        present = shown.saved if isinstance(shown.saved, float | bool) else spell(shown.saved)
        domain = "the listed designs" if plan.problem.designs else spell_domain(shown, variable)
        page.row(
            [
                Value(shown.label),
                Value(str(shown.cell), "quiet"),
                Value(result.best[variable.name], _look(result), code, align="right"),
                Value(present, "body", code, align="right"),
                Value(domain, "quiet", span=2, align="center"),
            ]
        )
    if plan.problem.designs:
        name = plan.design_name(result.best)
        named = f"{name}: the best" if name else "The best"
        page.paragraph(f"{named} of the {len(plan.problem.designs):,} listed designs.")


def _decision_formats(plan: Plan, result: Result) -> dict[str, str]:
    """Variables with one format and one range get the same decimals, so that they line up."""
    alike: defaultdict[object, list[Variable]] = defaultdict(list)
    for variable in plan.problem.variables:
        source = plan.variables[variable.name].number_format
        span = (variable.low, variable.high) if isinstance(variable, Continuous) else variable.name
        alike[source, span].append(variable)
    codes: dict[str, str] = {}
    for group in alike.values():
        values = [x for v in group for x in (result.best[v.name], plan.variables[v.name].saved)]
        codes |= dict.fromkeys((v.name for v in group), variable_format(plan, group[0], values))
    return codes


def _estimate_row(
    page: Page,
    label: str,
    shown: Shown | None,
    numbers: Sequence[float],
    code: str,
    look: str,
    remark: Value,
) -> None:
    page.row(
        [
            Value(label),
            Value(shown and str(shown.cell), "quiet"),
            Value(numbers[0], look, code),
            *(Value(number, "body", code) for number in numbers[1:]),
            remark,
        ]
    )


def _objective(page: Page, plan: Plan, result: Result) -> None:
    page.skip()
    objective, present = plan.objective, result._present
    worst = result._worst_scenario
    headers = "Estimate" if objective.of else "Mean", *_INTERVAL
    _header(page, objective.label, headers, "" if worst is None else "Worst scenario")
    best = [result.estimate, *result.interval]
    before = [present.estimate, *present.interval] if present else []
    code = fitted_format(
        objective.number_format, best + before, interval_resolution(result.interval)
    )
    scenario = Value(worst, align="center")
    _estimate_row(page, "With the best values", objective, best, code, _look(result), scenario)
    if present is not None:
        _estimate_row(page, "With the present values", objective, before, code, "body", Value())
    if present is not None and (comparison := wording.comparison(plan, result)):
        gain = [present.gain, *present.gain_interval]
        units = difference_format(objective.number_format)
        code = fitted_format(units, gain, interval_resolution(present.gain_interval))
        _estimate_row(page, "Improvement", None, gain, code, "body", Value())
        page.paragraph(comparison)


def _constraints(page: Page, plan: Plan, result: Result) -> None:
    page.skip()
    means = all(
        one.rule is None and not plan.outputs[one.output].of for one in plan.problem.constraints
    )
    _header(page, "Constraint", ("Mean" if means else "Estimate", *_INTERVAL), "Verdict")
    for found in result._constraints:
        shown = plan.outputs[found.constraint.output]
        numbers = [found.estimate, *found.interval]
        code = fitted_format(shown.number_format, numbers, interval_resolution(found.interval))
        if found.constraint.rule is not None:
            numbers[1:] = math.nan, math.nan
        label = spell_constraint(plan, found.constraint)
        look = "body" if found.verdict == "met" else "warning"
        verdict = Value(wording.VERDICTS[found.verdict], look, align="center")
        _estimate_row(page, label, shown, numbers, code, "body", verdict)


def _settings(page: Page, plan: Plan, result: Result, about: Circumstances) -> None:
    page.heading("This run")
    facts = {
        "Workbook": about.workbook,
        "Method": result.method,
        "Replications used": spell(result.replications),
        "Seed": str(result.seed),
        "Engine": f"{plan.engine}, xlsimopt {installed_version()}",
    }
    if plan.randomness.sampling.stratified:
        facts["Sampling"] = plan.randomness.sampling.scheme
    # Scenarios from data have a sheet of their own.
    listed = None if plan.from_data.inputs else plan.problem.scenarios
    for scenario, inputs in (listed or {}).items():
        cells = ((plan.scenario_inputs[key], value) for key, value in inputs.items())
        values = (f"{shown.label} = {spell_as(shown, value)}" for shown, value in cells)
        facts[f"Scenario: {scenario}"] = "; ".join(values)
    facts["Settings"] = "; ".join(
        f"{name} = {_setting(value)}"
        for name, value in result.settings.items()
        if name not in ("seed", "method") and value is not None
    )
    for label, fact in facts.items():
        page.row([Value(label, "quiet"), Value(fact, span=len(_WIDTHS) - 1)])
    for note in (*plan.notices, *about.notes):
        page.paragraph(f"• {note}")


def _setting(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else spell(value)
