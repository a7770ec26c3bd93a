"""Tabu search (Ólafsson and Kim 2002, section 4.3)."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.options import option
from xlsimopt._core.problem.space import Designs, distinct
from xlsimopt._methods.contract import Conclusion, Method, population_option
from xlsimopt._methods.search.moves import TabuList, falling_reach, free_variables, shifted
from xlsimopt._methods.search.survey.walk import Walk, WalkOptions
from xlsimopt._simulation.experiment import Experiment

_MOST_MOVES = 12


@dataclass(frozen=True)
class TabuOptions(WalkOptions):
    population: int | None = population_option()
    tenure: int | None = option(
        "For how many iterations a move may not be reversed.", int, least=1, most=1000
    )


def tabu(experiment: Experiment, options: TabuOptions) -> Conclusion:
    variables = len(free_variables(experiment.space))
    size = options.population or 1 + min(2 * variables + 2, _MOST_MOVES)
    walk = Walk(experiment, options, "tabu_path", rows=size + 1)
    memory = TabuList(experiment.space, options.tenure)
    best = current = walk.start
    patience, stale = memory.tenure + 3, 0
    for progress in walk:
        moves = _moves(experiment, current, size - 1, options.radius, progress)
        # The best design is observed beside the others, since its old mean flatters it.
        block = walk.observe(np.vstack([best, current, moves]))
        if block is None:
            break
        record, here, losses = block.means[0], block.means[1], block.means[2:]
        if here < record and not np.array_equal(best, current):
            best, stale = current, 0
        forbidden = memory.forbids(current, moves)
        allowed = np.flatnonzero(~forbidden | (losses < min(record, here)))
        stale += 1
        move = int(allowed[np.argmin(losses[allowed])]) if len(allowed) else None
        if move is None or (stale > patience and losses[move] >= min(record, here)):
            current, stale = best, 0
            memory.clear()
            walk.visit(block, 0 if np.array_equal(best, block.designs[0]) else 1, move="restart")
        else:
            memory.add(current, moves[move])
            current = moves[move]
            walk.visit(block, 2 + move, move="aspired" if forbidden[move] else "allowed")
    return walk.conclude(population=size, tenure=memory.tenure)


def _moves(
    experiment: Experiment, current: Designs, count: int, radius: float | None, progress: float
) -> Designs:
    """Designs that differ in one variable, taking the variables and directions in random order."""
    space, rng = experiment.space, experiment.rng
    free = free_variables(space)
    picks = np.resize(rng.permutation(2 * len(free)), 2 * count)
    reaches = np.full(len(picks), radius) if radius else falling_reach(progress, len(picks), rng)
    steps = np.zeros((len(picks), len(current)))
    steps[np.arange(len(picks)), free[picks // 2]] = np.where(picks % 2, reaches, -reaches)
    return distinct(np.vstack([current, shifted(space, current, steps, rng)]))[1 : 1 + count]


METHOD = Method(
    tabu,
    "Tabu search: always takes the best move that does not undo a recent one.",
    TabuOptions,
    crn=True,
    exact=True,
    statistics=True,
)
