"""The other limits at which a constraint is to be tried, for a trade-off curve."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

from xlsimopt._core.problem.variables import is_number
from xlsimopt._formula.address import Cell
from xlsimopt._study.planning.constraints import Constraints, ReadRow
from xlsimopt._study.typed.literals import parse_number
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.references import plain_reference
from xlsimopt._study.typed.statistics import split_statistic
from xlsimopt._study.typed.study import Entry, SweepFlag
from xlsimopt._workbook.reading.source import Returned

_POINTS = 7
_MOST_POINTS = 50


@dataclass(frozen=True)
class Sweep:
    #: Which of the problem's constraints share the limit.
    places: range
    #: Without the problem's own.
    limits: tuple[float, ...]


def read_sweep(flag: SweepFlag | None, constraints: Constraints, lookup: Lookup) -> Sweep | None:
    swept = [(read, read.row.sweep) for read in constraints.rows if not read.row.sweep.is_blank]
    if flag:
        swept = [(_named(flag.cell, constraints.rows, lookup), flag.limits)]
    if not swept:
        return None
    if len(swept) > 1:
        raise swept[1][1].error(f"{swept[0][1].where} has a sweep too. Keep one.")
    read, entry = swept[0]
    own = {constraints.all[at].limit for at in read.places}
    if read.limit_moves or len(own) > 1:
        raise entry.error("only a constraint with one fixed limit can be swept. Give it a number.")
    limits = sorted(set(read_limits(entry, read.cells[0], lookup)) - own)
    if not 0 < len(limits) <= _MOST_POINTS:
        raise entry.error(f"give from 1 to {_MOST_POINTS} limits besides the constraint's own.")
    with entry.blamed():
        for limit in limits:
            replace(constraints.all[read.places[0]], limit=limit)
    return Sweep(read.places, tuple(limits))


def _named(given: Entry, rows: list[ReadRow], lookup: Lookup) -> ReadRow:
    entry, statistic = split_statistic(given, Entry(), lookup)
    returned = Returned.parse(entry.value)
    cells = (returned,) if returned else tuple(lookup.reference(entry).cells.values())
    found = [read for read in rows if read.cells == cells]
    if len(found) > 1 or statistic.kind != "mean":
        found = [r for r in found if replace(r.statistic, output=statistic.output) == statistic]
    if len(found) != 1:
        raise given.error(
            f"{len(found) or 'no'} constraints are on {given.value}. Name the cell, or the "
            "statistic, of exactly one."
        )
    return found[0]


def read_limits(entry: Entry, cell: Cell, lookup: Lookup) -> list[float]:
    typed = None if plain_reference(lookup.book, entry) else lookup.constant(entry)
    if is_number(typed):
        # Excel turns 0:10:2 into a time of day as it is typed.
        raise entry.error("this is one number. Give limits as in 'from 10 to 50' or '10; 20; 50'.")
    # With "from" in front, Excel does not take a leading minus for the start of a formula.
    pieces = re.split(r"\s+to\s+|:", str(typed).lower().removeprefix("from"))
    with entry.blamed():
        span = [parse_number(piece, dot_is_decimal=True) for piece in pieces if pieces[1:]]
    if len(span) in (2, 3) and None not in span:
        low, high, *given = (Decimal(repr(number)) for number in span)
        low, high = sorted((low, high))
        step = abs(given[0]) if given else (high - low) / (_POINTS - 1)
        count = int((high - low) / step + Decimal("1e-9")) + 1 if step else 0
        return [float(f"{low + step * k:.12g}") for k in range(min(count, _MOST_POINTS + 2))]
    values = lookup.choices(entry, cell, ())
    if not all(map(is_number, values)):
        raise entry.error("every limit must be a number. Correct the list.")
    return [float(value) for value in values]
