"""Make a row of the Variables table into the problem's variables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from xlsimopt._core.problem.variables import (
    Choice,
    Continuous,
    Integer,
    Ordering,
    Stepped,
    Variable,
)
from xlsimopt._formula.address import Cell
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.references import Reference
from xlsimopt._study.typed.study import VariableRow
from xlsimopt._study.typed.vocabulary import TYPES

_TAKES = {
    "continuous": ("low", "high"),
    "integer": ("low", "high", "step"),
    "stepped": ("low", "high", "step"),
    "binary": ("low", "high"),
    "choice": ("values",),
    "ordering": ("values",),
}


def variables_of(
    row: VariableRow,
    reference: Reference,
    lookup: Lookup,
    changing: Collection[Cell],
    listed: Mapping[Cell, Sequence[Any]],
) -> Sequence[Variable]:
    """A variable for each cell. `listed` has each cell's values in the list of designs."""
    given = [key for key in ("low", "high", "step", "values") if not getattr(row, key).is_blank]
    kind = _type_of(row, given, lookup)
    for key in given:
        if key not in _TAKES[kind]:
            raise getattr(row, key).error(
                f"a variable of the type {kind} takes no {key}. Clear this, or change the type."
            )
    cells = reference.cells.items()
    if kind == "ordering":
        return _ordering(row, reference, lookup, changing)._places()
    if listed and not given and kind != "binary":
        return [Choice(name, listed[cell]) for name, cell in cells]
    if kind == "choice":
        lists = {name: lookup.choices(row.values, cell, changing) for name, cell in cells}
        with row.values.blamed():
            return [Choice(name, values) for name, values in lists.items()]

    def numbers(key: str, what: str, default: float | None) -> list[float]:
        if key not in given and default is not None:
            return [default] * len(cells)
        return lookup.numbers(getattr(row, key), what, reference, changing)

    lows = numbers("low", "the low bound", 0 if kind == "binary" else None)
    highs = numbers("high", "the high bound", 1 if kind == "binary" else None)
    steps = numbers("step", "the step", None if kind == "stepped" else 1)
    if kind == "binary" and ({*lows} != {0} or {*highs} != {1}):
        raise row.type.error("a binary variable is 0 or 1. Clear its bounds, or make it integer.")
    stepping = kind == "stepped" or {*steps} != {1}
    if kind == "integer" and stepping and any(number % 1 for number in lows + steps):
        raise row.step.error(
            "an integer variable's step and low bound must be whole. Change them, or the type."
        )
    with row.low.blamed():
        return [
            Stepped(name, low, high, step)
            if stepping
            else (Continuous if kind == "continuous" else Integer)(name, low, high)
            for name, low, high, step in zip(reference.cells, lows, highs, steps, strict=True)
        ]


def _ordering(
    row: VariableRow, reference: Reference, lookup: Lookup, changing: Collection[Cell]
) -> Ordering:
    """Of the values listed, or else those that the cells hold, or else 1, 2, 3 and so on."""
    cells = list(reference.cells.values())
    if len(cells) < 2:
        raise row.cell.error("an ordering needs two cells or more. Give them as one range.")
    values: list[Any] | None = None
    if not row.values.is_blank:
        values = lookup.choices(row.values, cells[0], changing)
    elif len({lookup.present(cell) for cell in cells} - {None}) == len(cells):
        held = (lookup.value(replace(row.cell, value=str(c), formula=None), c) for c in cells)
        values = sorted(held, key=lambda value: (isinstance(value, str), value))
    with row.values.blamed():
        return Ordering(reference.cells, values)


def _type_of(row: VariableRow, given: list[str], lookup: Lookup) -> str:
    if row.type.is_blank:
        return "choice" if "values" in given else "stepped" if "step" in given else "continuous"
    typed = lookup.constant(row.type)
    with row.type.blamed():
        return TYPES.require(typed)
