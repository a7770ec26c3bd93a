"""The answer to a problem, and how its tables are to be shown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd

    from xlsimopt._core.problem.definition import Constraint
    from xlsimopt._core.streams import Draws


@dataclass(frozen=True)
class Chart:
    """Columns `y` of a table against its column `x`: numbers for a line, labels for bars."""

    kind: Literal["line", "bar"]
    title: str
    x: str
    y: tuple[str, ...]
    x_title: str
    #: None stands for the objective's label.
    y_title: str | None = None


@dataclass(frozen=True)
class Layout:
    """What a report needs to know of a table. A column named as a variable holds its values."""

    title: str
    caption: str
    #: Columns in the objective's units.
    objective_columns: tuple[str, ...] = ()
    chart: Chart | None = None


def set_apart(variable: str) -> str:
    """The column of a variable that shares its name with one of a table's own columns."""
    return f"{variable} (variable)"


@dataclass(frozen=True)
class Comparison:
    """The model as it stands, and what the answer gains on it. A positive gain is better."""

    estimate: float
    interval: tuple[float, float]
    gain: float
    gain_interval: tuple[float, float]
    #: Its replications in each scenario.
    count: int = 0
    #: Whether those show that it breaks a noisy constraint.
    breaks_a_constraint: bool = False


@dataclass(frozen=True)
class ConstraintEstimate:
    """A constrained output's value at the answer."""

    constraint: Constraint
    estimate: float
    interval: tuple[float, float]
    verdict: Literal["met", "unclear", "violated"]


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `best` and `estimate` are None until there is a best so far."""

    replications: int
    budget: int
    best: Mapping[str, Any] | None
    estimate: float | None


@dataclass(frozen=True)
class Result:
    """The best design found, and how sure that is."""

    best: dict[str, Any]
    estimate: float
    #: A 95% interval. Its ends are infinite if there was only one replication to go by.
    interval: tuple[float, float]
    feasible: bool
    replications: int
    method: str
    seed: int
    guarantee: str | None
    tables: dict[str, pd.DataFrame] = field(repr=False)
    #: Sentences that qualify the answer, such as why there is no guarantee.
    notes: tuple[str, ...] = ()
    #: What the run used, defaults included, by option name.
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    #: Whether the user stopped the run, so that `best` is the best so far.
    stopped: bool = False
    #: The estimated probability of correct selection, from a method that allocates a budget.
    approximate_pcs: float | None = None
    _timed_out: bool = field(default=False, repr=False)
    #: Whether any part of a workbook's study was cut short or failed, so that its journal is kept.
    _unfinished: bool = field(default=False, repr=False)
    _layouts: dict[str, Layout] = field(default_factory=dict, repr=False)
    _constraints: tuple[ConstraintEstimate, ...] = field(default=(), repr=False)
    _present: Comparison | None = field(default=None, repr=False)
    #: The replications behind `estimate`, if they were fresh.
    _confirmation: Draws | None = field(default=None, repr=False)
    #: With scenarios, the one that is worst for `best`.
    _worst_scenario: str | None = field(default=None, repr=False)
