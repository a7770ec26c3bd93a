"""`xlsimopt.optimize`: from a problem to a result."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.options import RunSettings
from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.result import Progress, Result
from xlsimopt._core.streams import choose_seed
from xlsimopt._methods.solve import solve
from xlsimopt._report.wording import Wording, raise_warnings, result_of


def optimize(
    problem: Problem,
    method: str = "auto",
    *,
    budget: int | None = None,
    seed: int | None = None,
    crn: bool | None = None,
    confirm: int | None = None,
    workers: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    journal: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[Progress], None] | None = None,
    cancel: Callable[[], bool] | None = None,
    **options: Any,
) -> Result:
    """Find the best design within `budget` replications, pilot and confirmation included.

    `options` are the method's own, such as `delta`, `confidence`, `n0` and `population`. None
    stands for the default everywhere. `progress` is called as replications are used. When
    `cancel()` returns True, or on Ctrl-C, the run ends with the best so far and `stopped` set.
    It also ends with the best so far after about `time_limit` seconds.

    `scheduler` is the address of a Dask scheduler whose workers are to simulate. `journal` is a
    file that keeps the observations, from which `resume` takes up a run that was broken off.
    """
    if not isinstance(problem, Problem):
        raise XlsimoptError(
            f"The problem is {problem!r}. Give an xlsimopt.Problem or, for a workbook, call "
            "load_model(path).optimize()."
        )
    for word, hook in (("progress", progress), ("cancel", cancel)):
        if hook is not None and not callable(hook):
            raise XlsimoptError(f"{word} is {hook!r}. Give a function, or leave it out.")
    given = {"budget": budget, "crn": crn, "confirm": confirm, "workers": workers}
    settings = replace(
        RunSettings.of(str(method or "auto"), options | given | {"time_limit": time_limit}),
        seed=None if seed is None else choose_seed(seed),
        scheduler=scheduler,
        journal=None if journal is None else Path(journal),
        resume=resume,
    )
    answer = solve(problem, settings, progress, cancel)
    raise_warnings(answer.notes, Wording(), stop_is_expected=cancel is not None)
    return result_of(answer)
