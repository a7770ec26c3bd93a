"""A region's promising index: the value of the design that a short GA finds inside it."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._core.streams import Keys
from xlsimopt._methods.search.np_ga.partitions import Region
from xlsimopt._simulation.experiment import Experiment, Trial
from xlsimopt._simulation.experiment.moments import Moments

# GA runs made side by side.
_AT_ONCE = 200
_MORE_THAN_LUCK = 4


@dataclass(frozen=True)
class Effort:
    """What one observation of an index takes."""

    population: int
    generations: int
    batch: int

    @property
    def check(self) -> int:
        """Fresh replications of the GA's choice."""
        return self.batch * max(1, self.population // 2)

    def cost(self, region: Region) -> int:
        if region.is_single:
            return self.check
        return self.population * (1 + self.generations) * self.batch + 2 * self.check


class Archive(Moments):
    """All that is known of the designs that a GA chose."""

    def __init__(self, width: int) -> None:
        super().__init__(1, np.empty((0, width)))
        self._rows: dict[bytes, int] = {}

    def add(self, trial: Trial) -> None:
        seen = np.flatnonzero(trial.counts)
        known = len(self._rows)
        keys = (design.tobytes() for design in trial.designs[seen])
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in keys], dtype=int)
        new, first = np.unique(rows, return_index=True)
        self._grow(trial.designs[seen[first[new >= known]]])
        self.absorb(trial, rows, seen)

    def best_in(self, region: Region) -> int | None:
        """The row that is best even allowing for its error."""
        inside = np.flatnonzero(region.contains(self.designs))
        if not len(inside):
            return None
        noise = np.sqrt(np.average(self.variances[inside], weights=self.counts[inside] - 1 + 1e-9))
        return int(inside[np.argmin(self.means[inside] + 2 * noise / np.sqrt(self.counts[inside]))])


