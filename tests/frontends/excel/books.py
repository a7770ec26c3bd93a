"""Workbooks with VBA, and replications of them."""

from contextlib import closing

import numpy as np
import openpyxl

from tests.books import write_book
from workbook_templates.build import with_macros
from xlsimopt._core.streams import Draws
from xlsimopt._formula.engine import Engine
from xlsimopt._report.wording import Wording
from xlsimopt._simulation.responses.recalculated.recalculator import Recalculator
from xlsimopt._workbook.reading.book import read_book
from xlsimopt._workbook.reading.source import Returned, Source


def make(folder, cells, vba=None, names=None, **calculation):
    path = write_book(folder / "book.xlsx", cells, names)
    if calculation:
        workbook = openpyxl.load_workbook(path)
        for key, value in calculation.items():
            setattr(workbook.calculation, key, value)
        workbook.save(path)
    if vba is None:
        return path
    macros = path.with_suffix(".xlsm")
    macros.write_bytes(with_macros(path.read_bytes(), {"Code": vba}))
    return macros


def simulator_study(function):
    """The cells of a SimOpt sheet that minimises a Python function over M!B1."""
    rows = [["Objective"], ["Goal", "Cell"], ["Minimise", "objective()"], ["Variables"]]
    rows += [["Cell", "Type", "Low", "High"], ["M!B1", "integer", 1, 4], ["Settings"]]
    rows += [["Setting", "Value"], ["function", function], ["budget", 100]]
    return {
        f"SimOpt!{letter}{number}": item
        for number, row in enumerate(rows, 1)
        for letter, item in zip("ABCD", row, strict=False)
    }


def _ready(path, outputs, inputs, rows):
    book = read_book(path)
    cells = [Returned.parse(name) or book.resolve_cell(name, "M") for name in outputs]
    given = {book.resolve_cell(a, "M"): np.array(x, object) for a, x in (inputs or {}).items()}
    return Engine(book), cells, given, Draws.run(1, 0, max([rows, *map(len, given.values())]))


def recalculated(launcher, path, outputs, inputs=None, rows=1, allow_code=True, **source):
    """Each output's values, whether or not the workbook would compile, and then the warnings."""
    engine, cells, given, draws = _ready(path, outputs, inputs, rows)
    source = Source(path.read_bytes(), allow_code, launcher=launcher, **source)
    with closing(Recalculator(source, engine, cells, list(given), list(given), None)) as other:
        columns = other.simulate(given, draws)
        warned = [one for one in (*other.notes(), *other.finish()) if one.severity == "warning"]
        return *columns, list(map(Wording().sentence, warned))


def compiled(path, outputs, inputs=None, rows=1):
    engine, cells, given, draws = _ready(path, outputs, inputs, rows)
    return [column.tolist() for column in engine.compile(cells, given).run(given, draws)]
