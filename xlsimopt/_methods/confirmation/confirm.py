"""The reported estimates, from replications that had no part in choosing the winner."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from xlsimopt._core.errors import XlsimoptError, stopped_too_soon
from xlsimopt._core.problem.exact.space import ExactSpace
from xlsimopt._core.problem.space import Designs
from xlsimopt._core.result import Comparison, ConstraintEstimate
from xlsimopt._core.stats.intervals import Summary, largest_mean
from xlsimopt._core.streams import Draws
from xlsimopt._methods.confirmation.fresh_sample import FreshSample, fresh_streams, verdict_on
from xlsimopt._methods.contract import Conclusion
from xlsimopt._simulation.experiment import Experiment

_MOST_BY_DEFAULT = 250_000
# Enough to catch most rare events that a procedure missed by finishing early.
_LEAST_WITHIN_A_BUDGET = 1000


@dataclass
class Confirmation:
    """Estimates with the user's signs, each in its worst scenario."""

    estimate: float
    interval: tuple[float, float]
    constraints: tuple[ConstraintEstimate, ...]
    worst_scenario: int
    #: Fresh replications in each scenario; 0 if the estimates come from the search.
    count: int
    skewness: float = 0.0
    draws: Draws | None = None
    present: Comparison | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Reservation:
    """Replications for each scenario: of the winner, and of the model as it stands."""

    winner: int
    present: int
    by_default: bool


