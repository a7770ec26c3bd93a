"""Ordinal optimisation (Ólafsson and Kim 2002, section 5), ending in screening and selection.

Order is much easier to estimate than value, so few replications of many designs find good ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats.constants import rinott_constant
from xlsimopt._methods.contract import Conclusion, Method, Table, assurance_of, population_option
from xlsimopt._methods.selection.first_stage import FirstStage, batch_for, first_stage
from xlsimopt._methods.selection.indifference_zone import IndifferenceZoneOptions
from xlsimopt._methods.selection.rinott import second_stage
from xlsimopt._methods.selection.screening import screen
from xlsimopt._methods.selection.two_stage import narrowest_delta
from xlsimopt._simulation.experiment import Experiment

_CRUDE_SHARE = 0.6
_FIRST_ROUND_SHARE = 0.35
_MOST_SAMPLED = 100_000
# A crude round keeps one design in this many.
_THINNING = 8
_MOST_ROWS = 500


@dataclass(frozen=True)
class OrdinalOptions(IndifferenceZoneOptions):
    population: int | None = population_option()


def ordinal(experiment: Experiment, options: OrdinalOptions) -> Conclusion:
    budget = experiment.remaining // experiment.least_batch
    n0 = options.n0 or (10 if budget >= 2000 else 5 if budget >= 100 else 2)
    size = options.population or int(np.clip(_FIRST_ROUND_SHARE * budget, 2, _MOST_SAMPLED))
    designs = experiment.space.sample_distinct(size, experiment.rng)
    sampled, table = len(designs), Table("ranking")
    wanted = int(np.clip(budget / (20 * n0 * (options.batch or 1)), 2, 20))
    designs, crude = _shortlist(experiment, designs, wanted, table)

    k, left = len(designs), experiment.remaining
    sparing = options.delta or experiment.noiseless
    batch = options.batch or (1 if sparing else batch_for(0.4 * left, k, n0))
    most = options.batch or batch_for(0.4 * left, k, n0)
    stage = first_stage(experiment, designs, n0, batch, most_batch=most, common=True)
    if stage.losses is None:
        conclusion = crude or Conclusion(stage.trial, stage.leader)
        conclusion.cut_short(experiment, 2 * sampled + 4 * k * n0 * batch)
    else:
        conclusion = stage.qualify(_select(experiment, options, stage))
    conclusion.tables = {"ranking": table} | conclusion.tables
    used = {"confidence": options.confidence, "n0": n0, "batch": stage.batch}
    conclusion.settings |= used | {"population": sampled}
    return conclusion


def _shortlist(
    experiment: Experiment, designs: Designs, wanted: int, table: Table
) -> tuple[Designs, Conclusion | None]:
    """The designs that rank best over rounds of fresh replications, and the last leader."""
    rounds = max(0, math.ceil(math.log(len(designs) / wanted, _THINNING)))
    held, leader = (1 - _CRUDE_SHARE) * experiment.remaining, None
    for done in range(rounds):
        trial = experiment.trial(designs, common=True)
        share = (experiment.remaining - held) / ((rounds - done) * len(designs))
        count = max(experiment.least_batch, int(share))
        complete = trial.extend(count, watch=True)
        if leader and not complete:
            break
        order = np.argsort(trial.means, kind="stable")
        leader = Conclusion(trial, int(order[0]))
        kept = wanted if done == rounds - 1 else max(wanted, len(designs) // _THINNING)
        shown = order[: min(_MOST_ROWS, np.count_nonzero(trial.counts))]
        table.add(
            {"round": done + 1, "designs": len(designs)},
            designs[shown],
            {
                "mean": experiment.objective(trial.means[shown]),
                "replications": trial.counts[shown],
                "kept": np.arange(len(shown)) < kept,
            },
        )
        designs = designs[order[:kept]]
    return designs[:wanted], leader


def _select(experiment: Experiment, options: OrdinalOptions, stage: FirstStage) -> Conclusion:
    """Paired screening, then Rinott's stages afresh, each with half of the chance of error."""
    assert stage.losses is not None
    trial, batch, (k, n0) = stage.trial, stage.batch, stage.losses.shape
    level = (1 + options.confidence) / 2
    screening = screen(stage.losses, level)
    survivors, order = screening.survivors(), screening.ranking
    experiment.recommend(trial.designs[order[0]], trial.means[order[0]])
    # With common random numbers, screening alone often assures more than Rinott's stages could.
    assured = screening.loss_on_keeping(1)
    conclusion = Conclusion(trial, int(order[0]), settings={"delta": assured})
    finished = not experiment.stopped
    if assured > (options.delta or _affordable_delta(experiment, stage, survivors, level)):
        fresh = first_stage(experiment, trial.designs[survivors], n0, batch, most_batch=batch)
        if fresh.losses is None:
            conclusion.cut_short(experiment, 4 * len(survivors) * n0 * batch)
        else:
            rows = np.arange(len(survivors))
            conclusion = second_stage(experiment, fresh, rows, level, options.delta)
        finished = conclusion.assurance is not None
    if finished:
        delta = conclusion.settings["delta"]
        conclusion.assurance = assurance_of(
            experiment, options.confidence, delta, designs=k, part="finalists"
        )
    shortlist = Table("shortlist").add(
        {"rank": np.arange(1, k + 1)},
        trial.designs[order],
        {
            "mean": experiment.objective(trial.means[order]),
            "behind": screening.gaps[order],
            "allowance": screening.allowances[order],
            "survived": np.isin(order, survivors),
        },
    )
    conclusion.tables = {"shortlist": shortlist} | conclusion.tables
    return conclusion


def _affordable_delta(
    experiment: Experiment, stage: FirstStage, rows: np.ndarray, confidence: float
) -> float:
    assert stage.losses is not None
    n0, observations = stage.losses.shape[1], experiment.remaining // stage.batch
    if len(rows) == 1 or observations < len(rows) * n0:
        return math.inf
    h = rinott_constant(len(rows), n0, confidence)
    return narrowest_delta(stage.losses[rows].var(axis=1, ddof=1), h, n0, observations)


METHOD = Method(
    ordinal,
    "Ranks many random designs crudely, then selects with care among the best few.",
    OrdinalOptions,
    crn=True,
    exact=True,
    statistics=True,
)
