"""The sentences on a run's answer that its summary and its Selection section share."""

from collections.abc import Iterator

from xlsimopt._core.problem.variables import Choice
from xlsimopt._core.result import Answer, set_apart
from xlsimopt._core.text import first_few
from xlsimopt._report.formats import difference, spell_decision, spell_estimate
from xlsimopt._report.model import Block, Messages, Text
from xlsimopt._report.sentences import WITHDRAWALS
from xlsimopt._report.wording import Wording
from xlsimopt._study.planning.plan import Plan

_MOST_CHANGES = 5


def title(plan: Plan, answer: Answer) -> Text:
    goal = f"{'maximise' if plan.problem.sense == 'max' else 'minimise'} {plan.objective.phrase}"
    if answer.verdict == "not met":
        return Text(f"No acceptable decision found to {goal}", "title")
    so_far = " so far" * any(one.code in ("stopped", "time_limit") for one in answer.notes)
    return Text(f"Best decision{so_far} to {goal}", "title")


def headline(plan: Plan, answer: Answer) -> Text:
    worst = answer.worst_scenario
    where = "" if worst is None else f" in the worst scenario, {worst}"
    estimate = spell_estimate(answer.estimate.value, answer.estimate.interval, plan.objective)
    return Text(f"{plan.objective.title}{where}: {estimate}.", "lead")


def how_sure(plan: Plan, answer: Answer) -> Iterator[Block]:
    if answer.assurance:
        yield Text(Wording(plan).guarantee(answer.assurance))
    elif not any(one.severity == "note" and one.code in WITHDRAWALS for one in answer.notes):
        yield Text("There is no guarantee that this decision is the best.")
    if answer.assurance is None and (chance := answer.approximate_pcs) is not None:
        size = "over 99.9%" if chance > 0.999 else f"about {chance:.{int(chance > 0.99)}%}"
        yield Text(
            f"The estimated probability that this is the best of the designs compared is {size}."
        )
    yield Messages("note")


def comparison(plan: Plan, answer: Answer) -> Iterator[Text]:
    if answer.improvement is None:
        return
    gain, (low, high) = answer.improvement.estimate, answer.improvement.interval
    units = difference(plan.objective)
    broken = " But they break a constraint." * answer.current_is_infeasible
    if low == high == 0:
        yield Text(f"The workbook's present values do exactly as well.{broken}")
    elif low > 0:
        yield Text(f"Better than the present values by {spell_estimate(gain, (low, high), units)}.")
    elif high < 0:
        loss = spell_estimate(-gain, (-high, -low), units)
        yield Text(f"The present values score better, by {loss}.{broken or _keep_them(plan)}")
    else:
        unclear = spell_estimate(gain, (low, high), units)
        yield Text(f"Not clearly different from the present values: the gain is {unclear}.{broken}")


def _keep_them(plan: Plan) -> str:
    """A blank or a note in a decision cell can make the model as it stands look very good."""
    for variable in plan.problem.variables:
        shown = plan.variables[variable.name]
        if not isinstance(variable, Choice) and not (
            isinstance(shown.saved, float) and variable.low <= shown.saved <= variable.high
        ):
            return f" But {shown.cell} holds no number within its bounds."
    return " Keep them unless they break a bound or a constraint."


def robustness(plan: Plan, answer: Answer) -> Iterator[Text]:
    if "robustness" not in answer.tables:
        return
    robust, trusting, _, at_best = answer.tables["robustness"].to_dict("records")
    changes = [
        f"{plan.variables[v.name].label} = {spell_decision(plan, v, theirs)}"
        for v in plan.problem.variables
        if (theirs := trusting.get(set_apart(v.name), trusting[v.name])) != answer.best[v.name]
    ]
    if not changes:
        yield Text("Trusting the best fit to the data leads to the same choice.")
        return
    units = difference(plan.objective)
    gain, cost = (
        spell_estimate(row["advantage"], (row["advantage_low"], row["advantage_high"]), units)
        for row in (robust, at_best)
    )
    breaks = ", which breaks a constraint at worst" * (trusting.get("constraints") == "violated")
    yield Text(
        f"Trusting the best fit to the data leads to {first_few(changes, _MOST_CHANGES)}{breaks}. "
        f"The robust choice gains {gain} at worst, and costs {cost} if the best fit is right."
    )