def reserve(experiment: Experiment, confirm: int | None) -> Reservation:
    """Hold back part of the budget."""
    by_default = confirm is None
    width = experiment.width
    budget = experiment.budget
    if confirm is None:
        # Showing that a constraint is met takes more than estimating the objective.
        share = 0.15 if experiment.constraints else 0.1 if experiment.estimators else 0.05
        total = min(max(int(share * budget), min(20, budget // 5)), _MOST_BY_DEFAULT)
        confirm = total // width if total >= 2 * width else 0
    elif confirm and (confirm + 1) * width > budget:
        raise XlsimoptError(
            f"Confirming takes {confirm * width:,} replications, which leaves too few of the "
            f"budget of {budget:,} for the search. Lower confirm, or raise the budget."
        )
    present = min(confirm, (budget // width - confirm) // 10)
    if present < 2 or not experiment.simulator.response.has_present_values:
        present = 0
    experiment.reserved = (confirm + present) * width
    experiment.confirming = confirm
    return Reservation(confirm, present, by_default)


def confirm_winner(
    experiment: Experiment, conclusion: Conclusion, held: Reservation
) -> Confirmation:
    count = held.winner
    if held.by_default:
        # A procedure that finished early does not need a share of what it left.
        share, least = (0.1, 200) if experiment.open_ended else (1, _LEAST_WITHIN_A_BUDGET)
        count = min(count, max(least, int(share * experiment.used) // experiment.width))
    experiment.reserved = 0
    sample = FreshSample.of(experiment, conclusion.design, fresh_streams(experiment, count), count)
    if not sample.count:
        return _from_search(experiment, conclusion)
    summaries = [sample.summaries(output) for output in range(len(experiment.signs))]
    confirmation = _summarise(experiment, summaries, sample.count)
    confirmation.draws = sample.draws(confirmation.worst_scenario)
    confirmation.skewness = sample.skewness(confirmation.worst_scenario)
    try:
        compared = min(sample.count, held.present)
        confirmation.present = _compare(
            sample, conclusion.design, confirmation.worst_scenario, compared
        )
    except XlsimoptError as error:
        confirmation.notes.append(f"There is no comparison with the present values. {error}")
    return confirmation


def _from_search(experiment: Experiment, conclusion: Conclusion) -> Confirmation:
    trial, width = conclusion.trial, experiment.width
    rows = conclusion.row - conclusion.row % width + np.arange(width)
    seen = trial.counts[rows] > 0
    if not seen.any():
        if experiment.stopped:
            raise stopped_too_soon()
        raise XlsimoptError(f"A budget of {experiment.budget:,} is too small to start. Raise it.")
    samples = [
        [experiment.seen.temper(output, trial.summary(output, row)) for row in rows[seen]]
        for output in range(len(experiment.signs))
    ]
    # Among many designs, one may have been chosen for only looking feasible.
    confirmation = _summarise(experiment, samples, 0, risk=0.05 * width / len(trial.counts))
    confirmation.worst_scenario = int(np.flatnonzero(seen)[confirmation.worst_scenario])
    confirmation.notes.append(
        "The estimate comes from the replications that chose this design, so it may flatter it."
    )
    if not seen.all():
        _allow_for_unseen(experiment, confirmation, experiment.scenarios[int(seen.argmin())])
    return confirmation


def _allow_for_unseen(experiment: Experiment, confirmation: Confirmation, scenario: str) -> None:
    """A scenario that was never simulated may be worse than the others by any amount."""

    def opened(interval: tuple[float, float], sign: float) -> tuple[float, float]:
        return (interval[0], math.inf) if sign > 0 else (-math.inf, interval[1])

    confirmation.interval = opened(confirmation.interval, experiment.signs[0])
    confirmation.constraints = tuple(
        replace(
            at,
            interval=opened(at.interval, sign),
            verdict="violated" if at.verdict == "violated" else "unclear",
        )
        for at, sign in zip(confirmation.constraints, experiment.signs[1:], strict=True)
    )
    confirmation.notes.append(
        f"This design was not simulated in every scenario, such as '{scenario}', so its worst case "
        "may be worse than the estimate by any amount."
    )


def _summarise(
    experiment: Experiment, samples: list[list[Summary]], count: int, risk: float = 0.05
) -> Confirmation:
    worst, estimate, interval = _worst_case(experiment, 0, samples[0])
    constraints = []
    for output, constraint in enumerate(experiment.constraints, start=1):
        _, value, limits = _worst_case(experiment, output, samples[output])
        verdict = verdict_on(samples[output], experiment.limits[output - 1], risk)
        constraints.append(ConstraintEstimate(constraint, value, limits, verdict))
    return Confirmation(estimate, interval, tuple(constraints), worst, count)


def _worst_case(
    experiment: Experiment, output: int, samples: list[Summary]
) -> tuple[int, float, tuple[float, float]]:
    worst, bounds = largest_mean(samples)
    sign = float(experiment.signs[output])
    low, high = sorted(sign * bound + 0.0 for bound in bounds)
    return worst, sign * samples[worst].mean + 0.0, (low, high)


def _compare(winner: FreshSample, design: Designs, scenario: int, count: int) -> Comparison | None:
    """The model with no variable set, on the winner's own streams."""
    experiment = winner.experiment
    present = FreshSample.of(experiment, design, winner.streams, count, as_it_stands=True)
    if present.count < 2:
        return None
    summaries = present.summaries(0)
    worst, estimate, interval = _worst_case(experiment, 0, summaries)
    theirs = present.losses[0, worst]
    ours = winner.losses[0, scenario, :, : theirs.shape[1]]
    gain = Summary.of(present.observations(0, theirs) - winner.observations(0, ours))
    in_step = gain.sd <= 1e-12 * np.abs(ours).max()
    same = np.ptp(ours) > 0 and np.array_equal(theirs, ours)
    if in_step and not same and experiment.seen.noise[0] and 0 not in experiment.estimators:
        # A rare event, such as an uninsured loss, may be all that sets the two apart.
        reach = experiment.seen.reach(0)
        gain = Summary(present.count, gain.mean, 0, span=(gain.mean - reach, gain.mean + reach))
    low, high = gain.bounds()
    if summaries[worst].binary:
        low, high = max(low, -1.0), min(high, 1.0)
    broken = any(
        verdict_on(present.summaries(output), limit) == "violated"
        for output, limit in enumerate(experiment.limits, start=1)
    )
    return Comparison(estimate, interval, gain.mean, (low, high), present.count, broken)


def with_exact_constraints(
    experiment: Experiment, design: Designs, noisy: tuple[ConstraintEstimate, ...]
) -> tuple[ConstraintEstimate, ...]:
    """Every constraint at the design, in the problem's order."""
    if not isinstance(experiment.space, ExactSpace):
        return noisy
    rules, estimates = experiment.space.rules, iter(noisy)
    values, broken = rules.values(design[None])[0], rules.broken(rules.excess(design[None]))[0]
    exact = (
        ConstraintEstimate(constraint, value, (value, value), "violated" if fails else "met")
        for constraint, value, fails in zip(rules.constraints, values.tolist(), broken, strict=True)
    )
    return tuple(
        next(estimates if one.rule is None else exact) for one in experiment.problem.constraints
    )
