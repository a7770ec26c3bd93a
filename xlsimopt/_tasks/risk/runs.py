"""Several optimisations that share one seed, budget, time limit and progress bar."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.result import Progress, Result, set_apart
from xlsimopt._simulation.experiment.journal import part_of
from xlsimopt._tasks.optimize import optimize


class Runs:
    def __init__(
        self,
        method: str,
        options: Mapping[str, Any],
        parts: float,
        progress: Callable[[Progress], None] | None,
        cancel: Callable[[], bool] | None,
    ) -> None:
        """`parts` is what the weights of all the work will add up to."""
        self._method, self._parts = method, parts
        self._options = dict(options)
        self._progress, self.cancel = progress, cancel
        self.used, self.stopped, self._made = 0, False, 0
        #: How many were stopped, ran out of time or failed.
        self.unfinished = 0

    def budget_for(self, weight: float) -> int | None:
        budget = self._options.get("budget")
        return budget and max(1, int(budget * (weight / self._parts)))

    def optimise(self, problem: Problem, weight: float = 1.0) -> Result:
        seconds = self._options.get("time_limit")
        shares: dict[str, Any] = {
            "budget": self.budget_for(weight),
            "time_limit": seconds and seconds * weight / self._parts,
        }
        before, self._made = self.used, self._made + 1
        if self._made > 1 and (journal := self._options.get("journal")):
            own = part_of(journal, self._made)
            shares |= {"journal": own, "resume": bool(self._options.get("resume")) and own.exists()}

        def report(now: Progress) -> None:
            # Counted here, so that what a failed run spent is not forgotten.
            self.used = before + now.replications
            if self._progress:
                most = self._options.get("budget") or before + now.budget
                self._progress(replace(now, replications=self.used, budget=most))

        options = self._options | shares
        self.unfinished += 1
        result = optimize(problem, self._method, progress=report, cancel=self.cancel, **options)
        self.unfinished -= not (result.stopped or result._timed_out)
        self.used, self.stopped = before + result.replications, result.stopped
        self._options["seed"] = result.seed
        return result


def with_table(result: Result, name: str, frame: Any, layout: Any) -> Result:
    tables, layouts = result.tables | {name: frame}, result._layouts | {name: layout}
    return replace(result, tables=tables, _layouts=layouts)


def with_note(result: Result, note: str) -> Result:
    return replace(result, notes=(*result.notes, note))


def design_columns(design: Mapping[str, Any], taken: tuple[str, ...]) -> dict[str, Any]:
    """A variable may share its name with one of a table's own columns."""
    return {set_apart(name) if name in taken else name: x for name, x in design.items()}
