"""Random search (Ólafsson and Kim 2002, section 4.2)."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.options import option
from xlsimopt._core.problem.space import Designs
from xlsimopt._methods.contract import Conclusion, Method, population_option
from xlsimopt._methods.search.moves import falling_reach, random_neighbours
from xlsimopt._methods.search.survey.walk import Walk, WalkOptions
from xlsimopt._simulation.experiment import Experiment

POPULATION = 6


@dataclass(frozen=True)
class RandomSearchOptions(WalkOptions):
    population: int | None = population_option()
    explore: float = option("The chance of a global sample.", float, 0.1, least=0, most=1)


def random_search(experiment: Experiment, options: RandomSearchOptions) -> Conclusion:
    size = options.population or POPULATION
    walk = Walk(experiment, options, "random_search_path", rows=size)
    current = walk.start  # step 0
    for progress in walk:  # step 3
        block = walk.observe(with_candidates(experiment, options, current, progress))  # step 1
        if block is None:
            break
        row = int(np.argmin(block.means))  # step 2
        current = block.designs[row]
        walk.visit(block, row, moved=row > 0)
    return walk.conclude(population=size, explore=options.explore)


def with_candidates(
    experiment: Experiment, options: RandomSearchOptions, current: Designs, progress: float
) -> Designs:
    """The current design, to be observed afresh lest one lucky mean hold it, then candidates."""
    space, rng, count = experiment.space, experiment.rng, (options.population or POPULATION) - 1
    given = options.radius
    reaches = np.full(count, given) if given else falling_reach(progress, count, rng)
    near = random_neighbours(space, current, reaches, rng)
    far = rng.random((count, 1)) < options.explore
    return np.vstack([current, np.where(far, space.sample(count, rng), near)])


METHOD = Method(
    random_search,
    "Tries random designs near the current one, and moves to any that is better.",
    RandomSearchOptions,
    crn=True,
    exact=True,
    statistics=True,
)
