"""What every back end must do."""

import pickle

import numpy as np
import pytest

from tests.books import make_book
from tests.formula.generate import CELLS, formulas
from tests.formula.interpreter import interpret
from xlsimopt._core.streams import Draws, key_of
from xlsimopt._formula.address import Cell
from xlsimopt._formula.audit import agree
from xlsimopt._formula.book import ErrorValue
from xlsimopt._formula.engine import BACKENDS, Engine
from xlsimopt._formula.refusal import NotCompilable
from xlsimopt._formula.running.backend import LARGEST_BATCH

GIVEN = Cell("M", 1, 1)
QUEUE = {"C1": 0, "D1": "=AVERAGE(C2:C41)"}
for row in range(2, 42):
    QUEUE[f"B{row}"] = "=-LN(RAND())/A$1"
    QUEUE[f"C{row}"] = f"=MAX(0,C{row - 1}+NORM.INV(RAND(),1,0.1)-B{row})"


@pytest.fixture(params=BACKENDS)
def backend(request):
    return request.param


@pytest.fixture
def compiled(backend):
    def compile_(cells, outputs, inputs=(GIVEN,)):
        book = make_book(cells)
        return Engine(book, backend=backend).compile([*map(book.resolve_cell, outputs)], inputs)

    return compile_


def test_it_has_its_name_also_in_a_worker(backend):
    engine = pickle.loads(pickle.dumps(Engine(make_book(QUEUE), backend=backend)))
    assert engine.compile([Cell("M", 1, 4)]).backend.name == backend


@pytest.mark.parametrize("rows", [1, 7, LARGEST_BATCH + 1, 10**9])
def test_its_batches_are_bounded(compiled, rows):
    assert 1 <= compiled(QUEUE, ["D1"]).backend.plan(rows)[0] <= min(rows, LARGEST_BATCH)


def test_it_gives_a_row_for_each_replication_of_a_draw_an_input_or_a_constant(compiled):
    program = compiled({"B1": "=RAND()", "B2": "=A1", "B3": "=1+2"}, ["B1", "B2", "B3"])
    for rows in (0, 1, LARGEST_BATCH + 3):
        draws = Draws.run(1, 0, rows)
        drawn, given, constant = program.run({GIVEN: np.arange(rows)}, draws)
        assert drawn.tolist() == draws.uniforms(np.array(key_of("M", 1, 2, 0), np.uint64)).tolist()
        assert (given.tolist(), constant.tolist()) == (list(range(rows)), [3] * rows)


def test_it_calculates_the_named_operations(compiled):
    program, draws = compiled(QUEUE, ["D1"]), Draws.run(1, 0, 50)
    inputs = {GIVEN: np.linspace(0.5, 1.5, 50)}
    expected = interpret(program.structure, inputs, draws)
    np.testing.assert_allclose(program.run(inputs, draws), expected, 1e-12)


def test_neither_the_batch_nor_earlier_runs_change_a_bit(compiled):
    program, rates = compiled(QUEUE, ["D1"]), np.linspace(0.5, 1.5, 5000)
    (whole,) = program.run({GIVEN: rates}, Draws.run(1, 0, 5000))
    for start, stop in [(0, 1), (5, 12), (100, 400), (1000, 4000), (0, 5000)] * 3:
        (part,) = program.run({GIVEN: rates[start:stop]}, Draws.run(1, start, stop))
        assert part.tolist() == whole[start:stop].tolist()


def test_any_formula_of_any_kinds_gives_what_it_folds_to(compiled):
    sheet = {f"H{row}": f for row, f in enumerate(formulas(8, 200), 10) if "C4" not in f}
    values = [2.5, -3.0, "pear", True, ErrorValue("#N/A")]
    inputs = {Cell("M", 1, 2): np.array(values, object)}
    columns = compiled(CELLS | sheet, sheet, inputs).run(inputs, Draws.run(1, 0, len(values)))
    for row, value in enumerate(values):
        folded = compiled(CELLS | sheet | {"B1": value}, sheet, ()).run({}, Draws.run(1, 0, 1))
        for formula, column, expected in zip(sheet.values(), columns, folded, strict=True):
            assert agree(column.item(row), expected.item(), 1e-12), formula


def test_an_error_keeps_to_its_row_and_names_its_cell(compiled):
    cells = {"B1": "=1/A1", "B2": "=SQRT(A1)", "B3": "=IF(A1=0,B1,B2)+1"}
    program, draws = compiled(cells, ["B3"]), Draws.run(1, 0, 3)
    inputs = {GIVEN: np.array([4, 0, -1])}
    for _ in range(3):
        (found,) = program.run(inputs, draws)
        assert found.tolist() == [3, ErrorValue("#DIV/0!"), ErrorValue("#NUM!")]
    assert [str(program.origin(0, inputs, draws, row)) for row in (1, 2)] == ["M!B1", "M!B2"]


def test_an_undetermined_value_is_refused_even_under_iferror(compiled):
    program = compiled({"B1": '=IF(A1>0,"1/2/24",1)*2', "B2": "=IFERROR(B1,0)"}, ["B2"])
    with pytest.raises(NotCompilable, match="regional"):
        program.run({GIVEN: np.array([0, 1])}, Draws.run(1, 0, 2))


def test_it_runs_a_data_table(compiled):
    cells = {"C2": "=A1*A2", "B3:B4": [2, 5], "C3:C4": "TABLE(,A2)", "D1": "=C3+C4"}
    (found,) = compiled(cells, ["D1"]).run({GIVEN: np.array([1, 3])}, Draws.run(1, 0, 2))
    assert found.tolist() == [7, 21]
