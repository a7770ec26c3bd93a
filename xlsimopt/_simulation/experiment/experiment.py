"""What a method is given to work with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xlsimopt._core.problem.definition import Problem
from xlsimopt._core.problem.exact.space import space_of
from xlsimopt._core.problem.space import Designs, Space
from xlsimopt._core.result import Progress
from xlsimopt._core.stats import Floats
from xlsimopt._core.streams import Draws, Keys, key_of
from xlsimopt._simulation.experiment.seen import Seen
from xlsimopt._simulation.experiment.simulator import Indices, Simulator
from xlsimopt._simulation.experiment.trial import Trial


class Experiment:
    """A problem, a seed and a budget.

    Methods see every output as a loss, to be made small: a maximised objective is negated, and
    so is an output that must be at least its limit. When the user stops the run, `remaining`
    falls to 0, so a method has one case to handle and can still write its tables.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        budget: int,
        seed: int,
        crn: bool,
        space: Space | None = None,
        open_ended: bool = False,
        seconds: float | None = None,
        progress: Callable[[Progress], None] | None = None,
        cancel: Callable[[], bool] | None = None,
    ) -> None:
        self.problem = problem
        self.space = space or space_of(problem)
        self.simulator = Simulator(problem, cancel, seconds)
        self.scenarios = list(problem.scenarios or ())
        #: A trial's rows for each design.
        self.width = max(1, len(self.scenarios))
        self.budget = budget
        self.seed = seed
        self.crn = crn
        #: Whether the user gave no budget, so that the method may move it.
        self.open_ended = open_ended
        #: For a method's own choices; independent of the response's streams.
        self.rng = np.random.default_rng(key_of("method", seed))
        self.used = 0
        #: The part of the budget that is held back from the method.
        self.reserved = 0
        #: How many of those, for each scenario, will confirm the winner.
        self.confirming = 0
        outputs = self.simulator.outputs
        self.signs, self.estimators = outputs.signs, outputs.estimators
        self.statistics = outputs.statistics
        #: The constraints that only replications can judge, and each one's limit as a loss.
        self.constraints = outputs.constraints
        self.limits = self.signs[1:] * [constraint.limit for constraint in self.constraints]
        #: The fewest replications from which every statistic has a rough estimate.
        self.least_batch = max((one.least for one in self.estimators.values()), default=1)
        self.seen = Seen(outputs, may_vary=self.simulator.response.is_random is not False)
        #: Replications used, design and loss, as the best so far changed.
        self.history: list[tuple[int, Designs, float]] = []
        self._progress = progress
        self._streams_made = 0

    @property
    def remaining(self) -> int:
        return 0 if self.stopped else max(0, self.budget - self.reserved - self.used)

    @property
    def stopped(self) -> bool:
        return self.simulator.stopped

    def objective(self, losses: Any) -> Any:
        """Losses of the objective, with the user's sign."""
        return self.signs[0] * losses + 0.0

    def new_streams(self, count: int, *, common: bool = False) -> Keys:
        """Streams that nothing has used: one for all if `common` and the run allows that."""
        self._streams_made += 1
        family = np.full(count, np.uint64(key_of("trial", self.seed, self._streams_made)))
        return family if common and self.crn else Draws(family, np.arange(count)).keys

    def trial(self, designs: Designs, *, common: bool = False, look_ahead: bool = False) -> Trial:
        """Fresh observations of the designs: a row for each, or for each of its scenarios."""
        width = self.width
        return Trial(
            self,
            np.repeat(designs, width, axis=0),
            self.new_streams(len(designs) * width, common=common),
            np.tile(np.arange(width), len(designs)),
            look_ahead=look_ahead,
        )

    def recommend(self, design: Designs, loss: float) -> None:
        """Note the best so far, for the progress bar and the progress table."""
        if not np.isfinite(loss):
            return
        # Keep points about 2% apart, so that the history stays short however long the run.
        last = [used for used, _, _ in self.history[-2:]]
        if last[-1:] == [self.used] or (len(last) == 2 and last[1] < 1.02 * last[0]):
            self.history.pop()
        self.history.append((self.used, design, float(loss)))
        self._report()

    def simulate(self, trial: Trial, rows: Indices, draws: Draws, *, charge: bool) -> Floats:
        """For `Trial`: losses by output and replication, cut short if the user stops the run."""
        inputs = {name: values[rows] for name, values in trial.inputs.items()}
        on_piece = self.charge if charge else lambda _: None
        return self.simulator.run(inputs, trial.scenarios[rows], draws, on_piece)

    def charge(self, replications: int) -> None:
        self.used += replications
        self._report()

    def _report(self) -> None:
        if self._progress is None:
            return
        best = estimate = None
        if self.history:
            _, design, loss = self.history[-1]
            best, estimate = self.space.decode(design), float(self.objective(loss))
        self._progress(Progress(self.used, self.budget, best, estimate))