class Indexer:
    """Observes the indices of one iteration's regions."""

    def __init__(
        self,
        experiment: Experiment,
        regions: list[Region],
        effort: Effort,
        archive: Archive,
        *,
        common: bool,
        noise: float,
    ) -> None:
        self._experiment, self._regions, self._effort = experiment, regions, effort
        self._archive, self._common, self._noise = archive, common, noise
        # Fixed for the iteration, so that its observations are independent and alike.
        self._known = [archive.best_in(region) for region in regions]
        self.costs = np.array([effort.cost(region) for region in regions])
        self.observations: list[list[float]] = [[] for _ in regions]
        #: For each region, the final population of its last GA run, and the losses.
        self.populations: dict[int, tuple[Designs, Floats]] = {}

    def observe(self, counts: np.ndarray) -> bool:
        """Take that many more observations of each region's index. False if cut short."""
        while counts.any():
            now = np.minimum(counts, _AT_ONCE)
            if not self._observe(now):
                return False
            counts = counts - now
        return True

    def _observe(self, counts: np.ndarray) -> bool:
        experiment = self._experiment
        owners = np.repeat(np.arange(len(counts)), counts)
        replicates = np.concatenate([np.arange(count) for count in counts])
        chosen = np.array([self._regions[owner].low for owner in owners])
        bred = np.flatnonzero([not self._regions[owner].is_single for owner in owners])
        if len(bred):
            evolved = self._evolve(owners[bred], self._streams(replicates[bred]))
            if evolved is None:
                return False
            winners, gains = evolved
            chosen[bred] = winners
            # A GA on noisy values often trades the best design known for a lucky one. So unless it
            # gained more than luck would, the known design stands for the region, and the GA's
            # choice goes to the archive, from where it can displace it in a later iteration.
            for at, gain in zip(bred, gains, strict=True):
                known = self._known[owners[at]]
                if known is not None and gain < _MORE_THAN_LUCK * self._noise:
                    chosen[at] = self._archive.designs[known]
            others = winners[(winners != chosen[bred]).any(axis=1)]
            passed_over = Trial(experiment, others, experiment.new_streams(len(others)))
            passed_over.extend(self._effort.check)
            self._archive.add(passed_over)
        # The least of a population's noisy values would favour the noisiest region.
        trial = Trial(experiment, chosen, self._streams(replicates))
        complete = trial.extend(self._effort.check)
        self._archive.add(trial)
        if complete:
            for owner, loss in zip(owners.tolist(), trial.means.tolist(), strict=True):
                self.observations[owner].append(loss)
            for at in np.setdiff1d(np.cumsum(counts)[counts > 0] - 1, bred):
                self.populations[owners[at]] = chosen[at, None], trial.means[at, None]
        return complete

    def _streams(self, replicates: np.ndarray) -> Keys:
        streams = self._experiment.new_streams(len(replicates))
        return streams[replicates] if self._common and self._experiment.crn else streams

    def _evolve(self, owners: np.ndarray, streams: Keys) -> tuple[Designs, Floats] | None:
        """One GA for each of `owners`, side by side: each one's best, and its lead on its seed."""
        size, rng = self._effort.population, self._experiment.rng
        width = len(self._regions[0].low)
        designs = np.empty((len(owners), size, width))
        members = {int(owner): owners == owner for owner in np.unique(owners)}
        for owner, runs in members.items():
            sampled = self._regions[owner].sample(runs.sum() * size, rng)
            designs[runs] = sampled.reshape(-1, size, width)
            if self._known[owner] is not None:
                designs[runs, 0] = self._archive.designs[self._known[owner]]
        offspring, designs, losses = designs, designs[:, :0], np.empty((len(owners), 0))
        for generation in range(1 + self._effort.generations):
            if generation:
                for owner, runs in members.items():
                    offspring[runs] = _breed(self._regions[owner], designs[runs], rng)
            observed = self._losses(offspring, streams)
            if observed is None:
                return None
            if not generation:
                seeds = observed[:, 0]
            designs, losses = np.hstack([designs, offspring]), np.hstack([losses, observed])
            fittest = np.argsort(losses, axis=1, kind="stable")[:, :size]
            designs = np.take_along_axis(designs, fittest[:, :, None], axis=1)
            losses = np.take_along_axis(losses, fittest, axis=1)
        for owner, runs in members.items():
            self.populations[owner] = designs[runs][-1], losses[runs][-1]
        return designs[:, 0], seeds - losses[:, 0]

    def _losses(self, designs: Designs, streams: Keys) -> Floats | None:
        runs, size, width = designs.shape
        experiment = self._experiment
        # With common random numbers a GA run stays on one sample path, where ranks are exact.
        each = np.repeat(streams, size) if experiment.crn else experiment.new_streams(runs * size)
        trial = Trial(experiment, designs.reshape(-1, width), each)
        return trial.means.reshape(runs, size) if trial.extend(self._effort.batch) else None


def _breed(region: Region, ranked: Designs, rng: np.random.Generator) -> Designs:
    """Tournaments, uniform crossover and mutation, for populations sorted from best to worst."""
    space, (runs, size, _) = region.space, ranked.shape
    picks = rng.integers(size, size=(2, 2, runs, size)).min(axis=0)
    first, second = (np.take_along_axis(ranked, pick[:, :, None], axis=1) for pick in picks)
    children = np.where(rng.random(first.shape) < 0.5, first, second)
    low, high = region.bounds()
    free = (high - low > 1) | ~space.discrete
    mutated = free & (rng.random(first.shape) < 1.3 / free.sum())
    reach = np.maximum((high - low) * rng.uniform(0.02, 0.3, (runs, size, 1)), space.discrete)
    near = children + 0.5 * space.discrete + reach * rng.standard_normal(first.shape)
    jumps = ~space.ordered | (rng.random(first.shape) < 0.2) | (near < low) | (near >= high)
    values = np.where(jumps, rng.uniform(low, high, first.shape), near)
    children = np.where(mutated, space.snap(values), children)
    strayed = ~region.contains(children)
    children[strayed] = region.sample(int(strayed.sum()), rng)
    return children
