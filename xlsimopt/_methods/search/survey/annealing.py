"""Simulated annealing (Ólafsson and Kim 2002, section 4.3)."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.options import option
from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.search.moves import free_variables
from xlsimopt._methods.search.survey.random_search import (
    POPULATION,
    RandomSearchOptions,
    with_candidates,
)
from xlsimopt._methods.search.survey.walk import Walk
from xlsimopt._simulation.experiment import Experiment

# The last temperature, and a constant one, as shares of the first that the pilot suggests.
_COLDEST = 1e-3
_CONSTANT = 0.05


@dataclass(frozen=True)
class AnnealingOptions(RandomSearchOptions):
    temperature: float | None = option(
        "The first temperature, in the objective's units.", float, above=0
    )
    cooling: str = option(
        "Whether the temperature falls as the search goes on.",
        str,
        "falling",
        choices=("falling", "constant"),
    )


def annealing(experiment: Experiment, options: AnnealingOptions) -> Conclusion:
    size, falls = options.population or POPULATION, options.cooling == "falling"
    walk = Walk(experiment, options, "annealing_path", rows=size)
    # A chain settles about one temperature above the optimum for each variable.
    hot = walk.spread / max(1, len(free_variables(experiment.space))) / 2
    first = options.temperature or (hot if falls else _CONSTANT * hot)
    current = walk.start
    for progress in walk:
        block = walk.observe(with_candidates(experiment, options, current, progress))
        if block is None:
            break
        temperature = first * _COLDEST**progress if falls else first
        row = last_accepted(block.means, temperature, experiment.rng)
        current = block.designs[row]
        uphill = bool(block.means[row] > block.means[0])
        walk.visit(block, row, temperature=temperature, moved=row > 0, worse=uphill)
    return walk.conclude(
        population=size, explore=options.explore, temperature=first, cooling=options.cooling
    )


def last_accepted(losses: Floats, temperature: float, rng: np.random.Generator) -> int:
    """Offer each row in turn to a chain that stands on the first, and say where it ends."""
    held = 0
    # An exponential draw exceeds rise / T with probability exp(−rise / T).
    for row, tolerance in enumerate(temperature * rng.exponential(size=len(losses) - 1), start=1):
        if losses[row] - losses[held] < tolerance:
            held = row
    return held


METHOD = Method(
    annealing,
    "Simulated annealing: a random search that sometimes accepts a worse design.",
    AnnealingOptions,
    crn=True,
    exact=True,
    statistics=True,
)
