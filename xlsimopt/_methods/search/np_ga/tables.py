"""The tables of a run of nested partitions."""

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats, Indices
from xlsimopt._methods.contract import Table
from xlsimopt._methods.search.np_ga.move import Move
from xlsimopt._methods.search.np_ga.regions import Region
from xlsimopt._simulation.experiment import Experiment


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
