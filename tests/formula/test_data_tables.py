import numpy as np
import pytest
from scipy import stats

import xlsimopt
from tests.books import make_book, write_book
from tests.formula.running import run
from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.refusal import NotCompilable, Refused
from xlsimopt._workbook.reading.book import read_book

LOOP = {
    "A1": 2,
    "B1": "=A1*RAND()",
    "E1": "=B1",
    "E2:E1001": "TABLE(,Z1)",
    "G1": "=AVERAGE(E2:E1001)",
}


def test_the_average_of_a_replication_loop_follows_the_decision_and_has_its_variance():
    (means,) = np.array(run(LOOP, ["G1"], {"A1": [2, 6] * 300}))
    for scale, own in ((2, means[::2]), (6, means[1::2])):
        assert stats.kstest(own, stats.norm(scale / 2, scale / np.sqrt(12_000)).cdf).pvalue > 0.01


def test_runs_are_independent_of_each_other_of_the_sheet_and_of_other_tables():
    cells = LOOP | {"I1": "=B1", "I2:I3": "TABLE(,Z1)", "K1": "=B1", "L2:M3": "TABLE(Z1,Z2)"}
    columns = run(cells, ["B1", "E2", "E3", "I2", "I3", "L2", "M2", "L3"], rows=20_000)
    assert np.abs(np.corrcoef(columns) - np.eye(8)).max() < 0.03


def test_the_formulas_of_one_row_share_a_run_as_in_the_values_that_excel_saved(shared):
    book = read_book(shared / "workbooks" / "hotel-overbooking.xlsx")
    names = [f"Hotel!{column}{row}" for column in "KLMN" for row in (7, 8, 500)]
    saved = np.array([book.saved(book.resolve_cell(name)) for name in names]).reshape(4, 3)
    ours = xlsimopt.load_model(shared / "workbooks" / "hotel-overbooking.xlsx").simulate(
        names, seed=1
    )
    for table in (saved, ours.to_numpy().T.reshape(4, 3, -1)):
        np.testing.assert_allclose(table[:3].sum(axis=0), table[3])
        assert (table[3, 0] != table[3, 1]).any()


@pytest.mark.parametrize("as_file", [False, True])
def test_each_layout_substitutes_its_inputs(tmp_path, as_file):
    cells = {"A1:A3": [1, 2, 100], "B1": "=A1*10+A2+A3"}
    cells |= {"E1:F1": ["=B1", "=-A1"], "D2:D3": [5, "=A3"], "E2:F3": "TABLE(,A1)"}
    cells |= {"E5:F5": [7, 8], "D6": "=B1", "E6:F6": "TABLE(A2,)"}
    cells |= {"D8:F8": ["=B1", 3, 4], "D9:D10": [5, 6], "E9:F10": "TABLE(A1,A2)"}
    book = read_book(write_book(tmp_path / "m.xlsx", cells)) if as_file else make_book(cells)
    outputs = [book.resolve_cell(a) for a in ("E2", "E3", "F3", "E6", "F6", "E9", "F9", "E10")]
    folded = [Engine(book).constant(cell) for cell in outputs]
    assert folded == [152, 1102, -100, 117, 118, 135, 145, 136]
    given = {Cell("M", 3, 1): np.array([100, 0]), Cell("M", 1, 1): np.array([1, 3])}
    columns = Engine(book).compile(outputs, given).run(given, Draws.run(1, 0, 2))
    assert np.transpose(columns).tolist() == [folded, [52, 2, 0, 37, 38, 35, 45, 36]]


def test_a_table_over_the_decision_cell_does_not_depend_on_the_decision():
    book = make_book(LOOP | {"E2:E1001": "TABLE(,A1)", "D2:D1001": [4] * 1000})
    program = Engine(book).compile([Cell("M", 1, 7)], [Cell("M", 1, 1)])
    assert program.dependences == [(frozenset(), True)]
    assert program.run({}, Draws.run(1, 0, 50))[0].mean() == pytest.approx(2, abs=0.02)


def test_nested_tables_draw_anew_at_each_level_whatever_the_batch():
    cells = LOOP | {"E2:E21": "TABLE(,Z1)", "G1": "=AVERAGE(E2:E21)", "I1": "=G1"}
    del cells["E2:E1001"]
    cells |= {"H2:H6": [1, 2, 3, 4, 5], "I2:I6": "TABLE(,A1)", "J1": "=SUM(I2:I6)"}
    program = Engine(make_book(cells)).compile([Cell("M", 1, 10)])
    (whole,) = program.run({}, Draws.run(1, 0, 5000))
    assert stats.kstest(whole, stats.norm(7.5, np.sqrt(55 / 240)).cdf).pvalue > 0.01
    for start, stop in ((0, 1), (17, 20), (100, 400)):
        assert program.run({}, Draws.run(1, start, stop))[0].tolist() == whole[start:stop].tolist()


def test_text_and_errors_pass_through_and_an_error_names_its_cell():
    cells = {"A1": "x", "B1": '=IF(A1="a",1/(RAND()<0.5),A1&"!")', "E1": "=B1", "D2:D3": ["a", "b"]}
    program = Engine(make_book(cells | {"E2:E3": "TABLE(,A1)"})).compile(
        [Cell("M", r, 5) for r in (2, 3)]
    )
    first, second = program.run({}, draws := Draws.run(1, 0, 20))
    assert set(map(str, first)) == {"1.0", "#DIV/0!"}
    assert set(second) == {"b!"}
    assert program.origin(0, {}, draws, list(map(str, first)).index("#DIV/0!")) == Cell("M", 1, 2)


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"B1": "=G1"}, NotCompilable, "circular reference, through the data table"),
        ({"E2:E1001": "TABLE(,A1)", "D2": "=A1+1"}, NotCompilable, "depend on its input cell"),
        ({"E2:E1001": "TABLE(,#REF!)"}, NotCompilable, "input cell is missing"),
        ({"B1": "=MYSTERY()"}, NotCompilable, "M!G1 depends on M!B1"),
        ({"E1": "=_xll.RiskMean(B1)"}, Refused, "data table of a mean"),
        (
            {"B1": "=SUM(I2:I1001)", "I1": "=SUM(K2:K1001)", "I2:I1001": "TABLE(,Z2)"}
            | {"K1": "=RAND()", "K2:K1001": "TABLE(,Z3)"},
            Refused,
            "where the limit is 1,000,000,000",
        ),
    ],
)
def test_what_is_refused(change, kind, message):
    with pytest.raises(Refused, match=message) as refusal:
        run(LOOP | change, ["G1"])
    assert type(refusal.value) is kind


def test_a_public_table_has_the_exact_mean_of_its_cell(shared):
    model = xlsimopt.load_model(shared / "workbooks" / "coins-cards.xlsx")
    cells = [f"'Cards - derangement'!H{row}" for row in range(2, 1002, 20)]
    table = model.simulate(cells, replications=200, seed=1).to_numpy(float)
    direct = model.simulate(["'Cards - derangement'!E2"], replications=10_000, seed=2)
    assert stats.ttest_ind(table.ravel(), direct.to_numpy(float).ravel()).pvalue > 0.01
