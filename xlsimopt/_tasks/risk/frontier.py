"""The best objective at each of several limits of a constraint."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.result import Chart, Layout, Result
from xlsimopt._tasks.risk.runs import Runs, design_columns, with_note, with_table

_OWN = ("limit", "estimate", "low", "high", "reached", "constraints")
_CAPTION = (
    "The study, solved again for each limit. Estimates, with their 95% intervals, come from fresh "
    "replications. Reached is the constrained value at that answer. An answer that breaks a "
    "constraint has no estimate, since that would flatter it."
)


def add_frontier(
    result: Result,
    problem: Problem,
    places: Sequence[int],
    limits: Sequence[float],
    label: str,
    runs: Runs,
) -> Result:
    """`result` is the answer at the problem's own limit, and `places` count its constraints."""
    rows = [_row(result, problem, places)]
    for limit in limits:
        if runs.stopped:
            break
        moved = [
            replace(one, limit=limit) if at in places else one
            for at, one in enumerate(problem.constraints)
        ]
        other = replace(problem, constraints=moved)
        try:
            found = runs.optimise(other)
        except XlsimoptError as error:
            runs.stopped = bool(runs.cancel and runs.cancel())
            result = with_note(result, f"The frontier has no point at {limit:.15g}. {error}")
            rows.append({"limit": limit, "constraints": "no answer"})
        else:
            rows += [] if found.stopped else [_row(found, other, places)]
    frame = pd.DataFrame(rows).sort_values("limit", ignore_index=True)
    chart = Chart("line", "Trade-off curve", "limit", ("estimate",), f"Limit on {label}")
    layout = Layout("Frontier", _CAPTION, ("estimate", "low", "high"), chart)
    return with_table(result, "frontier", frame, layout)


def _row(result: Result, problem: Problem, places: Sequence[int]) -> dict[str, Any]:
    swept = problem.constraints[places[0]]
    reached = [result._constraints[at].estimate for at in places]
    verdicts = {one.verdict for one in result._constraints}
    verdict = next(word for word in ("violated", "unclear", "met") if word in verdicts)
    numbers = [None] * 3 if verdict == "violated" else [result.estimate, *result.interval]
    tightest = min(reached) if ">" in swept.relation else max(reached)
    own = dict(zip(_OWN, [swept.limit, *numbers, tightest, verdict], strict=True))
    return own | design_columns(result.best, _OWN)
