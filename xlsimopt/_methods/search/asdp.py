"""Adaptive search with discarding and penalization (Hu and Andradóttir 2014, Algorithm 1)."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from xlsimopt._core.notes import Note, note, warning
from xlsimopt._core.options import option
from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats, Indices
from xlsimopt._core.stats.intervals import with_rounding
from xlsimopt._methods.contract import Conclusion, Method, Table, batch_option
from xlsimopt._methods.search.pilot import Pilot, run_pilot
from xlsimopt._simulation.experiment import Experiment

# The paper's constants suit about this many observations. A larger budget goes into batches.
_OBSERVATIONS = 10_000
_PILOT_SHARE = 0.05
_SETTLING_SHARE = 0.3
# The answer is this many standard errors inside each limit, as it was picked for looking so.
_SAFE_ERRORS = 3


def _power(what: str, default: float, least: float, most: float) -> Any:
    text = f"{what} as the number of designs sampled, to this power."
    return option(text, float, default, least=least, most=most)


@dataclass(frozen=True)
class AsdpOptions:
    """The paper's symbols are in docs/methods.md. Its i counts the designs sampled."""

    penalty: float | None = option(
        "What a design that may be infeasible is charged at first, in the objective's units.",
        float,
        above=0,
    )
    penalty_power: float = _power("The penalty grows", 0.5, 0, 10)
    discard: float | None = option(
        "How far behind the leader a design is discarded at first, in the objective's units.",
        float,
        above=0,
    )
    discard_power: float = _power("The distance for discarding falls", 0.2, 0, 10)
    margin: float | None = option(
        "How far inside each constraint a design must be at first, in the constraint's units.",
        float,
        least=0,
    )
    margin_power: float = _power("The margin falls", 0.2, 0, 10)
    temperature: float | None = option(
        "How readily a worse design is resampled, or moved to, in the objective's units.",
        float,
        above=0,
    )
    radius: float | None = option(
        "The reach of a local sample, as a share of each range. By default it varies.",
        float,
        above=0,
        most=1,
    )
    explore: float = option("The chance of a global sample.", float, 0.5, least=0, most=1)
    sample_power: float = _power("Each design's least number of observations grows", 0.5, 0, 3)
    resample_power: float = _power(
        "The number of iterations, resampling included, grows", 1.1, 1, 3
    )
    batch: int | None = batch_option()

    @property
    def needs_pilot(self) -> bool:
        return None in (self.penalty, self.discard, self.margin, self.temperature)


@dataclass(frozen=True)
class Scales:
    penalty: float
    discard: float
    temperature: float
    #: D2 for each constraint.
    margins: Floats
    #: For each constraint, a unit in which its violations compare with the others'.
    violation_units: Floats
    #: The range of the pilot's means, a guess at the most that infeasibility can gain.
    objective_range: float

    def settings(self) -> dict[str, Any]:
        chosen = {"penalty": self.penalty, "discard": self.discard, "temperature": self.temperature}
        margins = self.margins.tolist()
        if len(margins) == 1:
            return chosen | {"margin": margins[0]}
        return chosen | {f"margin_{at}": margin for at, margin in enumerate(margins, start=1)}


def scales(experiment: Experiment, pilot: Pilot, options: AsdpOptions) -> Scales:
    """The paper's D1 and D2 are the noise's standard deviations, and its T a tenth of D1."""
    means, ranges = pilot.means, np.ptp(pilot.means, axis=1)
    unit = max(pilot.noise_near(0, means[0].min()), 1e-3 * float(ranges[0])) or 1.0
    margins = np.zeros(len(experiment.limits))
    for at, limit in enumerate(experiment.limits):
        margins[at] = pilot.noise_near(at + 1, limit)
        # A margin beyond what any design attains, as for a rate near 100%, would bar them all.
        if (slack := limit - means[at + 1].min()) > 0:
            margins[at] = min(margins[at], slack)
    return Scales(
        options.penalty or 2 * float(ranges[0]) + unit,
        options.discard or unit,
        options.temperature or unit / 10,
        margins if options.margin is None else np.full(len(margins), options.margin),
        np.where(ranges[1:] > 0, ranges[1:], 1.0),
        float(ranges[0]),
    )


def broken_conditions(options: AsdpOptions, chosen: Scales, constrained: bool) -> list[Note]:
    """Where the settings fail Theorem 1, even for noise that has all its moments."""
    c = options.sample_power
    checks = {
        note("outpace", power="discard_power"): c > 2 * options.discard_power,
        note("must_explore"): options.explore > 0,
    }
    if constrained:
        grows, outweighs = options.penalty_power > 0, 0 < chosen.objective_range < chosen.penalty
        checks |= {
            note("outpace", power="margin_power"): c > 2 * options.margin_power,
            note("margin_must_shrink"): options.margin_power > 0,
            note("margin_needed"): options.margin != 0,
            note("penalty_too_small"): grows or outweighs,
        }
    return [
        warning("may_not_converge", condition=one) for one, holds in checks.items() if not holds
    ]


