"""Run several methods at one budget over several seeds, and say which found better answers."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xlsimopt._core.errors import XlsimoptError, stopped_too_soon
from xlsimopt._core.options import RunOptions, option, options_of
from xlsimopt._core.problem.definition import BatchResponse, Problem
from xlsimopt._core.result import Progress, Result
from xlsimopt._core.streams import choose_seed
from xlsimopt._methods.registry import METHODS
from xlsimopt._tasks.compare.scoring import Score, Scorer, mean_gap
from xlsimopt._tasks.optimize import optimize

_SAYS = {
    "within noise": "The lead over {} is within noise; more seeds might tell them apart.",
    "behind": "The lead over {} is more than noise can explain.",
    "breaks constraints more often": "In these runs, {} broke constraints more often.",
}


@dataclass(frozen=True)
class CompareOptions:
    seeds: int = option("Runs of each method. By default 10.", int, 10, least=2, most=1000)
    scoring: int | None = option(
        "Fresh replications that score each answer, in each scenario.", int, least=2, most=1_000_000
    )


@dataclass(frozen=True)
class Standings:
    #: A row for each method, the leader first, and a row for each run.
    methods: pd.DataFrame
    runs: pd.DataFrame
    #: Why each method that has no row was left out.
    left_out: dict[str, str]
    conclusion: str
    #: The budget, the first seed, the number of seeds and the scoring replications.
    settings: dict[str, int]
    stopped: bool


@dataclass(frozen=True)
class _Run:
    result: Result
    score: Score
    seconds: float


def options_taken(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A method's own among the options. Any more would steer auto to the method that has them."""
    own = options_of(METHODS[method].options) if method in METHODS else ("delta", "confidence")
    return {k: v for k, v in options.items() if k in own or k in options_of(RunOptions)}


def compare(
    problem: Problem,
    methods: Sequence[str],
    how: CompareOptions,
    options: Mapping[str, Any],
    *,
    progress: Callable[[Progress], None] = lambda _: None,
    cancel: Callable[[], bool] = lambda: False,
) -> Standings:
    """The methods take turns, so that a stop leaves each with as many runs."""
    cheap = isinstance(problem.response, BatchResponse) and problem.response.cheap
    budget = options.get("budget") or (10_000 if cheap else 1_000)
    scoring = how.scoring or (20_000 if cheap else 200)
    seed = choose_seed(options.get("seed"))
    scorer = Scorer(problem, scoring, seed, cancel)
    runs: dict[str, list[_Run]] = {method: [] for method in methods}
    left_out: dict[str, str] = {}

    def report(now: Progress) -> None:
        done = sum(map(len, runs.values())) * budget + now.replications
        progress(Progress(done, len(runs) * how.seeds * budget, None, None))

    stopped = False
    for turn, method in ((turn, method) for turn in range(how.seeds) for method in list(runs)):
        given = options_taken(method, options)
        given.update(budget=budget, seed=seed + turn)
        started = time.perf_counter()
        try:
            result = optimize(problem, method, progress=report, cancel=cancel, **given)
            seconds = time.perf_counter() - started
            score = None if result.stopped else scorer(result.best)
        except XlsimoptError as error:
            if not cancel():
                # Its other runs go too: to keep only those that ended well would flatter it.
                left_out[method] = str(error)
                del runs[method]
                continue
            score = None
        if stopped := score is None:
            break
        assert score is not None
        runs[method].append(_Run(result, score, seconds))

    if not runs:
        reasons = " ".join(dict.fromkeys(left_out.values()))
        raise XlsimoptError(f"None of the methods could run the study. {reasons}")
    left_out |= {m: "The comparison was stopped before it had run." for m in runs if not runs[m]}
    seeds = min((len(done) for done in runs.values() if done), default=0)
    if not seeds:
        raise stopped_too_soon()
    runs = {method: done[:seeds] for method, done in runs.items() if done}
    sign = -1.0 if problem.sense == "max" else 1.0
    table = _rank(runs, sign)
    settings = {"budget": budget, "seed": seed, "seeds": seeds, "scoring": scoring}
    listed = _list_runs({method: runs[method] for method in table["method"]}, sign)
    return Standings(table, listed, left_out, _conclude(table, seeds), settings, stopped)


def _rank(runs: Mapping[str, list[_Run]], sign: float) -> pd.DataFrame:
    """First by how few answers break a constraint, since breaking one buys a better score."""
    scores = {method: [run.score for run in done] for method, done in runs.items()}
    losses = {method: [score.loss for score in scores[method]] for method in runs}
    verdicts = {method: [score.verdict for score in scores[method]] for method in runs}
    order = sorted(runs, key=lambda m: (verdicts[m].count("violated"), math.fsum(losses[m])))
    # The data chose the leader, so the margins must hold for every pair.
    tail = 0.025 / max(1, math.comb(len(order), 2))
    rows = []
    for method in order:
        behind, margin = mean_gap(scores[method], scores[order[0]], tail)
        if method == order[0]:
            verdict, margin = "leader", 0.0
        elif verdicts[method].count("violated") > verdicts[order[0]].count("violated"):
            verdict = "breaks constraints more often"
        elif losses[method] == losses[order[0]]:
            verdict = "same scores"
        else:
            verdict = "behind" if behind > margin else "within noise"
        rows.append(
            {
                "method": method,
                "mean": sign * float(np.mean(losses[method])) + 0.0,
                "best": sign * min(losses[method]) + 0.0,
                "worst": sign * max(losses[method]) + 0.0,
                "behind": behind,
                "margin": margin,
                "verdict": verdict,
                **{word: verdicts[method].count(word) for word in ("met", "unclear", "violated")},
                "replications": round(np.mean([run.result.replications for run in runs[method]])),
                "seconds": float(np.mean([run.seconds for run in runs[method]])),
            }
        )
    return pd.DataFrame(rows)


def _list_runs(runs: Mapping[str, list[_Run]], sign: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "method": method,
            "seed": run.result.seed,
            "score": sign * run.score.loss + 0.0,
            "constraints": run.score.verdict,
            "replications": run.result.replications,
            "best": run.result.best,
        }
        for method, done in runs.items()
        for run in done
    )


def _conclude(table: pd.DataFrame, seeds: int) -> str:
    leader, named = table["method"][0], table.groupby("verdict")["method"].agg(list).to_dict()
    if len(table) == 1:
        sentences = [f"Only {leader} ran, so there is nothing to compare it with."]
    elif seeds == 1:
        sentences = [f"{leader} leads, but one seed cannot tell a better method from luck."]
    else:
        tied = named.get("same scores")
        opening = f"{_listed([leader, *tied])} lead, with equal scores." if tied else None
        sentences = [opening or f"{leader} leads."]
        sentences += [say.format(_listed(named[key])) for key, say in _SAYS.items() if key in named]
    if broken := table["violated"][0]:
        sentences.append(f"Of the {seeds} answers from {leader}, {broken} broke a constraint.")
    return " ".join(sentences)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
