"""The sample path method (Ólafsson and Kim 2002, section 3.2), on paths that grow longer."""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from xlsimopt._core.notes import note, warning
from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion, Method, Table, batch_option
from xlsimopt._methods.search.moves import (
    Axes,
    alternatives,
    count_alternatives,
    free_variables,
    random_neighbours,
)
from xlsimopt._simulation.experiment import Experiment, Trial

# A path's replications are kept as this many means, from which the margins are estimated.
PIECES = 16
# The safety margin, in standard errors.
_SAFETY = 2.0
# For each path: its share of the replications that are left, the steps of descent that it should
# afford, and the first width of its differences. The first path searches the whole space instead.
_STAGES = ((0.2, 0, 0.0), (0.25, 24, 0.03), (0.35, 10, 0.02), (1.0, 5, 0.01))
_ANCHOR_SHARE = 0.35
_FINEST = 1e-5


class Spent(Exception):
    """The path has used its replications. This is the one way out of any of SciPy's optimisers."""


class FixedPath:
    """Gives each design's loss and its excess over each limit, and remembers the best design."""

    def __init__(self, experiment: Experiment, size: int, allowance: float) -> None:
        self._experiment = experiment
        size = max(size, experiment.least_batch)
        self._pieces = min(size // experiment.least_batch, PIECES)
        self._batch = size // self._pieces
        self.size = self._pieces * self._batch
        self._end = experiment.used + allowance
        self._stream = experiment.new_streams(1)
        self._known: dict[bytes, Floats] = {}
        constraints = len(experiment.limits)
        self._anchor: Floats | float = 0.0
        self._anchor_mean, self._anchor_variance = np.zeros((2, constraints, 1))
        #: For each output, how much it varies among designs; set by the first that are observed.
        self.scales: Floats | None = None
        #: The best design so far, or before there is one the leader of an unfinished block.
        self.best: Conclusion | None = None
        self.best_score = (np.inf, np.inf)

    @property
    def designs_seen(self) -> int:
        return len(self._known)

    def anchor(self, design: Designs, count: int) -> None:
        """Measure the path's error in the constraints at one design, to take it off near there.

        What is left is the error of a difference, which common random numbers make small.
        """
        experiment = self._experiment
        fresh = experiment.trial(design[None])
        on_path = Trial(experiment, design[None], self._stream)
        observed = on_path.observe(self._pieces, batch=self._batch) if fresh.extend(count) else None
        if observed is None:
            raise Spent
        self._anchor, self._anchor_mean = observed[1:], fresh.all_means[1:]
        # The margin also leaves room for the confirmation to show that the limit is met.
        confirming = 1 / experiment.confirming if experiment.confirming else 0
        self._anchor_variance = fresh.all_variances[1:] * (1 / count + confirming)

    def __call__(self, designs: Designs) -> Floats:
        """By output and design: the loss, then each excess with its margin, over `scales`."""
        keys = [design.tobytes() for design in designs]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            room = max(0 if self.best else 1, int(self._end - self._experiment.used) // self.size)
            if room:
                self._observe(designs[list(new.values())[:room]])
            if room < len(new):
                raise Spent
        return np.array([self._known[key] for key in keys]).T

    def _observe(self, designs: Designs) -> None:
        experiment, count = self._experiment, len(designs)
        streams = self._stream.repeat(count) if experiment.crn else experiment.new_streams(count)
        trial = Trial(experiment, designs, streams)
        observed = trial.observe(self._pieces, batch=self._batch)
        if observed is None:
            self.best = self.best or Conclusion(trial, int(np.argmin(trial.means)))
            raise Spent
        changes = observed[1:] - self._anchor
        variances = changes.var(axis=2) / max(1, self._pieces - 1) + self._anchor_variance
        excess = self._anchor_mean + changes.mean(axis=2) - experiment.limits[:, None]
        # Rounding must not put a design that is exactly on its limit beyond it.
        excess += _SAFETY * np.sqrt(variances) - 1e-13 * np.abs(experiment.limits[:, None])
        values = np.vstack([trial.means, excess])
        if self.scales is None:
            spreads = np.ptp(values, axis=1, keepdims=True)
            self.scales = np.where(spreads > 0, spreads, 1.0)
        values = values / self.scales
        self._known.update(zip((design.tobytes() for design in designs), values.T, strict=True))
        violations = np.maximum(values[1:], 0).sum(axis=0)
        row = int(np.lexsort((values[0], violations))[0])
        if (score := (violations[row], values[0, row])) < self.best_score:
            self.best, self.best_score = Conclusion(trial, row), score
            experiment.recommend(designs[row], trial.means[row])


@dataclass(frozen=True)
class SamplePathOptions:
    batch: int | None = batch_option()


def sample_path(experiment: Experiment, options: SamplePathOptions) -> Conclusion:
    space, table = experiment.space, Table("sample_paths")
    variables = len(free_variables(space))
    step_cost = 2 + 2 * variables + count_alternatives(space)
    answer: FixedPath | None = None
    for number, (share, steps, width) in enumerate(_STAGES, start=1):
        allowance = share * experiment.remaining
        anchoring = int(_ANCHOR_SHARE * allowance) if answer and len(experiment.limits) else 0
        designs = min(space.size, steps * step_cost or 100 + 200 * variables)
        size = max(1, int((allowance - anchoring) / designs))
        if experiment.noiseless:
            size, anchoring = 1, 0
        elif anchoring:
            # A margin needs a variance.
            size = max(size, PIECES // 4 * experiment.least_batch)
        path = FixedPath(experiment, options.batch or size, allowance)
        with suppress(Spent), warnings.catch_warnings():
            # SciPy warns of steps beyond the bounds, which are projected back in any case.
            warnings.filterwarnings("ignore", module="scipy.optimize")
            if answer is None or answer.best is None:
                _search_widely(experiment, path, int(allowance // path.size))
            else:
                path.scales = answer.scales
                if anchoring > 1:
                    path.anchor(answer.best.design, anchoring)
                _descend(experiment, path, answer.best.design, width)
        if answer is None or path.designs_seen:
            answer = path
            _tabulate(experiment, table, number, path)
        if not experiment.remaining:
            break
    assert answer is not None and answer.best is not None
    conclusion = answer.best
    conclusion.tables, conclusion.settings = {"sample_paths": table}, {"batch": answer.size}
    if not experiment.crn:
        conclusion.notes.append(warning("paths_not_common"))
    if answer.designs_seen and answer.best_score[0] > 0:
        conclusion.notes.append(note("none_within_margins"))
    return conclusion


def _search_widely(experiment: Experiment, path: FixedPath, affordable: int) -> None:
    """Every design if the path affords that, else differential evolution."""
    space, rng = experiment.space, experiment.rng
    if space.size <= affordable:
        path(space.sample_distinct(int(space.size), rng))
        return
    width = len(space.names)
    first = rng.random((int(np.clip(affordable / 25, 5, 10 * width + 10)), width))
    first[0] = 0.5

    def penalised(points: Floats) -> Floats:
        values = path(space.from_unit(points.T))
        return np.asarray(values[0] + 100 * np.maximum(values[1:], 0).sum(axis=0))

    # SciPy would turn an exception from its first generation into one of its own.
    penalised(first.T)
    optimize.differential_evolution(
        penalised,
        [(0, 1)] * width,
        strategy="randtobest1bin",
        init=first,
        maxiter=200,
        tol=0,
        recombination=0.5,
        rng=rng,
        polish=False,
        updating="deferred",
        vectorized=True,
    )


def _descend(experiment: Experiment, path: FixedPath, start: Designs, width: float) -> None:
    """Follow the slopes, try the neighbours that slopes cannot see, and go on more finely."""
    space, rng, axes = experiment.space, experiment.rng, Axes.of(experiment.space)
    path(start[None])
    if space.size <= 4 * (len(axes) + 5):
        path(space.sample_distinct(int(space.size), rng))
        return
    while width > _FINEST:
        assert path.best is not None
        if len(axes):
            _follow_slopes(axes, path, path.best.design, width)
        before = None
        while path.best is not before:
            before, design = path.best, path.best.design
            # Along a limit, or a kink, only a move in several variables at once may gain.
            joint = random_neighbours(space, design, np.full(len(axes), width), rng)
            path(np.vstack([alternatives(space, design, rng), axes.star(design, width), joint]))
        width /= 4


def _follow_slopes(axes: Axes, path: FixedPath, start: Designs, width: float) -> None:
    """SLSQP, with differences wide enough to see past the small jumps that a path often has."""

    def values(point: Floats) -> Floats:
        return path(axes.designs(point[None], start))[:, 0]

    def slopes(point: Floats) -> Floats:
        star = axes.star(axes.designs(point[None], start)[0], width)
        runs = np.diag(np.subtract(*np.split(axes.points(star), 2)))
        rises = np.subtract(*np.split(path(star), 2, axis=1))
        return np.asarray(np.divide(rises, runs, out=np.zeros(rises.shape), where=runs != 0))

    point = axes.points(start)
    origin = values(point)
    # SLSQP's first step is the gradient itself, so scale that to a few widths.
    unit = float(np.linalg.norm(slopes(point)[0])) / (3 * width) or 1.0
    limits = {
        "type": "ineq",
        "fun": lambda point: -values(point)[1:] - 1e-7,
        "jac": lambda point: -slopes(point)[1:],
    }
    optimize.minimize(
        lambda point: (values(point)[0] - origin[0]) / unit,
        point,
        jac=lambda point: slopes(point)[0] / unit,
        method="SLSQP",
        bounds=optimize.Bounds(axes.level / 2, 1 - axes.level / 2),
        constraints=[limits] if len(origin) > 1 else [],
        options={"maxiter": 10 + 2 * len(axes), "ftol": 1e-5 * width**2},
    )


def _tabulate(experiment: Experiment, table: Table, number: int, path: FixedPath) -> None:
    if path.best is None or not path.designs_seen:
        return
    columns = {
        "mean": experiment.objective(path.best.trial.means[path.best.row]),
        "replications_each": path.size,
        "designs_tried": path.designs_seen,
    }
    if len(experiment.limits):
        columns["within_margins"] = bool(path.best_score[0] == 0)
    table.add({"path": number}, path.best.design[None], columns)


METHOD = Method(
    sample_path,
    "Fixes the random numbers, and gives the resulting function to SciPy's optimisers.",
    SamplePathOptions,
    constraints=True,
    crn=True,
    exact=True,
    statistics=True,
)
