"""Ranges that reach further than they seem to: spills, whole columns and backward OFFSETs."""

import pickle

import numpy as np
import openpyxl
import pytest

import xlsimopt
from tests.books import make_book, write_book
from tests.formula.running import run
from xlsimopt import load_model
from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import Cell
from xlsimopt._formula.book import ErrorValue, Table
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.refusal import NotCompilable

LIST = {"A1": 2, "C1:C8": [10, 20, 30, 40, 50, 60, 70, 80]}


def settled(book, output, size):
    program = Engine(book).compile_for([book.resolve_cell(output)], {Cell("M", 1, 1): size})
    return program.run({}, Draws.run(1, 0, 1))[0].item()


@pytest.mark.parametrize(
    ("spills", "reader", "expected"),
    [
        ({"E1:E2": "#=Leading*2"}, "=E4", 80),
        ({"E1:E2": "#=Leading*2"}, "=SUM(E3:E9)", 240),
        ({"E1:E2": "#=C1:INDEX(C1:C8,A1)"}, "=SUM(E1#)", 150),
        ({"E1": '#=IF(A1>2,C1:C8,"none")'}, "=SUM(E2:E9)", 350),
        ({"E1": "#=SEQUENCE(1,MIN(A1,9))"}, "=G1", 3),
        ({"E1:E2": "#=Leading", "G1:G2": "#=E1#+1"}, "=G5", 51),
        ({"E1:E2": "#=Leading", "G1:G2": "#=E1:INDEX(E1:E8,A1)"}, "=G5", 50),
        ({"E1:E2": "#=Leading", "I10": "=E4", "H11": 4, "I11": "TABLE(,A1)"}, "=I11", 40),
    ],
)
def test_a_cell_that_a_spill_grows_into_is_not_blank(spills, reader, expected):
    cells, names = LIST | spills | {"A20": reader}, {"Leading": "OFFSET(M!$C$1,0,0,M!$A$1)"}
    assert run(cells, ["A20"], {"A1": [2, 5]}, names=names)[0][1] == expected
    if "I11" not in cells:
        assert settled(make_book(cells, names), "A20", 5.0) == expected


@pytest.mark.parametrize(
    ("spills", "reader", "size", "expected"),
    [
        ({"E1:F3": "#=SEQUENCE(3,A1)"}, "=G3", 3.0, 9),
        ({"E1": "#=SEQUENCE(A1)"}, "=E1400", 1500.0, 1400),
    ],
)
def test_a_spill_that_cannot_vary_so_far_is_refused_or_settled(spills, reader, size, expected):
    cells = LIST | spills | {"A20": reader}
    with pytest.raises(NotCompilable, match="M!A20 depends on M!E1"):
        run(cells, ["A20"], {"A1": [size]})
    assert settled(make_book(cells), "A20", size) == expected


def test_the_cells_by_a_spill_that_does_not_reach_them_stay_blank():
    cells = LIST | {"E1": "#=SUM(FILTER(C1:C8,C1:C8>G9))", "G9": "=A1+E5", "H1": "#=MYSTERY()"}
    assert run(cells | {"A20": "=E1+H3"}, ["A20"], {"A1": [65]}) == [[150]]


@pytest.mark.parametrize(
    ("spills", "inputs", "message"),
    [
        ({"F1": "#=SEQUENCE(MIN(A1,9))", "E3": "#=SEQUENCE(1,MIN(A1,9))"}, {}, "another spill"),
        ({"F1:F2": "#=SEQUENCE(MIN(A1,9))"}, {"F2": [7]}, "M!F2 is given a value"),
    ],
)
def test_a_cell_that_two_things_would_fill_is_refused(spills, inputs, message):
    with pytest.raises(NotCompilable, match=message):
        run(spills | {"A20": "=SUM(F1#)+G3"}, ["A20"], {"A1": [4]} | inputs)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("SUMPRODUCT((C:C>A1)*C:C)", [330, 150]),
        ("SUMPRODUCT(--(C:C<A1))", [2**20 - 6, 2**20 - 2]),
        ("SUM(IF(C:C>A1,C:C),1)", [331, 151]),
        ("MAX(IF(C:C<A1,C:C))", [20, 60]),
        ("AVERAGE(IF(C:C>A1,C:C))", [55, 75]),
        ("SMALL(IF(C:C>A1,C:C),2)", [40, 80]),
        ("MATCH(1,(C:C>A1)*1,0)", [3, 7]),
        ("XLOOKUP(TRUE,C:C>A1,C:C)", [30, 70]),
        ("LOOKUP(2,1/((C:C>0)*(C:C<A1)),C:C)", [20, 60]),
        ("ROWS(FILTER(C:C,C:C>A1))", [6, 2]),
        ("ROWS(UNIQUE(A:A))+A1", [27, 67]),
        ('SUMPRODUCT((C:C>A1)*COUNTIF(C:C,">="&C:C))', [21, 3]),
    ],
)
def test_an_array_formula_over_whole_columns_runs_only_the_rows_in_use(formula, expected):
    book, given = make_book(LIST | {"E1": f"{{={formula}}}"}), Cell("M", 1, 1)
    program = Engine(book).compile([Cell("M", 1, 5)], [given])
    assert program.backend.tape(1).peak < 1000
    assert program.run({given: np.array([25, 65])}, Draws.run(1, 0, 2))[0].tolist() == expected


