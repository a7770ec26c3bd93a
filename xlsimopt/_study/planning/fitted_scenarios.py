"""Make the Data table into scenarios: the distributions that the observations leave plausible."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from xlsimopt._core.notes import Note, note, notice, warning
from xlsimopt._core.stats import Floats
from xlsimopt._formula.address import Area, Cell
from xlsimopt._formula.book import Book
from xlsimopt._formula.refusal import show_formula
from xlsimopt._simulation.responses.recalculated.precedents import Precedents
from xlsimopt._simulation.sampling.distributions import Distribution
from xlsimopt._study.planning.cases import CaseTable
from xlsimopt._study.planning.labels import label_of
from xlsimopt._study.typed.literals import parse_number
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.study import DataRow, Entry

if TYPE_CHECKING:
    from xlsimopt._simulation.sampling.fitting import Fit

_BEST_FIT = "best fit"

_MOST_OBSERVATIONS = 50_000
_ENOUGH_SCENARIOS = 125
_MOST_SCENARIOS = 1000


@dataclass(frozen=True)
class Fitted:
    cell: Cell
    label: str
    count: int
    fits: Sequence["Fit"]
    warnings: Sequence[Note]

    def cases(self, families: int) -> dict[str, Distribution]:
        kept = [fit for fit in self.fits if fit.is_kept][:families]
        edges = {f"{f.best.family}, {name}": d for f in kept for name, d in f.edges.items()}
        return {_BEST_FIT: kept[0].best, **edges}


@dataclass(frozen=True)
class FromData:
    scenarios: CaseTable
    inputs: Sequence[Fitted] = ()
    #: The scenarios in which every input has its best fit.
    trusted: Sequence[str] = ()
    notes: Sequence[Note] = ()


def scenarios_from_data(
    rows: Sequence[DataRow], typed: CaseTable, lookup: Lookup, variables: Collection[Cell]
) -> FromData:
    """Every combination of the inputs' plausible distributions and the typed scenarios."""
    if not rows:
        return FromData(typed)
    inputs: list[Fitted] = []
    for row in rows:
        cell = lookup.single(row.cell)
        if cell in variables or cell in typed.columns or cell in (one.cell for one in inputs):
            raise row.cell.error(f"{cell} is also set by another row of the study. Keep one.")
        inputs.append(fit_input(row, lookup, [*variables, *typed.columns]))

    def size(families: int) -> int:
        return math.prod(len(one.cases(families)) for one in inputs) * max(1, len(typed.names))

    most = max(sum(fit.is_kept for fit in one.fits) for one in inputs)
    families = next((n for n in range(most, 0, -1) if size(n) <= _ENOUGH_SCENARIOS), 1)
    if size(families) > _MOST_SCENARIOS:
        raise rows[-1].cell.error(
            f"the data would give {size(families):,} scenarios, and {_MOST_SCENARIOS:,} is the "
            "most. Fit only the inputs that matter most."
        )
    fewer = note("fewer_families", count=families) if families < most else None
    notes = [found for one in inputs for found in one.warnings]
    notes.append(notice("scenarios_from_data", count=size(families), fewer=fewer))
    names, trusted = [], []
    columns: dict[Cell, list] = {cell: [] for cell in (*typed.columns, *(i.cell for i in inputs))}
    combinations = list(product(*(one.cases(families).items() for one in inputs)))
    for (at, given), cases in product(enumerate(typed.names or [""]), combinations):
        parts = [
            f"{one.label}: {name}" if len(inputs) > 1 else name
            for one, (name, _) in zip(inputs, cases, strict=True)
        ]
        names.append("; ".join(filter(None, [given, *parts])))
        trusted += names[-1:] if all(name == _BEST_FIT for name, _ in cases) else []
        values = [*(column[at] for column in typed.columns.values()), *(d for _, d in cases)]
        for column, value in zip(columns.values(), values, strict=True):
            column.append(value)
    return FromData(CaseTable(tuple(names), columns), inputs, trusted, notes)


def fit_input(row: DataRow, lookup: Lookup, changing: Collection[Cell] = ()) -> Fitted:
    from xlsimopt._simulation.sampling.fitting import NEAREST, fit_families

    cell, data = lookup.single(row.cell), _numbers(row.observations, lookup, changing)
    with row.observations.blamed():
        fits = fit_families(data)
    warnings = []
    if fits[0].verdict == NEAREST:
        gap = max(fit.gap for fit in fits if fit.is_kept)
        warnings.append(warning("no_distribution_fits", cell=cell, gap=gap))
    steps = np.diff(data)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    following = np.corrcoef(data[:-1], data[1:])[0, 1]
    if not in_order and abs(following) > max(0.2, 3 / math.sqrt(len(data))):
        warnings.append(warning("autocorrelated", cell=cell, correlation=following))
    return Fitted(cell, label_of(lookup.book, cell), len(data), fits, warnings)


def _refuse_totals(entry: Entry, book: Book, area: Area, cells: Sequence[Cell]) -> None:
    """A total or an average beside the observations would be taken for one of them."""
    formulas = {cell: formula for cell in cells if (formula := book.formula(cell))}
    precedents = Precedents(book, ()) if formulas else None
    for cell, formula in formulas.items():
        ranges = precedents.uses(cell).areas if precedents else []
        if "SUBTOTAL(" in formula or any(r.size > 1 and area.holds(r.first) for r in ranges):
            raise entry.error(
                f"{cell}{show_formula(formula)} sums up other observations. Leave it out."
            )


def _numbers(entry: Entry, lookup: Lookup, changing: Collection[Cell]) -> Floats:
    """Blanks are passed over, and so is text that heads its column or row."""
    book, numbers = lookup.book, list[float]()
    for area in lookup.areas(entry):
        cells = [cell for cell in book.used_cells(area.sheet) if area.holds(cell)]
        if len(cells) + len(numbers) > _MOST_OBSERVATIONS:
            raise entry.error(f"this is over {_MOST_OBSERVATIONS:,} observations. Give fewer.")
        _refuse_totals(entry, book, area, cells)
        begun = set[int]()
        for cell in cells:
            value = lookup.held(entry, cell, changing) if book.formula(cell) else book.saved(cell)
            line = 0 if area.top == area.bottom else cell.column
            if isinstance(value, str):
                with replace(entry, where=f"{entry.where}, {cell}").blamed():
                    number = parse_number(value)
                # A heading has a letter in it, and "1O5" is no heading.
                is_heading = line not in begun and not value.strip()[:1].isdigit()
                if number is None and (is_heading or not value.strip()):
                    continue
            if value is not None:
                begun.add(line)
                numbers.append(lookup.number(replace(entry, value=value), f"{cell}"))
    return np.array(numbers)
