"""Whole models, where fill patterns, groups, unchecked tapes and folding take turns."""

import numpy as np
import pytest

from tests.books import make_book
from tests.formula.analysts_models import MODELS, NAMES, UNIFORMS
from tests.formula.oracle import oracle
from tests.formula.running import run
from xlsimopt._core.streams import Draws
from xlsimopt._formula.audit import agree
from xlsimopt._formula.engine import Engine

# The project loses money in the first row, so its rates of return are negative.
DECISIONS = {"B1": [1.0, 4.0, 10.0], "B2": [0.1, 0.0, 0.8]}


@pytest.mark.parametrize("name", MODELS)
def test_every_cell_agrees_with_an_independent_engine(name):
    generator, cells = np.random.default_rng(1), MODELS[name]
    inputs = DECISIONS | {cell: generator.random(3).tolist() for cell in UNIFORMS}
    book = make_book(cells, NAMES)
    outputs = [cell for cell in book.used_cells("M") if book.formula(cell)]
    given = {book.resolve_cell(cell): np.array(values) for cell, values in inputs.items()}
    engine = Engine(book)
    engine.expect({book.resolve_cell("B1"): (1, 10)})
    program = engine.compile(outputs, given)
    first, again = ([x.tolist() for x in program.run(given, Draws.run(1, 0, 3))] for _ in range(2))
    assert first == again
    places = list(map(str, outputs))
    for row in range(3):
        fixed = cells | {cell: values[row] for cell, values in inputs.items()}
        results = first, run(fixed, places, names=NAMES), oracle(fixed, places, NAMES)
        for cell, batched, (folded,), expected in zip(outputs, *results, strict=True):
            assert agree(batched[row], folded, 0), book.formula(cell)
            assert agree(folded, expected, 1e-7), book.formula(cell)
