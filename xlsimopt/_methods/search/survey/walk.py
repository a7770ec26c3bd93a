"""What the searches that move one design at a time share: a pilot, a pace and an ending."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xlsimopt._core.notes import warning
from xlsimopt._core.options import option
from xlsimopt._core.problem.space import Designs, distinct
from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion, Table, batch_option
from xlsimopt._methods.search.moves import Axes, alternatives, free_variables
from xlsimopt._methods.search.pilot import paired_noise, run_pilot
from xlsimopt._simulation.experiment import Experiment, Trial

# The fewest replications of each design that are worth a run-off.
_LEAST_FOR_RUN_OFF = 10
_PILOT_SHARE = 0.05
_RUN_OFF_SHARE = 0.1
_MOST_ITERATIONS = 100_000
# Every call to the model has a fixed cost, so an iteration takes at least this many replications.
_LEAST_FOR_ITERATION = 20
# The last iteration's batch over the first one's: differences get finer as a search goes on.
_BATCH_GROWTH = 5


@dataclass(frozen=True)
class Block:
    trial: Trial
    #: The standard error of a mean, less what all the designs share. None after one replication.
    error: float | None = None
    #: The standard error of each design's difference from the first.
    paired_errors: Floats | float = 0.0

    @property
    def designs(self) -> Designs:
        return self.trial.designs

    @property
    def means(self) -> Floats:
        return self.trial.means

    def challenger(self, count: int, errors: float) -> int:
        """The best of the last `count` rows to lead the first by so many errors, or else 0."""
        ahead = self.means < self.means[0] - errors * self.paired_errors
        ahead[: len(ahead) - count] = False
        return int(np.argmin(np.where(ahead, self.means, np.inf)))


def observe_block(experiment: Experiment, designs: Designs, count: int) -> tuple[Block, bool]:
    """`count` replications of each design, and whether they were all taken."""
    trial = experiment.trial(designs, common=True)
    pieces, batch = in_pieces(experiment, count)
    observed = trial.observe(pieces, batch=batch)
    if observed is None or pieces == 1 or len(designs) == 1:
        return Block(trial), observed is not None
    paired = (observed[0] - observed[0, 0]).std(axis=1, ddof=1) / math.sqrt(pieces)
    return Block(trial, paired_noise(observed[0]) / math.sqrt(pieces), paired), True


def in_pieces(experiment: Experiment, count: int) -> tuple[int, int]:
    """`count` replications as a few equal batches, from which an error can be estimated."""
    least = experiment.least_batch
    count = max(count, least)
    pieces = next(n for n in (8, 6, 5, 4, 3, 2, 1) if count % n == 0 and count >= n * least)
    return pieces, count // pieces


def divisible(replications: float) -> int:
    """A count, rounded down so that `observe_block` can split it to estimate the error."""
    count = max(1, int(replications))
    return count - count % (8 if count > 40 else 2 if count > 6 else 1)


def run_off(experiment: Experiment, candidates: Designs) -> Conclusion | None:
    """Spend what is left on choosing. The first candidate wins unless it is clearly beaten.

    Its rivals are halved on each round. None if that is too dear, or the run is stopped.
    """
    designs = distinct(candidates)[
        : max(1, experiment.remaining // _LEAST_FOR_RUN_OFF // experiment.least_batch)
    ]
    rounds = 1 + math.ceil(math.log2(max(1, len(designs) - 1)))
    for left in range(rounds, 0, -1):
        count = divisible(experiment.remaining / (left * len(designs)))
        block, complete = observe_block(experiment, designs, count)
        if not complete:
            return None
        rivals = 1 + np.argsort(block.means[1:], kind="stable")
        designs = designs[[0, *rivals[: (len(rivals) + 1) // 2]]]
    return Conclusion(block.trial, block.challenger(len(rivals), errors=1))


@dataclass(frozen=True)
class WalkOptions:
    iterations: int | None = option(
        "The most moves to make. By default, more for more variables.",
        int,
        least=1,
        most=_MOST_ITERATIONS,
    )
    batch: int | None = batch_option()
    radius: float | None = option(
        "The reach of a local sample, as a share of each range. By default it varies.",
        float,
        above=0,
        most=1,
    )


class Walk:
    """Runs the pilot when made. Iterating over it gives the progress, from 0 to 1."""

    def __init__(
        self,
        experiment: Experiment,
        options: WalkOptions,
        table: str,
        *,
        rows: int,
        iterations: int | None = None,
    ) -> None:
        """`rows` is the most designs in an iteration, and `iterations` the most that are useful."""
        self._experiment, self._options, self._rows = experiment, options, rows
        self._table = Table(table)
        self._held = int(_RUN_OFF_SHARE * experiment.remaining)
        self._visited: list[tuple[Designs, float, int]] = []
        self._allowance = 0.0
        self._batch = max(options.batch or 1, experiment.least_batch)
        self._pilot()
        most = max(0, self.spare) // (rows * self._batch)
        useful = iterations or 40 + 50 * len(free_variables(experiment.space))
        useful = min(useful, max(10, self.spare // _LEAST_FOR_ITERATION))
        wanted = options.iterations or (_MOST_ITERATIONS if options.batch else useful)
        self.iterations = min(wanted, most) if experiment.space.size > 1 else 0

    def _pilot(self) -> None:
        experiment, space = self._experiment, self._experiment.space
        share = _PILOT_SHARE * experiment.remaining
        size = int(np.clip(share / 2 / experiment.least_batch, 2, 50 + 20 * len(space.names)))
        centre = space.from_unit(np.full((1, len(space.names)), 0.5))
        designs = distinct(np.vstack([centre, space.sample_distinct(size - 1, experiment.rng)]))
        repeats, batch = in_pieces(experiment, divisible(max(2, share / len(designs))))
        trial, pilot = run_pilot(experiment, designs, repeats, batch)
        self._best = Conclusion(trial, int(np.argmin(trial.means)))
        #: The pilot's best design.
        self.start = self._best.design
        #: How far a typical design is behind it.
        self.spread = float(np.median(pilot.means[0]) - pilot.means[0].min())
        #: The noise of one replication, less what common random numbers cancel, as lately seen.
        self.noise = pilot.paired_noise * math.sqrt(batch)
        self._sd = math.sqrt(np.median(trial.variances))
        experiment.recommend(self.start, pilot.means[0].min())

    @property
    def spare(self) -> int:
        return self._experiment.remaining - self._held

    def __iter__(self) -> Iterator[float]:
        weights = np.linspace(1, _BATCH_GROWTH, self.iterations)
        shares = weights / np.cumsum(weights[::-1])[::-1]
        for done, share in enumerate(shares.tolist()):
            least = self._rows * self._experiment.least_batch
            beyond_least = self.spare - least * (self.iterations - done)
            self._allowance = least + share * max(0, beyond_least)
            yield done / max(1, self.iterations - 1)

    def observe(self, designs: Designs, share: float = 1.0) -> Block | None:
        """Spend that share of the iteration's replications. None if the search must end."""
        count = self._options.batch or divisible(share * self._allowance / len(designs))
        block, complete = observe_block(self._experiment, designs, count)
        if not complete:
            return None
        self._batch = count = int(block.trial.counts[0])
        if block.error is not None:
            self.noise = math.sqrt(0.9 * self.noise**2 + 0.1 * count * block.error**2)
            return block
        # Common random numbers cancel far more between near designs than `noise` allows for.
        error = self.noise / math.sqrt(count)
        return Block(block.trial, error, 0.0 if self._experiment.crn else math.sqrt(2) * error)

    def visit(self, block: Block, row: int, **columns: Any) -> None:
        """Record where the iteration ended."""
        experiment, best = self._experiment, self._best
        design, mean, count = block.designs[row], block.means[row], int(block.trial.counts[row])
        self._visited.append((design, mean, count))
        self._table.add(
            {"iteration": len(self._visited)},
            design[None],
            {"mean": experiment.objective(mean), "replications": count, **columns},
        )
        # The newest design is the best so far, unless an earlier one was clearly better.
        doubt = 2 * self._sd * math.sqrt(1 / count + 1 / max(1, best.trial.counts[best.row]))
        if mean <= best.trial.means[best.row] + doubt:
            self._best = Conclusion(block.trial, row)
            experiment.recommend(design, mean)

    def conclude(self, **settings: Any) -> Conclusion:
        experiment = self._experiment
        conclusion = run_off(experiment, self._finalists()) or self._best
        experiment.recommend(conclusion.design, conclusion.trial.means[conclusion.row])
        conclusion.tables = {"path": self._table}
        used = {"iterations": len(self._visited), "batch": self._batch}
        settings = used | {"radius": self._options.radius} | settings
        conclusion.settings = {name: value for name, value in settings.items() if value is not None}
        if not self._visited and experiment.space.size > 1 and not experiment.stopped:
            enough = 12 * self._rows * self._batch + 25
            conclusion.notes.append(warning("no_moves", enough=enough))
        return conclusion

    def _finalists(self) -> Designs:
        """First the path's late average, in which noise cancels. Then all that might beat it."""
        if not self._visited:
            return self._best.design[None]
        space, rng = self._experiment.space, self._experiment.rng
        path, means, counts = map(np.array, zip(*self._visited, strict=True))
        average, recent = (self._average(path[int(cut * len(path)) :]) for cut in (0.5, 0.85))
        designs, which = np.unique(path, axis=0, return_inverse=True)
        totals = np.bincount(which.ravel(), counts)
        pooled = np.bincount(which.ravel(), counts * means) / totals
        best = designs[np.argsort(pooled + 2 * self._sd / np.sqrt(totals), kind="stable")[:3]]
        # An average may round to the wrong side.
        next_levels = Axes.of(space).star(average, 0.0)[np.tile(Axes.of(space).level > 0, 2)]
        near = rng.permutation(np.vstack([next_levels, alternatives(space, average, rng)]))
        return np.vstack([average, recent, path[-1], self._best.design, best, near])

    def _average(self, path: Designs) -> Designs:
        space = self._experiment.space
        point = space.to_unit(path).mean(axis=0)
        for column in np.flatnonzero(~space.ordered):
            commonest = np.bincount(path[:, column].astype(np.intp)).argmax()
            point[column] = (commonest + 0.5) / space.levels[column]
        return space.from_unit(point[None])[0]
