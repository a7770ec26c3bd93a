"""A move of the nested partitions: two-stage sampling of regions (steps 2-9), and its tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats, Indices
from xlsimopt._core.stats.constants import nelson_matejcik_constant, rinott_constant
from xlsimopt._methods.contract import Table
from xlsimopt._methods.search.np_ga.index import Indexer
from xlsimopt._methods.search.np_ga.partitions import Region
from xlsimopt._methods.selection.two_stage import narrowest_delta, sample_sizes
from xlsimopt._simulation.experiment import Experiment


@dataclass(frozen=True)
class Move:
    indices: Floats
    confidence: float
    constant: float
    variances: Floats
    delta: float
    required: Floats
    used: Floats
    #: Replications that the user's delta called for and the budget did not allow.
    shortfall: float

    @property
    def chosen(self) -> int:
        """A tie goes to the earlier region, so never to the surrounding one."""
        return int(np.argmin(self.indices))


def choose_region(
    indexer: Indexer,
    *,
    n0: int,
    confidences: Sequence[float],
    delta: float | None,
    rinott: bool,
    share: int,
    most: int,
) -> Move | None:
    """Spend about `share` replications, or `most` for the user's delta. None if cut short.

    The move has the first of `confidences` that the budget affords, or else the last.
    """
    k, costs = len(indexer.costs), indexer.costs
    if not indexer.observe(np.full(k, n0)):  # steps 2-5
        return None
    first = np.array(indexer.observations)
    # Step 6, and then step 7.
    variances = first.var(axis=1, ddof=1) if rinott else np.full(k, _variance_of_differences(first))
    for confidence in confidences:
        constant = (rinott_constant if rinott else nelson_matejcik_constant)(k, n0, confidence)
        sizes = required = sample_sizes(variances, constant, delta or 0, n0)  # equation 12
        if delta and required @ costs <= share:
            break
    shortfall = 0.0
    if delta is None or required @ costs > most:
        affordable = narrowest_delta(variances, constant, n0, share, costs)
        sizes = sample_sizes(variances, constant, affordable, n0)
        shortfall = float((required - sizes) @ costs) if delta else 0.0
        delta, required = affordable, required if delta else sizes
    if not indexer.observe((sizes - n0).astype(np.intp)):  # step 8
        return None
    # Step 9, equation 13.
    indices = np.array([math.fsum(own) / len(own) for own in indexer.observations])
    return Move(
        indices, confidence, constant, variances, delta, required, sizes, max(0.0, shortfall)
    )


def _variance_of_differences(first: Floats) -> float:
    """Equation 11, whose N is the number of regions."""
    k, n0 = first.shape
    offsets = first - first[:, :1]
    residuals = offsets - offsets.mean(axis=0) - offsets.mean(axis=1)[:, None] + offsets.mean()
    return float(2 * (residuals**2).sum() / ((k - 1) * (n0 - 1)))


class NpTables:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._entropy = Table("entropy")
        self._partitions = Table("partitions")
        self._populations = Table("np_ga_populations")

    def add_entropies(self, order: Indices, measured: Floats, corrected: Floats) -> None:
        names = np.array(self._experiment.space.names, dtype=object)
        columns = {"variable": names[order], "entropy": measured[order]}
        place = np.arange(1, len(order) + 1)
        self._entropy.add({"order": place}, None, columns | {"corrected": corrected[order]})

    def add_move(
        self,
        regions: list[Region],
        variable: int,
        depth: int,
        move: Move,
        populations: dict[int, tuple[Designs, Floats]],
    ) -> None:
        objective, iteration = self._experiment.objective, len(self._partitions.blocks) + 1
        labels = ["surrounding" if at.outside else at.values_of(variable) for at in regions]
        moves = [""] * len(regions)
        moves[move.chosen] = "backtrack" if regions[move.chosen].outside else "descend"
        columns = {
            "depth": depth,
            "variable": self._experiment.space.names[variable],
            "region": labels,
            "index": objective(move.indices),
            "P*": move.confidence,
            "δ": move.delta,
            "constant": move.constant,
            "S²": move.variances,
            "required": move.required.astype(np.int64),
            "used": move.used.astype(np.int64),
            "move": moves,
        }
        self._partitions.add({"iteration": iteration}, None, columns)
        for at, (designs, losses) in sorted(populations.items()):
            where = {"iteration": iteration, "region": labels[at]}
            self._populations.add(where, designs, {"observed": objective(losses)})

    def finished(self) -> dict[str, Table]:
        return {
            "entropy": self._entropy,
            "partitions": self._partitions,
            "populations": self._populations,
        }
