"""A search by steps up and down, for when there are too few replications to fit or to breed."""

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._methods.search.evolution.probe import Probe
from xlsimopt._methods.search.moves import shifted

_VARIABLES_AT_A_TIME = 2
# Beyond this many turns for each variable, replications go into larger batches: steps that each
# follow a single replication would find the best median, not the best mean.
_TURNS = 6


def pattern_search(
    probe: Probe, start: Designs, reaches: Floats, allowance: float, prices: Floats
) -> tuple[Designs, float]:
    """The design reached, and its loss. Every step that beats the current design is taken.

    `reaches` are the first steps, as shares of each range. A variable with 0 stays as it is.
    """
    space, rng = probe.experiment.space, probe.experiment.rng
    free = np.flatnonzero((reaches > 0) & (space.levels > 1))
    count = min(len(free), _VARIABLES_AT_A_TIME)
    affordable = max(0, int(allowance // probe.cost(1 + 2 * count)))
    spare_turns = 1 if probe.is_noiseless else affordable * count // (_TURNS * len(free))
    batch = probe.batch * max(1, spare_turns)
    rounds = affordable * probe.batch // batch
    finest = np.clip(0.5 * len(free) / count / max(1, rounds), 0.005, 0.3)
    turns = np.resize(rng.permutation(free), (rounds, count))
    design, loss = start, np.inf
    for columns, size in zip(turns, np.geomspace(1, finest, rounds), strict=True):
        steps = np.zeros((count, len(design)))
        steps[np.arange(count), columns] = size * reaches[columns]
        designs = np.vstack([design, shifted(space, design, np.vstack([steps, -steps]), rng)])
        values = probe.observe(designs, batch=batch)
        if values is None:
            break
        worst = probe.worst(values)
        # An excess costs more for as long as there is one.
        prices = prices * np.where(worst[0, 1:] > 0, 3.0, 1.0)
        merits = probe.merit(values, prices)
        better = 1 + np.arange(count) + count * merits[1:].reshape(2, count).argmin(axis=0)
        better = better[merits[better] < merits[0]]
        # Two steps that each keep to the limits may break one together.
        better = better[np.argsort(merits[better])][: 1 if len(prices) else None]
        design = space.snap(design + (designs[better] - design).sum(axis=0))
        loss = float(worst[np.argmin(merits), 0])
    return design, loss
