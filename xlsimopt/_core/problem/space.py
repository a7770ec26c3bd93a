"""The designs that a problem allows, as rows of numbers that methods can compute with.

A continuous variable's number is its value. Any other's is its level, counted from 0.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.variables import (
    Choice,
    Continuous,
    Place,
    Variable,
    count_levels,
    identity,
    is_number,
    stepped_values,
    value_array,
)

Designs = NDArray[np.float64]


class Space:
    def __init__(
        self, variables: Sequence[Variable], listed: Sequence[Mapping[str, Any]] | None = None
    ) -> None:
        self.variables = tuple(variables)
        self.names = [variable.name for variable in variables]
        levels = [count_levels(variable) for variable in variables]
        #: Each variable's number of values; infinite for a continuum.
        self.levels = np.array([count or math.inf for count in levels], dtype=float)
        self.discrete = np.isfinite(self.levels)
        # A variable's numbers run from `low` up to `high`, which a level never reaches.
        spans = [
            (0, count) if count or not isinstance(v, Continuous) else (v.low, v.high)
            for v, count in zip(variables, levels, strict=True)
        ]
        self.low, self.high = np.array(spans, dtype=float).T
        #: Whether near levels are near values, as they are not in a choice among words.
        self.ordered = np.array([_is_ordered(variable) for variable in variables])
        #: The columns of each ordering, and which columns are in one.
        groups = dict.fromkeys(v.among for v in variables if isinstance(v, Place))
        self.orderings = [np.array([self.names.index(name) for name in names]) for names in groups]
        self.placed = np.array([isinstance(variable, Place) for variable in variables])
        self._choices = {v.name: value_array(v.values) for v in variables if isinstance(v, Choice)}
        self.listed = None if listed is None else distinct(self.encode(listed))

    @property
    def size(self) -> float:
        if self.listed is not None:
            return len(self.listed)
        orders = [
            float(count) for columns in self.orderings for count in range(1, len(columns) + 1)
        ]
        return math.prod([*self.levels[~self.placed].tolist(), *orders])

    def grid(self) -> Designs:
        """Every design of a finite space, the last variable changing fastest."""
        if self.listed is not None:
            return self.listed
        designs = np.empty((int(self.size), len(self.names)))
        rest = np.arange(len(designs))
        for column in np.flatnonzero(~self.placed)[::-1]:
            rest, designs[:, column] = np.divmod(rest, int(self.levels[column]))
        for columns in self.orderings:
            rest, which = np.divmod(rest, math.factorial(len(columns)))
            designs[:, columns] = np.array(list(permutations(range(len(columns)))))[which]
        return designs

    def sample(self, count: int, rng: np.random.Generator) -> Designs:
        """Uniform designs, which may repeat."""
        return self.from_unit(rng.random((count, len(self.names))))

    def sample_distinct(self, count: int, rng: np.random.Generator) -> Designs:
        """Uniform designs without repeats, or all there are."""
        if self.size <= count:
            return self.grid()
        if self.size <= 4 * count or self.listed is not None:
            return rng.permutation(self.grid())[:count]
        return distinct(self.sample(2 * count + 20, rng))[:count]

    def from_unit(self, points: NDArray[np.float64]) -> Designs:
        """The designs at points of the unit cube. Points outside go to the nearest bound."""
        return self.snap(self.low + points * (self.high - self.low))

    def to_unit(self, designs: Designs) -> NDArray[np.float64]:
        return (designs + 0.5 * self.discrete - self.low) / (self.high - self.low)

    def snap(self, numbers: NDArray[np.float64]) -> Designs:
        """The designs in whose cells the numbers fall. An ordering takes its numbers' ranks."""
        floored = np.where(self.discrete, np.floor(numbers), numbers)
        for columns in self.orderings:
            floored[..., columns] = numbers[..., columns].argsort(kind="stable").argsort()
        return np.clip(floored, self.low, self.high - self.discrete)

    def directions(self, free: NDArray[np.intp]) -> NDArray[np.float64]:
        """In the unit cube, orthonormal moves of the free variables that keep exact equalities."""
        return np.eye(len(free))

    def near(self, design: Designs, free: NDArray[np.intp]) -> tuple[Designs, Designs, Designs]:
        """The other exact constraints as quadratics in such a move, each to be at most 0.

        These are their levels at the design, their slopes and their curvatures.
        """
        return np.empty(0), np.empty((0, len(free))), np.empty((0, len(free), len(free)))

    def columns(self, designs: Designs) -> dict[str, NDArray[Any]]:
        """Each variable's values, by name."""
        return {
            variable.name: self._values(variable, designs[:, column])
            for column, variable in enumerate(self.variables)
        }

    def decode(self, design: Designs) -> dict[str, Any]:
        return {name: values.tolist()[0] for name, values in self.columns(design[None]).items()}

    def encode(self, rows: Sequence[Mapping[str, Any]]) -> Designs:
        """Designs that a user gave by name, checked against the variables."""
        designs = np.empty((len(rows), len(self.names)))
        for at, row in enumerate(rows):
            if not isinstance(row, Mapping) or set(row) != set(self.names):
                raise XlsimoptError(
                    f"Design {at + 1} is {row!r}. Give a value for each of "
                    f"{', '.join(self.names)}, and for nothing else."
                )
            for column, variable in enumerate(self.variables):
                number = self._number(column, row[variable.name])
                if number is None:
                    raise XlsimoptError(
                        f"Design {at + 1} sets {variable.name} to {row[variable.name]!r}, which is "
                        "not one of that variable's values. Change the design or the variable."
                    )
                designs[at, column] = number
            for columns in self.orderings:
                if len(set(designs[at, columns])) < len(columns):
                    raise XlsimoptError(
                        f"Design {at + 1} repeats a value in the ordering that starts at "
                        f"{self.names[columns[0]]}. Use each value once."
                    )
        return designs

    def _values(self, variable: Variable, numbers: NDArray[np.float64]) -> NDArray[Any]:
        if isinstance(variable, Choice):
            return self._choices[variable.name][numbers.astype(np.intp)]
        if isinstance(variable, Continuous):
            fixed = variable.low == variable.high
            return np.full(len(numbers), float(variable.low)) if fixed else numbers.copy()
        return stepped_values(variable, numbers)

    def _number(self, column: int, value: Any) -> float | None:
        variable = self.variables[column]
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(variable, Choice):
            known = [identity(choice) for choice in variable.values]
            return known.index(identity(value)) if identity(value) in known else None
        if not is_number(value) or not variable.low <= value <= variable.high:
            return None
        if isinstance(variable, Continuous):
            return 0 if self.discrete[column] else value
        step = getattr(variable, "step", 1)
        level = (value - stepped_values(variable, np.zeros(1))[0]) / step
        return round(level) if abs(level - round(level)) < 1e-6 else None


def distinct(designs: Designs) -> Designs:
    """The designs without repeats, in their first order."""
    firsts: dict[bytes, int] = {}
    # Adding 0 turns −0 into 0.
    for row, design in enumerate(designs + 0.0):
        firsts.setdefault(design.tobytes(), row)
    return designs[list(firsts.values())]


def _is_ordered(variable: Variable) -> bool:
    if not isinstance(variable, Choice) or isinstance(variable, Place):
        return True
    values = list(variable.values)
    if len(values) < 3 or not all(is_number(value) for value in values):
        return False
    return values in (sorted(values), sorted(values, reverse=True))
