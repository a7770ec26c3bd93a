"""The sentences that the Selection sheet, the terminal and the ribbon's dialogs share."""

import math
import re
from dataclasses import replace

from xlsimopt._core.problem.variables import Choice
from xlsimopt._core.result import Result, set_apart
from xlsimopt._report.formats import (
    difference,
    spell_as,
    spell_constraint,
    spell_decision,
    spell_estimate,
)
from xlsimopt._study.planning.plan import Plan
from xlsimopt._workbook.number_formats import is_date, replications

VERDICTS = {"met": "met", "unclear": "too close to call", "violated": "not met"}

_NUMBER = r"\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]\d+)?"
_AMOUNT = re.compile(
    rf"(?<=within ){_NUMBER}(?= of the best)|(?<= by ){_NUMBER}(?= or more)"
    rf"|(?<=more than ){_NUMBER}(?= behind)|(?<=narrowed to ){_NUMBER}"
)
_MOST_NAMED = 3


def in_cell_units(plan: Plan, result: Result) -> Result:
    """The methods know no formats, so their "within 0.002 of the best" becomes "within 0.2%"."""
    units = difference(plan.objective)

    def spelt(found: re.Match[str]) -> str:
        bound = float(found[0].replace(",", ""))
        # A clock shows whole seconds, and a bound must not be rounded down.
        clock = is_date(units.number_format)
        return spell_as(units, math.ceil(bound * 86_400) / 86_400 if clock else bound)

    notes = tuple(_AMOUNT.sub(spelt, note) for note in result.notes)
    guarantee = result.guarantee and _AMOUNT.sub(spelt, result.guarantee)
    return replace(result, guarantee=guarantee, notes=notes)


def breaks_a_constraint(result: Result) -> bool:
    return any(found.verdict == "violated" for found in result._constraints)


def alarms(plan: Plan, result: Result) -> list[str]:
    """What a reader must know before acting on the answer."""
    found = []
    if result.stopped:
        found.append("The run was stopped early. These are the best values so far.")
    if broken := _named(plan, result, "violated"):
        found.append(
            f"These values do not meet {broken}. "
            "Loosen a limit, widen the bounds or raise the budget."
        )
    if unclear := _named(plan, result, "unclear"):
        found.append(
            f"It is too close to call whether these values meet {unclear}. "
            "A larger budget, or confirm, would tell."
        )
    return [*found, *plan.warnings]


def _named(plan: Plan, result: Result, verdict: str) -> str:
    some = [found.constraint for found in result._constraints if found.verdict == verdict]
    if len(some) > _MOST_NAMED:
        return f"{len(some):,} of the constraints"
    spelt = " and ".join(spell_constraint(plan, constraint) for constraint in some)
    return spelt and f"the constraint{'s' * (len(some) > 1)} {spelt}"


def title(plan: Plan, result: Result) -> str:
    goal = "maximise" if plan.problem.sense == "max" else "minimise"
    if breaks_a_constraint(result):
        return f"No acceptable decision found to {goal} {plan.objective.phrase}"
    so_far = " so far" * (result.stopped or result._timed_out)
    return f"Best decision{so_far} to {goal} {plan.objective.phrase}"


def headline(plan: Plan, result: Result) -> str:
    worst = result._worst_scenario
    where = "" if worst is None else f" in the worst scenario, {worst}"
    estimate = spell_estimate(result.estimate, result.interval, plan.objective)
    return f"{plan.objective.title}{where}: {estimate}."


def findings(plan: Plan, result: Result) -> list[str]:
    """What follows the headline in a summary."""
    lines: list[str | None] = []
    for found in result._constraints:
        shown = plan.outputs[found.constraint.output]
        estimate = spell_estimate(found.estimate, found.interval, shown)
        if found.constraint.rule is not None:
            estimate = estimate.partition(" (")[0]
        verdict = VERDICTS[found.verdict]
        lines.append(f"{spell_constraint(plan, found.constraint)}: {verdict}, at {estimate}.")
    lines += [
        comparison(plan, result),
        robustness(plan, result),
        assurance(result),
        *notes(result),
    ]
    return list(filter(None, lines))


def notes(result: Result) -> list[str]:
    """The result's notes, less those that `alarms` puts in the workbook's own words."""
    told = [str(found.constraint) for found in result._constraints if found.verdict != "met"]
    return [note for note in result.notes if not any(limit in note for limit in told)]


def robustness(plan: Plan, result: Result) -> str | None:
    if "robustness" not in result.tables:
        return None
    robust, trusting, _, at_best = result.tables["robustness"].to_dict("records")
    theirs = {
        v.name: trusting.get(set_apart(v.name), trusting[v.name]) for v in plan.problem.variables
    }
    if theirs == result.best:
        return "Trusting the best fit to the data leads to the same choice."
    changes = [
        f"{plan.variables[v.name].label} = {spell_decision(plan, v, theirs[v.name])}"
        for v in plan.problem.variables
        if theirs[v.name] != result.best[v.name]
    ]
    gain, cost = (
        spell_estimate(
            row["advantage"],
            (row["advantage_low"], row["advantage_high"]),
            difference(plan.objective),
        )
        for row in (robust, at_best)
    )
    more = " and so on" * (len(changes) > 5)
    more += ", which breaks a constraint at worst" * (trusting.get("constraints") == "violated")
    return (
        f"Trusting the best fit to the data leads to {', '.join(changes[:5])}{more}. "
        f"The robust choice gains {gain} at worst, and costs {cost} if the best fit is right."
    )


def assurance(result: Result) -> str | None:
    """The guarantee, or else the method's estimate of its chance of being right."""
    chance = result.approximate_pcs
    if result.guarantee or chance is None:
        return result.guarantee
    size = "over 99.9%" if chance > 0.999 else f"about {chance:.{int(chance > 0.99)}%}"
    return f"The estimated probability that this is the best of the designs compared is {size}."


def circumstances(plan: Plan, result: Result) -> str:
    return (
        f"Method {result.method}, {replications(result.replications)}, "
        f"seed {result.seed}, {plan.engine} engine."
    )


def _out_of_bounds(plan: Plan) -> str:
    """A blank or a note in a decision cell can make the model as it stands look very good."""
    for variable in plan.problem.variables:
        shown = plan.variables[variable.name]
        if not isinstance(variable, Choice) and not (
            isinstance(shown.saved, float) and variable.low <= shown.saved <= variable.high
        ):
            return f" But {shown.cell} holds no number within its bounds."
    return ""


def comparison(plan: Plan, result: Result) -> str | None:
    present = result._present
    # A gain that comes of breaking a constraint is none.
    if present is None or breaks_a_constraint(result):
        return None
    low, high = present.gain_interval
    broken = " But they break a constraint." * present.breaks_a_constraint
    if low == high == 0:
        return f"The workbook's present values do exactly as well.{broken}"
    units = difference(plan.objective)
    gain = spell_estimate(present.gain, (low, high), units)
    if low > 0:
        return f"Better than the present values by {gain}."
    if high < 0:
        loss = spell_estimate(-present.gain, (-high, -low), units)
        advice = (
            broken
            or _out_of_bounds(plan)
            or " Keep them unless they break a bound or a constraint."
        )
        return f"The present values score better, by {loss}.{advice}"
    return f"Not clearly different from the present values: the gain is {gain}.{broken}"
