"""Population indifference zone search (Allen and Vuckovich 2010)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xlsimopt._core.notes import Amount, note, warning
from xlsimopt._core.options import option
from xlsimopt._core.problem.space import Designs, distinct
from xlsimopt._core.result import Assurance
from xlsimopt._core.stats.normality import Shape
from xlsimopt._methods.contract import (
    Conclusion,
    Method,
    Table,
    assurance_of,
    generations_option,
    population_option,
)
from xlsimopt._methods.search.piz.generation import Generation, Record
from xlsimopt._methods.search.piz.refill import REFILLS, make_refill, next_generation
from xlsimopt._methods.search.piz.rinott_table import CUT_SHORT, Step, rinott_columns
from xlsimopt._methods.search.piz.schedule import Schedule
from xlsimopt._methods.selection.first_stage import (
    TO_SEE_RARE_EVENTS,
    FirstStage,
    batch_for,
    first_stage,
)
from xlsimopt._methods.selection.indifference_zone import IndifferenceZoneOptions
from xlsimopt._simulation.experiment import Experiment

_FINAL_SHARE = 0.15
# Beyond this gain from common random numbers, screening again beats an independent step.
_PAIRING_PAYS = 10
# With more survivors than this, a second screening saves more than it costs.
_FEW = 5
_PAST_LEADERS = 10
# The shares of what is left that the final generations' screenings take.
_FINAL_SCREENINGS = (0.02, 0.3, 0.9)


@dataclass(frozen=True)
class PizOptions(IndifferenceZoneOptions):
    population: int | None = population_option()
    generations: int | None = generations_option()
    refill: Any = option(  # noqa: RUF009
        "How new designs are bred: adaptive steps, the paper's crossover, tabu or scatter search.",
        str,
        "adaptive",
        choices=tuple(REFILLS),
        pluggable=True,
    )
    schedule: str = option(
        "Whether delta and confidence are for the whole run (shrinking) or each step (constant).",
        str,
        "shrinking",
        choices=("shrinking", "constant"),
    )


def piz(experiment: Experiment, options: PizOptions) -> Conclusion:
    run = _Run(experiment, options)
    finalists = run.search() if experiment.space.size > run.size else experiment.space.grid()
    if finalists is not None:
        run.select(finalists)
    return run.conclude()


class _Run:
    def __init__(self, experiment: Experiment, options: PizOptions) -> None:
        self.experiment, self.options = experiment, options
        self.batch = max(options.batch or 1, experiment.least_batch)
        budget, space = experiment.remaining // self.batch, experiment.space
        self.n0 = options.n0 or (10 if budget >= 20_000 else 5 if budget >= 100 else 2)
        self.size = options.population or _default_population(budget, self.n0, space.size)
        self.elite_size = math.ceil(self.size / 10)
        # About as many generations as the refill can use; a larger budget goes into batches.
        self.generations = options.generations or 15 + 10 * int((space.levels > 1).sum())
        expected = min(self.generations, max(2, budget // (2 * self.size * self.n0)))
        expected = expected if space.size > self.size else 2
        self.schedule = Schedule(
            options.delta,
            options.confidence,
            constant=options.schedule == "constant",
            s=1 - 1 / (expected + 1),
            o=expected,
        )
        self.record = Record(
            experiment, self.schedule, self.n0, Table("piz_populations"), Table("piz_rinott")
        )
        self.done: list[Generation] = []
        self.evaluated: set[bytes] = set()
        self.finalists, self.loss_before_final = 0, 0.0
        self.unfinished: FirstStage | None = None

    def search(self) -> Designs | None:
        """Breed generations while the budget lasts. Returns the finalists."""
        experiment, space, n0 = self.experiment, self.experiment.space, self.n0
        refill = make_refill(self.options.refill, space, experiment.rng)
        # A budget that allows only a few generations is better spent on another.
        ample = experiment.remaining >= 6 * self.size * n0 * self.batch
        held = int(_FINAL_SHARE * experiment.remaining) if ample or self.elite_size > 1 else 0
        population = space.sample_distinct(self.size, experiment.rng)  # step 1
        for number in range(self.generations):
            spare = experiment.remaining - held
            least = len(population) * n0 * self.batch
            if number and spare < least:  # step 10
                break
            share = min(spare, max(spare // (self.generations - number), int(2.5 * least)))
            level = self.schedule.step_confidence(number)
            generation = self._screen(population, share / 2, spare / 20, level)  # steps 2-5
            if generation is None:
                return None
            left = experiment.remaining - held
            share = min(left, share - (spare - left))
            most = max(share, left // 4)
            generation.keep(self.elite_size, level, share, most, last=False)  # steps 6-9
            generation.finish()
            ranked, kept = generation.ranked, len(generation.elite)
            elite = ranked[:kept]
            candidates = refill(ranked, self.size - kept)  # step 11
            population = next_generation(elite, candidates, self.size, space, experiment.rng)
        # Each elite was picked on few replications, so an earlier leader may be the better.
        leaders = [generation.ranked[0] for generation in self.done[-_PAST_LEADERS:]]
        room = experiment.remaining // (8 * n0 * self.batch)
        return distinct(np.vstack([elite, *leaders[::-1]]))[: max(len(elite), room)]

    def select(self, designs: Designs) -> None:
        """Narrow the last elite, or a whole small space, down to one design."""
        experiment, schedule = self.experiment, self.schedule
        if self.done and len(designs) == 1:
            return
        self.finalists, self.loss_before_final = len(designs), schedule.loss
        for screening, share in enumerate(_FINAL_SCREENINGS, start=1):
            spare = experiment.remaining
            # Even the first screening may end the run, so it must not be too thin.
            planned = max(share * spare, min(0.3 * spare, TO_SEE_RARE_EVENTS * len(designs)))
            # With the user's delta, spend no more than it takes.
            planned = 0 if self.options.delta and screening == 1 else planned
            level = schedule.step_confidence(len(self.done), steps_left=2)
            generation = self._screen(designs, planned, spare / 4, level)
            if generation is None:
                return
            designs = generation.stage.trial.designs[generation.survivors]
            left, wanted = experiment.remaining, schedule.step_delta(last=True)
            repeats = left / (len(designs) * self.n0 * generation.stage.batch)
            # Where pairing pays, the independent step is skipped, and its budget would go unused.
            paired = generation.gain_from_pairing > _PAIRING_PAYS and repeats >= 1.5
            many = screening == 1 and len(designs) > _FEW and not self.options.delta
            again = (
                screening < len(_FINAL_SCREENINGS)
                and generation.screening.loss_on_keeping(1) > (wanted or 0)
                and (paired or (many and repeats >= 4))
            )
            if not again:
                level = schedule.step_confidence(len(self.done), steps_left=1)
                generation.keep(1, level, left, left, last=True)
            generation.finish()
            if not again:
                return

    def _screen(
        self, designs: Designs, planned: float, most: float, confidence: float
    ) -> Generation | None:
        """Screen with about `planned` replications, or up to `most` if normality needs them."""
        experiment, k = self.experiment, len(designs)
        batch = most_batch = self.batch
        if self.options.batch is None:
            if not experiment.noiseless:
                batch = max(batch, batch_for(planned, k, self.n0))
            # Having found no noise once, do not look for it at length in every generation.
            quiet = self.done and self.done[-1].stage.shape is Shape.CONSTANT
            most_batch = batch if quiet else batch_for(most, k, self.n0)
        stage = first_stage(experiment, designs, self.n0, batch, most_batch=most_batch, common=True)
        if stage.losses is None:
            self.unfinished = stage
            return None
        if stage.batch > batch and stage.shape is not Shape.CONSTANT:
            self.batch = stage.batch
        self.evaluated.update(design.tobytes() for design in designs)
        self.done.append(Generation(self.record, len(self.done), stage, confidence))
        return self.done[-1]

    def conclude(self) -> Conclusion:
        experiment, options, record = self.experiment, self.options, self.record
        if self.done:
            conclusion = Conclusion(*self.done[-1].leader, self._assurance())
        else:
            assert self.unfinished is not None
            conclusion = Conclusion(self.unfinished.trial, self.unfinished.leader)
            self._tabulate_unfinished(self.unfinished)
        conclusion.tables = {"populations": record.populations, "rinott": record.rinott}
        conclusion.settings = {
            "delta": options.delta or self.schedule.loss,
            "confidence": options.confidence,
            "n0": self.n0,
            "population": int(min(self.size, experiment.space.size)),
            "batch": self.done[-1].stage.batch if self.done else self.batch,
            "generations": len(self.done),
            "refill": options.refill if isinstance(options.refill, str) else "custom",
            "schedule": options.schedule,
        }
        if experiment.stopped or self.unfinished:
            stage_cost = min(self.size, experiment.space.size) * self.n0 * self.batch
            return conclusion.cut_short(experiment, 2 * stage_cost)
        if len(self.evaluated) == 1 < experiment.space.size:
            return conclusion.withdraw(warning("one_design_found"))
        if conclusion.rests_on_sampling and self.schedule.assured_probability < 0.5:
            steps = note("weak_steps", confidence=options.confidence, generations=len(self.done))
            return conclusion.withdraw(steps)
        # One generation in many may look odd by chance; the last one, or a third of all, is real.
        stages = sorted((generation.stage for generation in self.done), key=lambda at: -at.shape)
        typical = stages[(len(stages) - 1) // 3]
        max(self.done[-1].stage, typical, key=lambda at: at.shape).qualify(conclusion)
        if record.shortfall and (
            self.schedule.constant or self.schedule.loss > (options.delta or 0) * (1 + 1e-9)
        ):
            conclusion.short_of_delta(experiment, record.shortfall)
        return conclusion

    def _assurance(self) -> Assurance | None:
        """Theorem 1."""
        loss, caveats = self.schedule.loss, []
        if self.finalists and (final := loss - self.loss_before_final) < loss / 2:
            # The generations' δs add up to a wide bound, so give the last one's too.
            caveats.append(note("nearer_to_finalists", gap=Amount(final), count=self.finalists))
        chance, evaluated = self.schedule.assured_probability, len(self.evaluated)
        return assurance_of(self.experiment, chance, loss, *caveats, designs=evaluated)

    def _tabulate_unfinished(self, stage: FirstStage) -> None:
        trial = stage.trial
        order = np.argsort(trial.means, kind="stable")[: np.count_nonzero(trial.counts)]
        means = self.experiment.objective(trial.means[order])
        step = Step(
            len(trial.counts), 1, self.n0, self.options.confidence, self.options.delta, CUT_SHORT
        )
        columns = rinott_columns(self.experiment, stage, trial.variances / stage.batch, step)
        columns["kept"][stage.leader] = True
        columns["S²"][trial.counts < 2] = np.nan
        self.record.rinott.add(
            {"generation": 1},
            trial.designs[order],
            {name: values[order] for name, values in columns.items()},
        )
        self.record.populations.add(
            {"generation": 1},
            trial.designs[order],
            {"mean": means, "replications": trial.counts[order], "kept": order == stage.leader},
        )


def _default_population(budget: int, n0: int, designs: float) -> int:
    if designs <= min(1000, max(10, budget / (50 * n0))):
        return max(2, int(designs))
    return int(np.clip(math.sqrt(budget / n0) / 2, min(10, max(2, budget // (3 * n0))), 100))


METHOD = Method(
    piz,
    "Population indifference zone: a population search that ranks by screening and selection.",
    PizOptions,
    crn=True,
    statistics=True,
    exact=True,
)
