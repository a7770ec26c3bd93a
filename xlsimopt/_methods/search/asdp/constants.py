"""ASDP's constants: the user's, or else scaled to the problem by a pilot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xlsimopt._core.notes import Note, note, warning
from xlsimopt._core.options import option
from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import batch_option
from xlsimopt._methods.search.pilot import Pilot
from xlsimopt._simulation.experiment import Experiment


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
