"""Compiled cells' values when other cells are each set to one value or one distribution."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xlsimopt._core.problem.variables import value_array
from xlsimopt._core.streams import Draws, key_of
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._simulation.sampling.distributions import Distribution

InputValues = Mapping[Cell, Any]


def site_of_distribution(cell: Cell) -> int:
    """The call site from which a cell draws when a scenario gives it a distribution."""
    return key_of("distribution", *cell)


def values_in(
    engine: Engine, cells: Sequence[Cell], given: InputValues, draws: Draws
) -> list[NDArray[Any]]:
    inputs = {
        cell: value.quantiles(draws.uniforms(np.array(site_of_distribution(cell), np.uint64)))
        if isinstance(value, Distribution)
        else np.broadcast_to(value_array([value]), len(draws))
        for cell, value in given.items()
    }
    return engine.compile(cells, inputs).run(inputs, draws)
