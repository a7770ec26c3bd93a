"""Read a matrix of rank correlations, or say what keeps it from being one."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from xlsimopt._core.stats import Floats
from xlsimopt._formula.address import Cell
from xlsimopt._simulation.sampling.copula import contradiction
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.references import Reference, plain_reference
from xlsimopt._study.typed.study import Entry

_ROUNDING = 1e-9


def read_matrix(
    entry: Entry, cells: Sequence[Cell], lookup: Lookup, changing: Collection[Cell]
) -> Floats:
    """From a square range, of which a triangle will do, or from one number for every pair."""
    count = len(cells)
    cites = plain_reference(lookup.book, entry) or lookup.cites_cells(entry.value)
    source = lookup.reference(entry) if cites else None
    if source is None or source.shape == (1, 1):
        one = Reference({"": cells[0]}, (1, 1))
        (number,) = lookup.numbers(entry, "the correlation", one, changing)
        _check_size(entry, "the correlation", number)
        matrix = np.where(np.eye(count, dtype=bool), 1.0, number)
    elif source.shape != (count, count):
        raise entry.error(
            "the matrix is {} by {} cells, for {count} random cells. Give {count} rows and {count} "
            "columns, without their labels.".format(*source.shape, count=count)
        )
    else:
        matrix = _square(entry, list(source.cells.values()), count, lookup, changing)
    if rows := contradiction(matrix):
        named = ", ".join(str(cells[row]) for row in rows)
        raise entry.error(
            f"this is no correlation matrix: the correlations among {named} contradict one "
            "another, so that no random numbers could have them all. Make some of them weaker."
        )
    return matrix


def _square(
    entry: Entry, places: list[Cell], count: int, lookup: Lookup, changing: Collection[Cell]
) -> Floats:
    def number(cell: Cell) -> float:
        value = lookup.held(entry, cell, changing)
        if value is None or (isinstance(value, str) and not value.strip()):
            return np.nan
        return lookup.number(replace(entry, value=value), f"the correlation in {cell}")

    matrix = np.array([number(cell) for cell in places]).reshape(count, count)
    for row in range(count):
        if abs(matrix[row, row] - 1) > _ROUNDING:
            raise entry.error(
                f"{places[row * (count + 1)]} is {matrix[row, row]:g}, on the diagonal, where a "
                "correlation matrix has 1. Give correlations, not covariances."
            )
        matrix[row, row] = 1
    upper = np.triu_indices(count, 1)
    for half, other in ((matrix, matrix.T), (matrix.T, matrix)):
        if not half[upper].any() and not np.isnan(other[upper]).any():
            half[upper] = other[upper]
    for row, column in combinations(range(count), 2):
        above, below = places[row * count + column], places[column * count + row]
        pair = matrix[[row, column], [column, row]]
        if np.isnan(pair).all():
            raise entry.error(f"{below} and {above} are both empty. Fill one in, with 0 for none.")
        if np.ptp(pair) > _ROUNDING:
            raise entry.error(
                f"{above} is {pair[0]:.12g} and {below} is {pair[1]:.12g}, but they are the same "
                "correlation. Make them equal, or clear one."
            )
        matrix[row, column] = matrix[column, row] = value = np.nanmax(pair)
        _check_size(entry, str(below if np.isnan(pair[0]) else above), value)
    return matrix


def _check_size(entry: Entry, what: str, value: float) -> None:
    if abs(value) > 1 + _ROUNDING:
        raise entry.error(f"{what} is {value:g}. A correlation is from -1 to 1.")
