"""Run a data table: its runs for all the replications go side by side, as one larger batch."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.streams import Keys, key_of, mix
from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.graph.graph import Graph, Subgraph
from xlsimopt._formula.graph.nodes import Definition, Input, Items, Node, Tabulate, is_random
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.running.backend import Uniforms
from xlsimopt._formula.running.numpy_backend import NumpyBackend


@dataclass(frozen=True)
class _RunDraws:
    """In each run of a table, a site has a key of its own. The rows go run by run."""

    outer: Uniforms
    runs: Keys

    def __len__(self) -> int:
        return len(self.runs) * len(self.outer)

    def uniforms(self, sites: Keys) -> Values:
        return self.outer.uniforms(mix(sites[..., None] ^ self.runs)).reshape(*sites.shape, -1)


def _work(step: Definition) -> int:
    if isinstance(step, Tabulate):
        return step.runs.work
    return len(step.nodes) if isinstance(step, Items) else 1


class Runs:
    """`count` calculations of the node `head`, each with its own inputs and draws."""

    def __init__(self, graph: Graph, head: Node, table: Area, count: int) -> None:
        self.table, self.count, self.kinds = table, count, graph.kinds[head]
        self.subgraph = Subgraph(graph, [head])
        self._backend = NumpyBackend(self.subgraph)
        steps = [graph.definitions[node] for node in self.subgraph.sources]
        self.inputs: list[Cell] = sorted(step.cell for step in steps if isinstance(step, Input))
        self.is_random = any(map(is_random, steps))
        #: Operations in one replication, with those of the tables inside.
        self.work = count * sum(map(_work, steps))
        # The formulas of a table of one variable share these, as they share a calculation in Excel.
        self._keys = mix(
            np.arange(count, dtype=np.uint64) + np.uint64(key_of("table", *table.first))
        )

    @property
    def peak(self) -> int:
        return self._backend.tape(1).peak

    def run(self, chosen: Values, draws: Uniforms, stamps: bool, *arguments: Values) -> Values:
        """The results of the chosen runs, of the shape (runs, rows)."""
        rows = len(draws)
        size, tape = self._backend.plan(len(chosen) * rows)
        run = self._backend.run_stamping if stamps else tape
        step, results = max(1, size // rows), []
        for runs in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            inputs = {
                cell: v.narrow(np.broadcast_to(x[runs] if x.ndim == 2 else x, (len(runs), rows)))
                for cell, x in zip(self.inputs, arguments, strict=True)
            }
            flat = {cell: values.ravel() for cell, values in inputs.items()}
            (result,) = run(flat, _RunDraws(draws, self._keys[runs]))
            results.append(result.reshape(len(runs), rows))
        return np.concatenate(v.alike(results))