def asdp(experiment: Experiment, options: AsdpOptions) -> Conclusion:
    search = _Search(experiment, options)
    notes = broken_conditions(options, search.scales, bool(experiment.constraints))
    held = int(_SETTLING_SHARE * experiment.remaining)
    while experiment.remaining > held:
        search.sample()  # steps 5-7
        search.discard()  # steps 9-12
        search.resample()  # steps 15-16
    search.settle()
    conclusion = search.conclude()
    conclusion.notes[:0] = notes
    return conclusion


class _Search:
    def __init__(self, experiment: Experiment, options: AsdpOptions) -> None:
        self.experiment, self.options = experiment, options
        self.batch = max(
            options.batch or experiment.remaining // _OBSERVATIONS, experiment.least_batch
        )
        self.i = 0
        share = _PILOT_SHARE * experiment.remaining / self.batch if options.needs_pilot else 0
        count = int(np.clip(share // 10, 4, 50)) if share else 1
        repeats = int(np.clip(share // count, 2, 10)) if share else 1
        designs = experiment.space.sample_distinct(count, experiment.rng)
        self.trial, pilot = run_pilot(experiment, designs, repeats, self.batch)
        self.rows = {design.tobytes(): row for row, design in enumerate(designs)}
        self.alive: Indices = np.flatnonzero(self.trial.counts)
        self.scales = scales(experiment, pilot, options)
        self.leader = int(self.alive[0])

    @property
    def margins(self) -> Floats:
        """ξ_i, a row for each constraint."""
        return self.scales.margins[:, None] / max(1, self.i) ** self.options.margin_power

    @property
    def penalty(self) -> float:
        """λ_i."""
        return self.scales.penalty * max(1, self.i) ** self.options.penalty_power

    @property
    def _least_count(self) -> int:
        """K(i), in replications."""
        return self.batch * math.ceil(max(1, self.i) ** self.options.sample_power)

    def _in_doubt(self, margins: Floats) -> NDArray[np.bool_]:
        """G_i, for each surviving point."""
        return np.any(self._excess(margins) > 0, axis=0)

    def _excess(self, margins: Floats) -> Floats:
        """By constraint and surviving point, how far the mean is beyond the limit less a margin."""
        return self.trial.all_means[1:, self.alive] + margins - self.experiment.limits[:, None]

    def _penalised(self) -> Floats:
        """F_i, as a loss."""
        return self.trial.means[self.alive] + self.penalty * self._in_doubt(self.margins)

    def sample(self) -> None:
        trial = self.trial
        self.i += 1
        self._accept(self._propose())  # steps 5 and 6
        trial.extend(np.maximum(0, self._least_count - trial.counts[self.alive]), self.alive)
        self.alive = self.alive[trial.counts[self.alive] > 0]

    def _accept(self, design: Designs) -> int:
        experiment, key = self.experiment, design.tobytes()
        if key not in self.rows:
            stream = self.trial.streams[0] if experiment.crn else experiment.new_streams(1)[0]
            self.rows[key] = self.trial.add(design, stream)
        self.alive = np.union1d(self.alive, [self.rows[key]])
        return self.rows[key]

    def _propose(self) -> Designs:
        space, rng = self.experiment.space, self.experiment.rng
        if rng.random() < self.options.explore:
            return space.sample(1, rng)[0]
        radius = self.options.radius or math.exp(rng.uniform(math.log(0.01), math.log(0.3)))
        reach = np.maximum(radius, 1 / space.levels)
        centre = space.to_unit(self.trial.designs[self.leader])
        near = rng.uniform(np.maximum(0, centre - reach), np.minimum(1, centre + reach))
        anywhere = np.where(rng.random(len(near)) < 0.5 / len(near), rng.random(len(near)), centre)
        return space.from_unit(np.where(space.ordered, near, anywhere))

    def discard(self) -> None:
        losses = self._penalised()
        at = self._lead(losses, self.margins)  # step 9
        # η_i = 3ξ_i, but never so little that a lucky leader could discard the feasible points.
        clear = np.maximum(3 * self.margins, _SAFE_ERRORS * self._errors()[1:])
        if not self._in_doubt(clear)[at]:  # step 10
            behind = self.scales.discard / self.i**self.options.discard_power  # δ_i
            self.alive = self.alive[losses - losses[at] <= behind]  # step 11

    def _lead(self, losses: Floats, margins: Floats) -> int:
        """Make the best point the leader, and return its place among the survivors."""
        violations = np.maximum(0, self._excess(margins)).T @ (1 / self.scales.violation_units)
        # While every point bears the same penalty, F gives no pull towards feasibility.
        at = int(np.argmin(violations if violations.all() else losses))
        self.leader = int(self.alive[at])
        self.experiment.recommend(self.trial.designs[self.leader], self.trial.means[self.leader])
        return at

    def resample(self) -> None:
        power = self.options.resample_power
        now, following = math.floor(self.i**power), math.floor((self.i + 1) ** power)  # M(i)
        # At least one, or a small discrete space would go on for ever with nothing to observe.
        iterations = max(following - now - 1, int(len(self.rows) == self.experiment.space.size))
        temperature = self.scales.temperature / math.log(now + 1)
        weights = special.softmax(-self._penalised() / temperature)
        counts = self.experiment.rng.multinomial(iterations, weights)
        self.trial.extend(self.batch * counts, self.alive)

    def settle(self) -> None:
        """Test the leaders at length, so that the answer is not one that was merely lucky."""
        experiment, trial = self.experiment, self.trial
        enough = max(1, experiment.remaining // 5)
        # A point that was discarded for a leader that now fails deserves a second look.
        survivors, self.alive = set(self.alive.tolist()), np.flatnonzero(trial.counts)
        while experiment.remaining and trial.all_variances.any():
            errors = self._errors()
            # The margin that a finalist's replications could vouch for, less the benefit of doubt.
            margins = _SAFE_ERRORS * np.sqrt(self._variances()[1:] / enough) - errors[1:] / 2
            hopeful = trial.means[self.alive] - errors[0]
            self._lead(np.where(self._in_doubt(margins), np.inf, hopeful), margins)
            row, count = self.leader, trial.counts[self.leader]
            if count >= enough and experiment.remaining > enough / 2:
                row = self._accept(self._towards_the_limit(margins))
                count = max(trial.counts[row], 4 * self._least_count)
            trial.extend(max(self.batch, count // 4), np.array([row]))
            self.alive = np.flatnonzero(trial.counts)
            survivors.add(row)
        errors = self._errors()
        margins, cautious = _SAFE_ERRORS * errors[1:], trial.means[self.alive] + 1.5 * errors[0]
        self._lead(np.where(self._in_doubt(margins), np.inf, cautious), margins)
        self.alive = np.intersect1d(self.alive, [*survivors, self.leader])

    def _towards_the_limit(self, margins: Floats) -> Designs:
        """Part of the way from the leader to the nearest point that is better but in doubt."""
        space, trial = self.experiment.space, self.trial
        better = trial.means[self.alive] < trial.means[self.leader]
        others = trial.designs[self.alive[better & self._in_doubt(margins)]]
        if not len(others):
            return trial.designs[self.leader]
        centre = space.to_unit(trial.designs[self.leader])
        steps = (space.to_unit(others) - centre) * space.ordered
        nearest = steps[np.argsort((steps**2).sum(axis=1))[:5]]
        rng = self.experiment.rng
        return space.from_unit(centre + rng.uniform(0.2, 0.8) * rng.choice(nearest))

    def _errors(self) -> Floats:
        return np.sqrt(self._variances() / np.maximum(1, self.trial.counts[self.alive]))

    def _variances(self) -> Floats:
        """By output and surviving point, wary of a few equal values."""
        counts = np.maximum(1, self.trial.counts[self.alive])
        variances = self.trial.all_variances[:, self.alive]
        pooled = self.trial.all_variances.mean(axis=1, keepdims=True)
        return (variances * counts + 10 * pooled) / (counts + 10)

    def conclude(self) -> Conclusion:
        experiment, trial = self.experiment, self.trial
        conclusion = Conclusion(trial, self.leader, tables={"points": self._table()})
        settings = {name: v for name, v in asdict(self.options).items() if v is not None}
        conclusion.settings = settings | self.scales.settings() | {"batch": self.batch}
        if (trial.all_means[1:] > with_rounding(experiment.limits)[:, None]).any(axis=0).all():
            return conclusion.withdraw(warning("none_feasible"))
        if experiment.stopped:
            return conclusion.cut_short(experiment, 0)
        return conclusion.withdraw(note("asdp_has_no_bound"))

    def _table(self) -> Table:
        experiment, trial = self.experiment, self.trial
        losses = self._penalised()
        order = np.lexsort([losses, self.alive != self.leader])
        rows = self.alive[order]
        columns = {"mean": experiment.objective(trial.means[rows])}
        for output, constraint in enumerate(experiment.constraints, start=1):
            columns[f"mean of {constraint.output}"] = (
                experiment.signs[output] * trial.all_means[output, rows]
            )
        doubtful = self._in_doubt(self.margins)[order]
        columns |= {
            "replications": trial.counts[rows],
            "penalty": self.penalty * doubtful,
            "penalised": experiment.objective(losses[order]),
        }
        return Table("points").add(
            {"rank": np.arange(1, len(rows) + 1)}, trial.designs[rows], columns
        )


METHOD = Method(
    asdp,
    "Adaptive search with discarding and penalization, for constraints on noisy outputs.",
    AsdpOptions,
    constraints=True,
    crn=True,
    # On one sample path, all new points misjudge a constraint in the same direction.
    prefers_crn=False,
    statistics=True,
    exact=True,
)
