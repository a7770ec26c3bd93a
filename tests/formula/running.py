"""Ways to get values out of the engine in tests."""

import numpy as np

from tests.books import make_book
from xlsimopt._core.streams import Draws
from xlsimopt._formula.engine import Engine


def run(cells, outputs, inputs=None, rows=1, names=None, seed=1):
    """Each output's values, as a list. `inputs` has a list of values for each cell."""
    book = make_book(cells, names)
    given = {book.resolve_cell(a, "M"): np.array(x, object) for a, x in (inputs or {}).items()}
    rows = max([rows, *map(len, given.values())])
    program = Engine(book).compile([book.resolve_cell(a, "M") for a in outputs], given)
    return [column.tolist() for column in program.run(given, Draws.run(seed, 0, rows))]


def folded_and_batched(cells, outputs, names=None):
    """The outputs with the sheet's constants folded, and with each of them a batch input."""
    book = make_book(cells, names)
    used = (cell for sheet in book.sheets for cell in book.used_cells(sheet))
    inputs = {str(cell): [book.saved(cell)] * 3 for cell in used if book.saved(cell) is not None}
    return (
        [column[0] for column in run(cells, outputs, names=names)],
        [column[-1] for column in run(cells, outputs, inputs, names=names)],
    )
