"""The best objective at each of several limits of a constraint."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.notes import note
from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.result import Answer, design_columns, tabulated
from xlsimopt._tasks.risk.runs import Runs

_OWN = ("limit", "estimate", "low", "high", "reached", "constraints")


def add_frontier(
    answer: Answer,
    problem: Problem,
    places: Sequence[int],
    limits: Sequence[float],
    label: str,
    runs: Runs,
) -> Answer:
    """`answer` is that at the problem's own limit, and `places` count its constraints."""
    rows = [_row(answer, problem, places)]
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
            answer = answer.with_notes(note("no_frontier_point", limit=limit, reason=str(error)))
            rows.append({"limit": limit, "constraints": "no answer"})
        else:
            rows += [] if found.stopped else [_row(found, other, places)]
    frame = pd.DataFrame(rows).sort_values("limit", ignore_index=True)
    return answer.with_table("frontier", frame, label=label)


def _row(answer: Answer, problem: Problem, places: Sequence[int]) -> dict[str, Any]:
    swept = problem.constraints[places[0]]
    reached, found = [answer.constraints[at].estimate for at in places], answer.estimate
    numbers = [None] * 3 if answer.verdict == "not met" else [found.value, *found.interval]
    tightest = min(reached) if ">" in swept.relation else max(reached)
    own = dict(zip(_OWN, [swept.limit, *numbers, tightest, tabulated(answer.verdict)], strict=True))
    return own | design_columns(answer.best, _OWN)
