"""A study's answer, with the risk profile, frontier and comparison of fits that go with it."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from xlsimopt._core.problem.definition import BatchResponse
from xlsimopt._core.result import Layout, Progress, Result
from xlsimopt._study.planning.observations import Fitted
from xlsimopt._study.planning.plan import Plan
from xlsimopt._tasks.risk.frontier import add_frontier
from xlsimopt._tasks.risk.of_cells import add_profile
from xlsimopt._tasks.risk.recorded import Recorded
from xlsimopt._tasks.risk.robustness import COMPARING_WEIGHT, TRUSTING_WEIGHT, add_robustness
from xlsimopt._tasks.risk.runs import Runs, with_note, with_table

_FITS = Layout(
    "Fits",
    "Each family of distributions, fitted to the data. A p-value of 0.01 or less says that the "
    "data do not look like that family. Behind is how much worse it explains them than the best "
    "fit does (Akaike's criterion), and over 6 rules it out. The lowest and highest means and SDs "
    "are those of its scenarios, which the data only just allow at 95%.",
)


def answer(
    plan: Plan, progress: Callable[[Progress], None] | None, cancel: Callable[[], bool] | None
) -> Result:
    """All of it within the one budget."""
    problem, sweep, data = plan.problem, plan.sweep, plan.from_data
    parts = 1 + len(sweep.limits if sweep else ())
    extra = TRUSTING_WEIGHT + COMPARING_WEIGHT if data.inputs else 0
    runs = Runs(plan.method, plan.options, parts + extra, progress, cancel)
    assert isinstance(problem.response, BatchResponse)
    response = problem.response if problem.response.cheap else Recorded(problem.response)
    result = runs.optimise(replace(problem, response=response))
    # A run may have taken hours, so nothing that goes wrong with its profile may cost its result.
    try:
        result = add_profile(result, plan, response)
    except Exception as error:
        result = with_note(result, f"There is no risk profile: {error}")
    if result.guarantee and response.stratified:
        result = with_note(
            result,
            "The guarantee's theory is for independent replications. Stratified ones nearly "
            "always err less, which makes it cautious.",
        )
    if sweep:
        label = plan.outputs[problem.constraints[sweep.places[0]].output].phrase
        result = add_frontier(result, problem, sweep.places, sweep.limits, label, runs)
    if data.inputs:
        result = add_robustness(result, problem, data.trusted, runs)
        rows = [row for one in data.inputs for row in _fit_rows(one)]
        result = with_table(result, "fits", pd.DataFrame(rows), _FITS)
    if runs.stopped and not result.stopped:
        result = with_note(result, "The run was stopped after this answer, before its other parts.")
    whole = {key: plan.options[key] for key in ("budget",) if plan.options.get(key)}
    result = replace(result, _unfinished=runs.unfinished > 0)
    return replace(result, replications=runs.used, settings=result.settings | whole)


def _fit_rows(fitted: Fitted) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for fit in fitted.fits:
        kept = [fit.best, *fit.edges.values()] if fit.is_kept else []
        means, sds = [one.mean for one in kept], [one.sd for one in kept if one.sd]
        rows.append(
            {
                "input": fitted.label,
                "observations": fitted.count,
                "fit": str(fit.best),
                "verdict": fit.verdict,
                "p_value": fit.p_value,
                "behind": round(fit.aic - fitted.fits[0].aic, 1),
                **{
                    f"{word}_{what}": pick(values, default=None)
                    for what, values in (("mean", means), ("sd", sds))
                    for word, pick in (("lowest", min), ("highest", max))
                },
            }
        )
    return rows
