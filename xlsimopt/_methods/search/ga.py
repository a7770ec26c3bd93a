"""The genetic algorithm with a constant sample size that the PIZ paper compares with."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from xlsimopt._methods.contract import Conclusion, Method, Table, n0_option, population_option
from xlsimopt._methods.search.piz.refill import PaperRefill, next_generation
from xlsimopt._simulation.experiment import Experiment

# Past this the generations only repeat themselves, so a larger budget goes into the sample size.
_MOST_GENERATIONS = 200


@dataclass(frozen=True)
class GaOptions:
    n0: int | None = n0_option()
    population: int | None = population_option()


def ga(experiment: Experiment, options: GaOptions) -> Conclusion:
    space, rng, budget = experiment.space, experiment.rng, experiment.remaining
    least = experiment.least_batch
    size = options.population or int(np.clip(math.sqrt(budget / least) / 3, 4, 100))
    population = space.sample_distinct(size, rng)
    size, whole = len(population), len(population) == space.size
    n0 = options.n0 or max(
        int(np.clip(budget // (4 * size), 2, 20)),
        budget // (size * (1 if whole else _MOST_GENERATIONS)),
    )
    n0 = max(n0, least)
    refill, elite_size = PaperRefill(space, rng), math.ceil(size / 10)
    table = Table("ga_populations")
    for generation in count(1):
        trial = experiment.trial(population, common=True)
        if not trial.extend(n0) and generation > 1:
            break
        order = np.argsort(trial.means, kind="stable")[: max(1, np.count_nonzero(trial.counts))]
        conclusion = Conclusion(trial, int(order[0]))
        experiment.recommend(conclusion.design, trial.means[order[0]])
        ranked = population[order]
        table.add(
            {"generation": generation},
            ranked,
            {
                "mean": experiment.objective(trial.means[order]),
                "replications": trial.counts[order],
                "kept": np.arange(len(order)) < elite_size,
            },
        )
        if whole or experiment.remaining < size * n0:
            break
        children = refill(ranked, size - elite_size)
        population = next_generation(ranked[:elite_size], children, size, space, rng)
    conclusion.tables["populations"] = table
    conclusion.settings = {"n0": n0, "population": size}
    return conclusion


METHOD = Method(
    ga,
    "A genetic algorithm with a constant sample size and no guarantee, as a baseline.",
    GaOptions,
    crn=True,
    statistics=True,
    exact=True,
)
