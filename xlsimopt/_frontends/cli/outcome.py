"""A run's outcome in the terminal."""

from typing import Any

from xlsimopt._core.problem.variables import is_number
from xlsimopt._core.result import Result
from xlsimopt._frontends.cli.status import BAD_INPUT, DONE, INTERRUPTED
from xlsimopt._frontends.cli.terminal import print_table, say
from xlsimopt._report import wording
from xlsimopt._report.columns import columns_of
from xlsimopt._report.formats import spell_decision
from xlsimopt._study.planning.plan import Plan
from xlsimopt._tasks.run import Outcome
from xlsimopt._workbook.number_formats import decimals_for, spell_in

_MOST_ROWS = 30
_IN_JSON = ("risk", "tornado", "frontier", "robustness", "scenarios", "fits")


def status_of(outcome: Outcome) -> int:
    return BAD_INPUT if outcome.fault else INTERRUPTED if outcome.result.stopped else DONE


def print_cautions(outcome: Outcome) -> None:
    for alarm in wording.alarms(outcome.plan, outcome.result):
        say(f"Warning: {alarm}", "bold yellow", stderr=True)
    for notice in outcome.plan.notices:
        say(f"Note: {notice}", stderr=True)
    if outcome.fault:
        say(f"Error: {outcome.fault}", stderr=True)


def as_json(outcome: Outcome) -> dict[str, Any]:
    plan, result = outcome.plan, outcome.result
    return {
        "best": result.best,
        "estimate": result.estimate,
        "interval": result.interval,
        "feasible": result.feasible,
        "replications": result.replications,
        "method": result.method,
        "seed": result.seed,
        "guarantee": result.guarantee,
        "engine": plan.engine,
        "output": outcome.output and str(outcome.output),
        "stopped": result.stopped,
        **{
            name: result.tables[name].to_dict("records")
            for name in _IN_JSON
            if name in result.tables
        },
        "notes": [*plan.warnings, *result.notes, *plan.notices, *outcome.notes],
    }


def _print_frontier(plan: Plan, result: Result) -> None:
    columns = columns_of(result.tables["frontier"], result._layouts["frontier"], plan, result)
    shown = [columns[key] for key in ("limit", "estimate", "low", "high", "reached", "constraints")]
    texts = [
        [
            spell_in(c.source_format, x, decimals_for(c.values)) if is_number(x) else x or ""
            for x in c.values
        ]
        for c in shown
    ]
    print_table([column.header for column in shown], zip(*texts, strict=True), left=0)


def print_summary(outcome: Outcome) -> None:
    plan, result = outcome.plan, outcome.result
    # With no file to read the rest in, the terminal must hold every value.
    variables = plan.problem.variables[: _MOST_ROWS if outcome.output else None]
    rows = [
        (
            plan.variables[v.name].label,
            str(plan.variables[v.name].cell),
            spell_decision(plan, v, result.best[v.name]),
            spell_decision(plan, v, plan.variables[v.name].saved),
        )
        for v in variables
    ]
    print_table(("Decision", "Cell", "Best", "Present"), rows, left=2)
    if unseen := len(result.best) - len(rows):
        say(f"and {unseen:,} more in the results")
    say()
    if name := plan.design_name(result.best):
        say(f"Best of the listed designs: {name}.")
    say(wording.headline(plan, result), "bold")
    for line in (*wording.findings(plan, result), *outcome.notes):
        say(line)
    if plan.sweep:
        say()
        _print_frontier(plan, result)
    say()
    say(wording.circumstances(plan, result))
    if outcome.output:
        say(f"Results: {outcome.output}")
