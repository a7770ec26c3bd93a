"""From a problem to a result."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.options import RunOptions, build
from xlsimopt._core.problem.definition import BatchResponse, Problem
from xlsimopt._core.problem.exact.space import space_of
from xlsimopt._core.result import Progress, Result
from xlsimopt._core.streams import choose_seed
from xlsimopt._methods.auto import DEFAULT_TIME_LIMIT
from xlsimopt._methods.choose import choose_method
from xlsimopt._methods.confirmation.claim_checks import scrutinise
from xlsimopt._methods.confirmation.confirm import (
    Confirmation,
    confirm_winner,
    reserve,
    with_exact_constraints,
)
from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.tables import all_tables, to_frame
from xlsimopt._simulation.experiment import Experiment
from xlsimopt._simulation.experiment.journal import Journal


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
    run = build(RunOptions, given | {"time_limit": time_limit})
    cheap = isinstance(problem.response, BatchResponse) and problem.response.cheap
    options = {name: value for name, value in options.items() if value is not None}
    space = space_of(problem)
    name, chosen, why = choose_method(problem, space, method, crn=run.crn, options=options)
    open_ended = name == "auto" and run.budget is None
    budget = run.budget or (10**10 if open_ended else 100_000 if cheap else 10_000)
    method_options = build(chosen.options, options)

    seed = None if seed is None else choose_seed(seed)
    if resume and journal is None:
        raise XlsimoptError("There is nothing to resume from. Name the run's journal.")

    with ExitStack() as stack:
        log = None
        if journal is not None:
            stated = options | given | {"workers": None}
            log = Journal(Path(journal), problem, name, stated, seed, resume=resume)
            stack.enter_context(closing(log))
        interrupted = stack.enter_context(_stop_on_ctrl_c())
        experiment = Experiment(
            problem,
            budget=budget,
            seed=log.seed if log else choose_seed(seed),
            crn=chosen.crn and chosen.prefers_crn if run.crn is None else run.crn,
            space=space,
            open_ended=open_ended,
            seconds=run.time_limit or (DEFAULT_TIME_LIMIT if open_ended else None),
            progress=progress,
            cancel=lambda: interrupted.is_set() or (cancel is not None and cancel()),
        )
        # A cheap response is simulated again faster than its observations could be read back.
        experiment.simulator.journal = None if cheap else log
        stack.enter_context(experiment.simulator.spread_over(run.workers, scheduler))
        result = _run(experiment, name, chosen, method_options, run.confirm)
    notes = [*filter(None, [why]), *result.notes, *(log.account() if log else ())]
    if result.stopped and cancel is None:
        warnings.warn("The run was stopped: the result is the best so far.", stacklevel=2)
    return replace(result, notes=tuple(notes))


def _run(
    experiment: Experiment, name: str, method: Method, options: Any, confirm: int | None
) -> Result:
    simulator, held = experiment.simulator, reserve(experiment, confirm)
    conclusion = method.run(experiment, options)
    timed_out, stopped = simulator.timed_out, experiment.stopped and not simulator.timed_out
    if timed_out and "time limit" not in " ".join(conclusion.notes):
        conclusion.notes.append("The run reached its time limit, with the best so far.")
    simulator.make_time_to_confirm()
    confirmation = confirm_winner(experiment, conclusion, held)
    confirmation.constraints = with_exact_constraints(
        experiment, conclusion.design, confirmation.constraints
    )
    scrutinise(experiment, conclusion, confirmation)
    return replace(
        _result(name, experiment, conclusion, confirmation),
        stopped=stopped or (experiment.stopped and not simulator.timed_out),
        _timed_out=timed_out or simulator.timed_out,
    )


def _result(
    method: str,
    experiment: Experiment,
    conclusion: Conclusion,
    confirmation: Confirmation,
) -> Result:
    tables = all_tables(experiment, conclusion, confirmation)
    tables = {name: table for name, table in tables.items() if table.blocks}
    run = {"budget": experiment.budget, "crn": experiment.crn, "confirm": confirmation.count}
    if experiment.open_ended:
        del run["budget"]
    scenarios = experiment.scenarios
    return Result(
        best=experiment.space.decode(conclusion.design),
        estimate=confirmation.estimate,
        interval=confirmation.interval,
        feasible=all(at.verdict == "met" for at in confirmation.constraints),
        replications=experiment.used,
        method=conclusion.method or method,
        seed=experiment.seed,
        guarantee=conclusion.guarantee,
        tables={name: to_frame(table, experiment.space) for name, table in tables.items()},
        notes=(*conclusion.notes, *confirmation.notes),
        settings={k: v for k, v in (run | conclusion.settings).items() if (k, v) != ("delta", 0)},
        approximate_pcs=conclusion.probability,
        _layouts={name: table.layout for name, table in tables.items()},
        _constraints=confirmation.constraints,
        _confirmation=confirmation.draws,
        _present=confirmation.present,
        _worst_scenario=scenarios[confirmation.worst_scenario] if scenarios else None,
    )


@contextmanager
def _stop_on_ctrl_c() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into an event, unless the caller handles the signal itself."""
    pressed = threading.Event()
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )

    def on_first_press(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    if ours:
        signal.signal(signal.SIGINT, on_first_press)
    try:
        yield pressed
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
