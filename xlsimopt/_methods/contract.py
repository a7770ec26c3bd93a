"""What a method declares, and what it hands back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xlsimopt._core.options import option
from xlsimopt._core.problem.space import Designs
from xlsimopt._core.result import Layout
from xlsimopt._core.stats.normality import Shape
from xlsimopt._simulation.experiment import Experiment
from xlsimopt._simulation.experiment.moments import Moments

ONE_DESIGN = "There is only one design, so it is the best."


@dataclass
class Table:
    """A result table, filled a block of rows at a time."""

    layout: Layout
    blocks: list[tuple[dict[str, Any], Designs | None, dict[str, Any]]] = field(
        default_factory=list
    )

    def add(
        self, before: Mapping[str, Any], designs: Designs | None, after: Mapping[str, Any]
    ) -> "Table":
        """Rows with the variables between other columns. A scalar fills its whole column."""
        self.blocks.append((dict(before), designs, dict(after)))
        return self


@dataclass
class Conclusion:
    """A method's answer: the design in a row of the trial that last observed it."""

    trial: Moments
    row: int
    guarantee: str | None = None
    tables: dict[str, Table] = field(default_factory=dict)
    #: The options that were used, defaults included.
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: An estimate of the probability of correct selection, where the method has one.
    probability: float | None = None
    #: What was shown in place of a guarantee, where the budget did not reach the user's delta.
    weaker_claim: str | None = None
    #: The part of the guarantee that says that the constraints are met, if it has one.
    feasibility_claim: str = ""
    #: The method that `auto` chose.
    method: str | None = None

    @property
    def design(self) -> Designs:
        return self.trial.designs[self.row]

    @property
    def rests_on_sampling(self) -> bool:
        return self.guarantee not in (None, ONE_DESIGN)

    def withdraw(self, reason: str) -> "Conclusion":
        self.guarantee = self.weaker_claim = None
        self.notes.append(f"No guarantee is given: {reason}")
        return self

    def held_to(self, shape: Shape, batch: int, n0: int) -> "Conclusion":
        """Limit or withdraw a guarantee whose assumption the first stage belies."""
        if self.guarantee is None or not self.rests_on_sampling:
            return self
        if shape is Shape.CONSTANT:
            claim, semicolon, caveat = self.guarantee.removesuffix(".").partition(";")
            self.guarantee = (
                f"{claim}, unless an event too rare to show in {batch * n0:,} replications favours "
                f"another design{semicolon}{caveat}."
            )
        if shape is Shape.FAR_FROM_NORMAL:
            self.withdraw(
                "the objective is far from normal, as with a rare event or a very long tail, and "
                f"{batch * n0:,} replications of each design are too few to measure it. "
                f"Set batch to {4 * batch:,} or more, with a budget to match."
            )
        return self

    def cut_short(self, experiment: Experiment, missing: float) -> "Conclusion":
        """Withdraw the guarantee for want of `missing` replications beyond those used."""
        if experiment.stopped:
            if experiment.simulator.timed_out:
                # A method spreads its work over its budget, so it may hardly have begun.
                fitting = f", or a budget under {experiment.used:,}, for which it would plan"
                advice = "" if experiment.open_ended else fitting
                return self.withdraw(f"the run reached its time limit. Give it more time{advice}.")
            return self.withdraw("the run was stopped before it had finished.")
        if experiment.open_ended:
            return self.withdraw("it would take a longer run. Give a budget, or more time.")
        # The share for confirming grows with the budget.
        searched = 1 - min(0.3, experiment.reserved / experiment.budget)
        needed = experiment.used + max(missing, 1)
        enough = _round_up(max(needed / searched, needed + experiment.reserved))
        # No figure is sure to be enough: a larger budget changes the defaults, and so the samples.
        return self.withdraw(
            f"the budget of {experiment.budget:,} ran out. Try a budget of roughly {enough:,}."
        )

    def short_of_delta(self, experiment: Experiment, missing: float) -> "Conclusion":
        """`cut_short`, for a guarantee that holds but is wider than the user asked for."""
        if claim := self.guarantee:
            self.cut_short(experiment, missing).weaker_claim = claim
        return self


@dataclass(frozen=True)
class Method:
    """A method, and what it can handle."""

    run: Callable[[Experiment, Any], Conclusion]
    summary: str
    #: A frozen dataclass whose fields come from `option`.
    options: Any
    #: For a method that compares every design, how many it can; None for a search.
    most_designs: int | None = None
    constraints: bool = False
    scenarios: bool = False
    #: Whether it estimates each design from samples large enough for a percentile or a tail.
    statistics: bool = False
    #: Whether it can keep to exact constraints and orderings. One that lists designs always can.
    exact: bool = False
    #: Whether it is valid with common random numbers, in at least some stages.
    crn: bool = False
    #: Whether it is also better with them, so that they are the default.
    prefers_crn: bool = True


def n0_option(default: int | None = None) -> Any:
    return option("First-stage observations of each design.", int, default, least=2)


def batch_option() -> Any:
    return option(
        "Replications averaged into one observation. By default, fitted to budget and noise.",
        int,
        least=1,
    )


def population_option() -> Any:
    return option(
        "Designs in each generation or iteration. For ordinal, the designs drawn.",
        int,
        least=2,
        most=100_000,
    )


def generations_option() -> Any:
    return option("The most generations to breed.", int, least=1)


def amount(number: float) -> str:
    """A bound for a sentence: three significant digits, and never rounded down."""
    if number <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(number)) - 2)
    rounded = math.ceil(number / unit - 1e-6) * unit
    return f"{rounded:,.0f}" if 1000 <= rounded < 1e15 else f"{rounded:.3g}"


def percent(probability: float) -> str:
    """A probability for a sentence, never rounded up."""
    places = max(1, math.ceil(-math.log10(max(1 - probability, 1e-6))) - 1)
    return f"{np.floor(probability * 10 ** (places + 2) + 1e-6) / 10**places:g}%"


def _round_up(count: float) -> int:
    unit = 10 ** max(0, math.floor(math.log10(count)) - 1)
    return math.ceil(count / unit) * unit
