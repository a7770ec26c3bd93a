"""One generation of PIZ: screening, then the indifference-zone step (steps 2-9)."""

from dataclasses import dataclass, replace

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.normality import Shape
from xlsimopt._methods.contract import Table
from xlsimopt._methods.search.piz.rinott_table import (
    CUT_SHORT,
    NEEDLESS,
    NO_BUDGET,
    RUN,
    SCREENED_AGAIN,
    SCREENED_OUT,
    Step,
    rinott_columns,
)
from xlsimopt._methods.search.piz.schedule import Schedule
from xlsimopt._methods.selection.first_stage import FirstStage, first_stage
from xlsimopt._methods.selection.screening import screen
from xlsimopt._methods.selection.two_stage import first_stage_weights, narrowest_delta, sample_sizes
from xlsimopt._simulation.experiment import Experiment, Trial

# A bound this small beside the noise is only what rounding left of 0.
_ROUNDING = 1e-9


@dataclass
class Record:
    """What the generations share, and add to."""

    experiment: Experiment
    schedule: Schedule
    n0: int
    populations: Table
    rinott: Table
    #: Replications that the user's delta called for and the budget did not allow.
    shortfall: float = 0.0


class Generation:
    """Screens its designs when made. `keep` then narrows them down to an elite."""

    def __init__(self, record: Record, number: int, stage: FirstStage, confidence: float) -> None:
        assert stage.losses is not None
        self._record, self._number, self.stage = record, number, stage
        self._losses = stage.losses
        self.screening = screen(stage.losses, confidence)
        record.schedule.spend(confidence=confidence)
        self.survivors = self.screening.survivors()
        self.elite = self.survivors
        #: Where the leading design was last observed.
        self.leader: tuple[Trial, int] = stage.trial, int(self.survivors[0])
        self._means = stage.trial.means.copy()
        self._used = stage.trial.counts.copy()
        # Unless `keep` is called, the survivors go on to another screening.
        wanted = record.schedule.step_delta(last=True)
        self._step = Step(len(self.survivors), 1, record.n0, confidence, wanted, SCREENED_AGAIN)
        self._share = 0
        #: The survivors' columns of the Rinott table, if the two stages are run.
        self._second_stage: dict[str, Floats] = {}
        self._recommend()

    @property
    def ranked(self) -> Designs:
        """The elite, then the other designs by all that was observed of them."""
        others = np.setdiff1d(self.screening.ranking, self.elite)
        order = np.concatenate([self.elite, others[np.argsort(self._means[others], kind="stable")]])
        return self.stage.trial.designs[order]

    @property
    def gain_from_pairing(self) -> float:
        """How many independent replications one paired replication of the leaders is worth."""
        variances = self._losses.var(axis=1, ddof=1)
        rivals = self.survivors[1:3]
        unpaired = float((variances[rivals] + variances[self.survivors[0]]).sum())
        paired = float(self.screening.paired_variances[rivals].sum())
        return unpaired / paired if paired else np.inf

    def keep(self, count: int, confidence: float, share: int, most: int, *, last: bool) -> None:
        """Keep `count` designs, for about `share` replications, or `most` for the user's delta."""
        record = self._record
        n0, batch, k = record.n0, self.stage.batch, len(self.survivors)
        wanted = record.schedule.step_delta(last=last)
        # Equation 4's own δ may do as well as the two stages could, and it costs nothing.
        free = self.screening.loss_on_keeping(count)
        self._step, self._share = Step(k, count, n0, confidence, wanted, NEEDLESS), share
        if k <= count or free <= (wanted or 0):
            return self._skip(count, free)
        h = self._step.h
        variances = self._losses[self.survivors].var(axis=1, ddof=1)
        needed = sample_sizes(variances, h, wanted, n0 + 1).sum() * batch if wanted else np.inf
        if needed > most and (
            share < k * (n0 + 1) * batch
            or free <= narrowest_delta(variances, h, n0 + 1, share // batch)
        ):
            if wanted:
                record.shortfall += needed
                self._step = replace(self._step, outcome=NO_BUDGET)
            return self._skip(count, free)
        self._step = replace(self._step, outcome=CUT_SHORT)
        return self._two_stages(count, confidence, h, wanted, share, most)

    def finish(self) -> None:
        """Write the generation's rows."""
        self._tabulate_step()
        experiment, order = self._record.experiment, self.screening.ranking
        self._record.populations.add(
            {"generation": self._number + 1},
            self.stage.trial.designs[order],
            {
                "mean": experiment.objective(self.stage.trial.means[order]),
                "behind": self.screening.gaps[order],
                "allowance": self.screening.allowances[order],
                "replications": self._used[order],
                "survived": np.isin(order, self.survivors),
                "kept": np.isin(order, self.elite),
            },
        )

    def _two_stages(
        self, count: int, confidence: float, h: float, wanted: float | None, share: int, most: int
    ) -> None:
        record = self._record
        experiment, n0, batch = record.experiment, record.n0, self.stage.batch
        # Step 6. The constant needs independent designs, and data that did not pick them.
        designs = self.stage.trial.designs[self.survivors]
        first = first_stage(experiment, designs, n0, batch, most_batch=batch)
        if first.losses is None:
            return
        # Here each design's own shape counts, and not that of the differences.
        if first.shape is Shape.FAR_FROM_NORMAL:
            self.stage.shape = first.shape
        trial, first_means = first.trial, first.trial.means.copy()
        variances = first.losses.var(axis=1, ddof=1)
        required = sample_sizes(variances, h, wanted or 0, n0 + 1)  # step 7
        if wanted and required.sum() * batch <= most:
            delta, sizes = wanted, required
        else:
            delta = narrowest_delta(variances, h, n0 + 1, share // batch)
            sizes = sample_sizes(variances, h, delta, n0 + 1)
            required = required if wanted else sizes
            record.shortfall += max(0, (required - sizes).sum()) * batch
        if not trial.extend(((sizes - n0) * batch).astype(np.intp), watch=count == 1):  # step 8
            return
        second_means = first_means + (trial.means - first_means) * sizes / (sizes - n0)
        weights = first_stage_weights(variances, sizes, h, delta, n0)  # step 9
        weighted = second_means + weights * (first_means - second_means)
        kept, dropped = np.split(np.argsort(weighted, kind="stable"), [count])
        # With the same probability, a lead over the first one dropped comes off the bound.
        lead = float(weighted[dropped[0]] - weighted[kept[-1]])
        record.schedule.spend(confidence=confidence, delta=max(0.0, delta - lead))

        rows = self.survivors
        self._used[rows] += trial.counts
        self._means[rows] += (trial.means - self._means[rows]) * trial.counts / self._used[rows]
        kept = kept[np.argsort(self._means[rows[kept]], kind="stable")]
        self.elite, self.leader = rows[kept], (trial, int(kept[0]))
        self._recommend()
        self._step = replace(self._step, delta=delta, outcome=RUN)
        self._second_stage = {
            "S²": variances,
            "required": required,
            "used": sizes,
            "weight": weights,
            "first_mean": experiment.objective(first_means),
            "second_mean": experiment.objective(second_means),
            "weighted_mean": experiment.objective(weighted),
        }

    def _skip(self, count: int, delta: float) -> None:
        self._record.schedule.spend(delta=delta)
        self.elite = self.survivors[:count]

    def _tabulate_step(self) -> None:
        record, screening, step = self._record, self.screening, self._step
        order, keep = screening.ranking, step.keep
        if step.among <= keep:
            # Screening left nothing to choose, so the step that it spared was among all designs.
            step = replace(step, among=len(order))
        variances = self._losses.var(axis=1, ddof=1)
        if step.delta is None:
            # What screening proved or, where it left no doubt, what the budget would have bought.
            delta = screening.loss_on_keeping(keep)
            if delta <= _ROUNDING * np.sqrt(variances.max()):
                allowed = self._share // self.stage.batch
                delta = narrowest_delta(variances, step.h, step.n0 + 1, allowed)
            step = replace(step, delta=delta)
        columns = rinott_columns(record.experiment, self.stage, variances, step)
        for name, values in self._second_stage.items():
            columns[name][self.survivors] = values
        columns["kept"][self.elite] = True
        columns["second_stage"][np.setdiff1d(order, self.survivors)] = SCREENED_OUT
        rows = np.r_[self.elite, order[~np.isin(order, self.elite)]]
        columns = {name: values[rows] for name, values in columns.items()}
        record.rinott.add({"generation": self._number + 1}, self.stage.trial.designs[rows], columns)

    def _recommend(self) -> None:
        best = self.elite[0]
        self._record.experiment.recommend(self.stage.trial.designs[best], self._means[best])
