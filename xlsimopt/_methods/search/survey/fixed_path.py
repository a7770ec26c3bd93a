"""One sample path: the model with its random numbers fixed, which is an ordinary function."""

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion
from xlsimopt._simulation.experiment import Experiment, Trial

# A path's replications are kept as this many means, from which the margins are estimated.
PIECES = 16
# The safety margin, in standard errors.
_SAFETY = 2.0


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