@pytest.mark.parametrize("formula", ["AVERAGE(IF(C:C<A1,C:C+0))", "ROWS(FILTER(C:C,C:C<A1))"])
def test_the_empty_rows_are_refused_where_they_would_count(formula):
    with pytest.raises(NotCompilable, match="million empty rows"):
        run(LIST | {"E1": f"{{={formula}}}"}, ["E1"], {"A1": [25]})


@pytest.mark.parametrize("formula", ["SKEW(IF(C:C>A1,C:C))", "CONCAT(IF(C:C>A1,C:C))"])
def test_a_million_rows_a_replication_are_refused_at_once(formula):
    with pytest.raises(NotCompilable, match="all the rows of a whole column"):
        run(LIST | {"E1": f"{{={formula}}}"}, ["E1"], {"A1": [25]})


def test_an_offset_whose_negative_size_varies_reaches_back():
    cells = LIST | {"E1": "=AVERAGE(OFFSET(C7,1,0,-A1))", "E2": "=SUM(OFFSET(D3,0,0,1,-A1))"}
    bad = ErrorValue("#REF!")
    assert run(cells, ["E1", "E2"], {"A1": [1, 3, 8, 9, 0]}) == [
        [80, 70, 45, bad, bad],
        [0, 30, bad, bad, bad],
    ]
    cells["E3"] = "=NPV(1,OFFSET(B8,0,0,-A1,2))"
    assert run(cells, ["E3"], {"A1": [1, 2]}) == [[40, 55]]


def test_a_window_sized_by_a_decision_costs_only_what_its_range_can_reach():
    def compiled(rows):
        cells = {f"B{row}": row for row in range(1, rows)} | {"A1": 5, "A2": "=SUM(C:C)"}
        cells |= {f"C{row}": f"=MIN(OFFSET(B{row},0,0,-$A$1))" for row in range(10, rows)}
        engine = Engine(make_book(cells))
        engine.expect({size: (1, 3)})
        return pickle.loads(pickle.dumps(engine)).compile([Cell("M", 2, 1)], [size])

    size, draws = Cell("M", 1, 1), Draws.run(1, 0, 2)
    short, long = compiled(30), compiled(110)
    assert len(long.subgraph.sources) < 6 * len(short.subgraph.sources)
    expected = [sum(row - n + 1 for row in range(10, 30)) for n in (2, 5)]
    assert short.run({size: np.array([2, 5])}, draws)[0].tolist() == expected
    with pytest.raises(NotCompilable, match="moves its reference"):
        short.run({size: np.array([2, 6])}, draws)


def test_a_data_table_may_take_a_decision_beyond_its_range():
    cells = LIST | {"E1": "=SUM(OFFSET(C1,0,0,A1))", "D2": 6, "E2": "TABLE(,A1)"}
    engine, size = Engine(make_book(cells)), Cell("M", 1, 1)
    engine.expect({size: (1, 3)})
    program = engine.compile([Cell("M", 2, 5)], [size])
    assert program.run({size: np.ones(1)}, Draws.run(1, 0, 1))[0].item() == 210


def test_indirect_takes_a_name_for_a_column_of_a_table():
    names = {"Sales": "Orders[Qty]", "Alias": "Sales"}
    cells = {"E1": '=IFERROR(SUM(INDIRECT("Sales")),0)', "E2": '=IFERROR(INDIRECT("Alias"),0)'}
    book = make_book(LIST | cells, names)
    book.tables["orders"] = Table(book.resolve("C1:C8")[0], ("qty",))
    assert Engine(book).constant(Cell("M", 1, 5)) == 350
    with pytest.raises(NotCompilable, match="the name Alias"):
        Engine(book).constant(Cell("M", 2, 5))


def test_a_subtotal_that_is_given_a_value_counts_in_the_total(tmp_path):
    cells = {"A1:A4": [1, 2, "=SUBTOTAL(9,A1:A2)", "=SUBTOTAL(9,A1:A3)"]}
    model = xlsimopt.load_model(write_book(tmp_path / "m.xlsx", cells))
    assert model.simulate("M!A4", {"M!A3": 10}, replications=1)["M!A4"].item() == 13


def test_simulate_settles_a_position_by_the_value_of_an_input(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "M"
    for row in ([1, "=SUM(INDEX(C1:C2,A1))", 3], [None, None, 4]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    frame = load_model(tmp_path / "book.xlsx").simulate(["M!B1"], {"M!A1": 0}, replications=2)
    assert frame["M!B1"].tolist() == [7, 7]
