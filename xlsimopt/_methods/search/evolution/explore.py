"""Look for the best basin in several ways."""

import math
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._methods.search.evolution.cma_run import EvolutionRun
from xlsimopt._methods.search.evolution.local_search import LocalSearch
from xlsimopt._methods.search.evolution.stages import Stages
from xlsimopt._methods.search.pilot import Pilot

Search = EvolutionRun | LocalSearch

_REPEATS = 8


@dataclass(frozen=True)
class Exploration:
    stages: Stages
    pilot: Pilot
    population: int

    def run(self) -> Search:
        """The search that found the best basin."""
        stages = self.stages
        found = self._follow_trend() if stages.all_smooth else []
        if not found or stages.affords(200):
            found += self._restarts(found)
        stages.rivals += [search.design for search in found]
        if len(found) == 1:
            return found[0]
        return found[self._compare(np.array([search.design for search in found]))]

    def _follow_trend(self) -> list[Search]:
        stages, space = self.stages, self.stages.experiment.space
        middle = space.from_unit(np.full(len(space.names), 0.5))
        trend = LocalSearch(stages.probe, middle, np.eye(len(space.names)) / 8)
        trend.advance(min(0.2, 0.1 * stages.genes) * stages.budget, stay_wide=True)
        stages.record("regression over the whole space", trend.design, trend.loss)
        if trend.fit and trend.roughness > 3 * self.pilot.paired_noise:
            # The trend has ripples or a shape that it cannot follow, so descend from it.
            step = float(np.clip(2 * trend.error, 1e-6, 0.2))
            return [self._evolve(trend.design, step, self.population, 0.15), trend]
        return [trend]

    def _restarts(self, known: list[Search]) -> list[Search]:
        """Runs with growing populations, until their share is spent or they stop finding news."""
        stages, experiment = self.stages, self.stages.experiment
        space, starts = experiment.space, self.pilot.designs
        share = 0.45 if stages.any_smooth else 0.6
        share = min(0.25, 0.1 * stages.genes) if stages.all_smooth else share
        end = experiment.used + share * stages.budget
        runs: list[Search] = []
        population, repeats = self.population, 0
        while not runs or (
            repeats < 3
            and experiment.remaining
            and end - experiment.used > 15 * stages.probe.cost(population)
        ):
            seen = np.array([space.to_unit(search.design) for search in [*known, *runs]])
            # By turns, a narrow run from a good design that is far from all seen, and a wide one.
            narrow = bool(len(seen)) and len(runs) % 2 == 0
            start = starts[0] if not len(seen) else space.sample(1, experiment.rng)[0]
            if narrow:
                good = starts[: max(2, len(starts) // 3)]
                start = good[np.argmax([_distance(seen, space.to_unit(at)) for at in good])]
            left = (end - experiment.used) / stages.budget
            runs.append(self._evolve(start, 0.1 if narrow else 0.3, population, left))
            is_known = len(seen) and _distance(seen, space.to_unit(runs[-1].design)) < 0.15
            repeats = repeats + 1 if is_known else 0
            population *= 1 if narrow else 2
        return runs

    def _evolve(self, start: Designs, step: float, population: int, share: float) -> EvolutionRun:
        stages = self.stages
        run = EvolutionRun(stages.probe, start, step, population, self.pilot.prices)
        run.advance(share * stages.budget, through_noise=not stages.any_smooth)
        name = f"evolution, population {population}"
        stages.record(name, run.design, run.loss, is_best=not stages.all_smooth)
        return run

    def _compare(self, designs: Designs) -> int:
        """The best by merit. The first keeps its place unless another is clearly ahead."""
        stages, probe, prices = self.stages, self.stages.probe, self.pilot.prices
        groups = np.repeat(np.arange(_REPEATS), len(designs))
        each = 0.04 * stages.budget / (len(groups) * probe.width)
        batch = max(stages.experiment.least_batch, int(each))
        if batch > 2 * each:
            return 0
        values = probe.observe(np.tile(designs, (_REPEATS, 1)), groups, batch)
        if values is None:
            return 0
        means = values.reshape(_REPEATS, len(designs), -1).mean(axis=0)
        singles = probe.merit(values, prices).reshape(_REPEATS, -1)
        errors = (singles - singles[:, :1]).std(axis=0, ddof=1) / math.sqrt(_REPEATS)
        best = int(np.argmin(probe.merit(means, prices) + 2.5 * errors))
        stages.record("comparison", designs[best], probe.worst(means)[best, 0])
        return best


def _distance(points: Designs, point: Designs) -> float:
    """From the nearest of the points, as a root mean square over the variables."""
    return float(np.sqrt(((points - point) ** 2).mean(axis=1).min()))
