"""Typed options, from which checks, help text and the set-up sheet's validation are derived."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from xlsimopt._core.errors import XlsimoptError

T = TypeVar("T")


@dataclass(frozen=True)
class Option:
    """One setting. A default of None means that the run works it out."""

    help: str
    kind: type[int] | type[float] | type[bool] | type[str]
    default: Any = None
    least: float | None = None
    most: float | None = None
    above: float | None = None
    below: float | None = None
    choices: tuple[str, ...] = ()
    #: Whether a Python caller may pass a function in place of one of the choices.
    pluggable: bool = False

    @property
    def expected(self) -> str:
        """What is allowed, in words."""
        if self.kind is str:
            return f"one of: {', '.join(self.choices)}"
        if self.kind is bool:
            return "true or false"
        limits = {
            "at least": self.least,
            "above": self.above,
            "at most": self.most,
            "below": self.below,
        }
        within = " and ".join(f"{word} {at:,.15g}" for word, at in limits.items() if at is not None)
        noun = "a whole number" if self.kind is int else "a number"
        return f"{noun} {within}".replace("number at", "number of at").strip()

    def check(self, name: str, value: Any) -> Any:
        """`value` as this option's type, or an error that says what is allowed."""
        if self.kind is str:
            if isinstance(value, str) and value.lower() in self.choices:
                return value.lower()
            if self.pluggable and callable(value):
                return value
        elif isinstance(value, bool | np.bool_):
            if self.kind is bool:
                return bool(value)
        elif self.kind is not bool and self._allows(value):
            return self.kind(value)
        spelt = f"{value:.15g}" if isinstance(value, float) else repr(value)
        raise XlsimoptError(f"The option {name} is {spelt}. It must be {self.expected}.")

    def _allows(self, value: Any) -> bool:
        if not isinstance(value, Real) or not math.isfinite(value):
            return False
        number = float(value)
        return (
            (self.kind is float or number.is_integer())
            and (self.least is None or number >= self.least)
            and (self.most is None or number <= self.most)
            and (self.above is None or number > self.above)
            and (self.below is None or number < self.below)
        )


def option(help: str, kind: Any, default: Any = None, **limits: Any) -> Any:
    """A field of an options dataclass."""
    described = Option(help, kind, default, **limits)
    return dataclasses.field(default=default, metadata={"option": described})


def options_of(options_class: Any) -> dict[str, Option]:
    """The options of an options dataclass, by name."""
    fields = dataclasses.fields(options_class)
    return {field.name: field.metadata["option"] for field in fields if field.metadata}


def build(options_class: Callable[..., T], given: Mapping[str, Any]) -> T:
    """The options dataclass with those of `given` that are its own and not None, checked."""
    return options_class(
        **{
            name: described.check(name, given[name])
            for name, described in options_of(options_class).items()
            if given.get(name) is not None
        }
    )


@dataclass(frozen=True)
class RunSettings:
    """How a problem is to be solved. The options are those that every method takes."""

    budget: int | None = option(
        "The most replications to use, pilot and confirmation included.", int, least=1
    )
    seed: int | None = option("The same seed gives the same result.", int, least=0)
    crn: bool | None = option(
        "Common random numbers across designs, in the stages where the method allows them.", bool
    )
    confirm: int | None = option(
        "Fresh replications of the winner, for the reported estimate. 0 for none.", int, least=0
    )
    time_limit: float | None = option(
        "Seconds after which the run ends with the best so far.", float, above=0
    )
    workers: int = option("Local processes that simulate.", int, 1, least=1, most=61)
    method: str = "auto"
    #: The method's own options, as far as they were given.
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    #: A workbook may give none of these, since they name an address or a file.
    scheduler: str | None = None
    journal: Path | None = None
    resume: bool = False

    @classmethod
    def of(cls, method: str, given: Mapping[str, Any]) -> "RunSettings":
        """From the run's options and the method's together, by name. None is the default."""
        common = options_of(cls)
        own = {name: x for name, x in given.items() if name not in common and x is not None}
        return dataclasses.replace(build(cls, given), method=method, options=own)

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults, by name."""
        common = (
            (name, getattr(self, name), one.default) for name, one in options_of(self).items()
        )
        return {name: x for name, x, default in common if x != default} | dict(self.options)
