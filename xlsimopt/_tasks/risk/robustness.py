"""The robust choice beside the one that trusts the best fit, on the same fresh replications."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.result import Layout, Result
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.intervals import Summary, largest_mean
from xlsimopt._core.streams import key_of
from xlsimopt._methods.confirmation.fresh_sample import FreshSample, fresh_streams, verdict_on
from xlsimopt._simulation.experiment import Experiment
from xlsimopt._tasks.risk.runs import Runs, design_columns, with_note, with_table

#: Beside 1 for the robust run: the run that trusts the best fit, and the comparison of the two.
TRUSTING_WEIGHT, COMPARING_WEIGHT = 0.2, 0.15

_CHOICES = ("robust", "trusts the best fit")
_NUMBERS = ("estimate", "low", "high", "advantage", "advantage_low", "advantage_high")
_OWN = ("judged_by", "choice", "scenario", "constraints", *_NUMBERS)
_ROBUSTNESS = Layout(
    "Robustness",
    "The data leave the distribution in doubt. The robust choice is the best in its worst "
    "scenario, and the other is the best if the best fit is right. Advantage is how much better a "
    "choice does than the other, with its 95% interval: in the first two rows what caution gains "
    "at worst, and in the last two what it costs.",
    _NUMBERS,
)
_SCENARIOS = Layout(
    "Scenarios",
    "The scenarios that the data gave, and the objective of both choices in each. A distribution "
    "is given by its mean and standard deviation. To edit the scenarios, copy the names and "
    "distributions under Scenarios on the SimOpt sheet, and clear its Data table.",
    ("robust", "trusting", "advantage"),
)


def add_robustness(result: Result, problem: Problem, trusted: Sequence[str], runs: Runs) -> Result:
    """`trusted` names the scenarios in which every input has its best fit."""
    scenarios = dict(problem.scenarios or {})
    table = pd.DataFrame(
        {"name": name, **{key: _plain(value) for key, value in inputs.items()}}
        for name, inputs in scenarios.items()
    )
    result = with_table(result, "scenarios", table, _SCENARIOS)
    if runs.stopped:
        return result
    try:
        alone = replace(problem, scenarios={name: scenarios[name] for name in trusted})
        designs = [result.best, runs.optimise(alone, TRUSTING_WEIGHT).best]
        samples = _sample(problem, designs, result, runs)
    except XlsimoptError as error:
        return with_note(result, f"There is no comparison with trusting the best fit. {error}")
    names, sign = list(scenarios), float(samples[0].experiment.signs[0])
    robust, trusting = (np.array([one.mean for one in s.summaries(0)]) for s in samples)
    table = table.assign(robust=sign * robust, trusting=sign * trusting)
    table["advantage"] = trusting - robust
    rows = [
        {"judged_by": judge, "choice": choice, **design_columns(design, _OWN), **row}
        for judge, among in (("worst scenario", names), ("best fit", trusted))
        for choice, design, row in zip(
            _CHOICES, designs, _judge(samples, [names.index(n) for n in among]), strict=True
        )
    ]
    result = with_table(result, "scenarios", table, _SCENARIOS)
    return with_table(result, "robustness", pd.DataFrame(rows), _ROBUSTNESS)


def _plain(value: object) -> object:
    return value if isinstance(value, int | float) else str(value)


def _sample(problem: Problem, designs: list[dict], result: Result, runs: Runs) -> list[FreshSample]:
    width = len(problem.scenarios or ())
    budget = runs.budget_for(COMPARING_WEIGHT) or 2 * width * result.settings["confirm"]
    seed, count = key_of("robustness", result.seed), min(budget // (2 * width), 50_000)
    experiment = Experiment(problem, budget=budget, seed=seed, crn=True, cancel=runs.cancel)
    if count < 2 * experiment.least_batch:
        raise XlsimoptError("The budget is too small for one.")
    streams = fresh_streams(experiment, count)
    samples = [
        FreshSample.of(experiment, design, streams, count)
        for design in experiment.space.encode(designs)
    ]
    runs.used += experiment.used
    runs.stopped = runs.stopped or experiment.stopped
    if runs.stopped:
        raise XlsimoptError("The run was stopped.")
    return samples


def _judge(samples: list[FreshSample], among: list[int]) -> list[dict[str, object]]:
    """Each choice in its worst of these scenarios."""
    experiment, rows, observed = samples[0].experiment, [], []
    sign = float(experiment.signs[0])
    for sample in samples:
        objective, *limited = (
            [by_scenario[at] for at in among]
            for by_scenario in map(sample.summaries, range(len(experiment.signs)))
        )
        worst, bounds = largest_mean(objective)
        low, high = sorted(sign * bound for bound in bounds)
        row: dict[str, object] = {
            "estimate": sign * objective[worst].mean,
            "low": low,
            "high": high,
        }
        row["scenario"] = experiment.scenarios[among[worst]]
        verdicts = set(map(verdict_on, limited, experiment.limits))
        if verdicts:
            row["constraints"] = next(w for w in ("violated", "unclear", "met") if w in verdicts)
        rows.append(row)
        observed.append(np.array([sample.observations(0, sample.losses[0, at]) for at in among]))
    gain, low, high = _gap_between_worst_cases(*observed)
    rows[0].update(advantage=gain, advantage_low=low, advantage_high=high)
    rows[1].update(advantage=0.0 - gain, advantage_low=0.0 - high, advantage_high=0.0 - low)
    return rows


def _gap_between_worst_cases(ours: Floats, theirs: Floats) -> tuple[float, float, float]:
    """Their worst mean loss less ours, and its limits. Each table is by scenario and observation.

    A robust choice tends to have several scenarios about equally bad, and any may be the worst.
    """
    gap = float(theirs.mean(axis=1).max() - ours.mean(axis=1).max())
    ours, theirs = _maybe_worst(ours), _maybe_worst(theirs)
    pairs = [[Summary.of(their - our) for our in ours] for their in theirs]
    low = max(min(pair.bounds(0.025 / len(theirs))[0] for pair in row) for row in pairs)
    high = max(min(pair.bounds(0.025 / len(ours))[1] for pair in row) for row in pairs)
    return gap, low, high


def _maybe_worst(losses: Floats) -> Floats:
    behind = losses[np.argmax(losses.mean(axis=1))] - losses
    errors = behind.std(axis=1, ddof=1) / np.sqrt(losses.shape[1])
    return losses[behind.mean(axis=1) <= 3.5 * errors]
