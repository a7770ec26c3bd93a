import pickle

import numpy as np
import pytest

import xlsimopt
from tests.books import make_book, write_book
from xlsimopt import XlsimoptError
from xlsimopt._core.streams import Draws
from xlsimopt._formula.engine import Engine
from xlsimopt._simulation.responses.cells import CellResponse


def response(cells, **outputs):
    book = make_book(cells)
    inputs = {"x": book.resolve_cell("A1"), "y": book.resolve_cell("A2")}
    return CellResponse(Engine(book), inputs, {k: book.resolve_cell(a) for k, a in outputs.items()})


def observe(subject, rows=3, **inputs):
    given = {name: np.array(values, object) for name, values in inputs.items()}
    return {k: x.tolist() for k, x in subject.observe(given, Draws.run(1, 0, rows)).items()}


def test_inputs_left_out_keep_their_formulas():
    subject = response({"A1": 2, "A2": "=A1*10", "B1": "=A1+A2"}, total="B1")
    assert observe(subject) == {"total": [22, 22, 22]}
    assert observe(subject, x=[1, 2, 3]) == {"total": [11, 22, 33]}
    assert observe(subject, x=[1, 2, 3], y=[True, "5", 0.5]) == {"total": [2, 7, 3.5]}


def test_dependence_and_pickling():
    subject = response({"B1": "=A1>RAND()", "B2": "=IF(FALSE,A2,3)"}, hit="B1", fixed="B2")
    assert (subject.inputs_of("hit"), subject.inputs_of("fixed")) == ({"x"}, set())
    assert subject.is_random
    assert not response({"B1": "=A1"}, out="B1").is_random
    twin = pickle.loads(pickle.dumps(subject))
    assert observe(twin, x=[0, 1, 2]) == {"hit": [0, 1, 1], "fixed": [3, 3, 3]}


@pytest.mark.parametrize(
    ("choice", "origin"),
    [
        (1, r"M!B1 \(=1/A1\)"),
        (2, r"M!B2 \(=1/A1\)"),
        (3, r"M!B3 \(=NA\(\)\)"),
        (4, r"M!C1 \(=CHOOSE"),
        (5, r"M!B5 \(=LN\(A1\)\)"),
        (6, r"M!B6 \(=B4\+1\)"),
    ],
)
def test_an_error_names_the_first_cell_on_the_path_taken_and_the_design(choice, origin):
    cells = {"B1:B6": ["=1/A1", "=1/A1", "=NA()", "text", "=LN(A1)", "=B4+1"]}
    cells |= {"C1": "=CHOOSE(A2,B1,B2,B3,NA(),IFERROR(B1,B5),B6)", "D1": "=SUM(C1:C20)*RAND()"}
    message = rf"M!D1 is #.* at x = 0, y = {choice}\. The first cell to produce it is {origin}"
    with pytest.raises(XlsimoptError, match=message):
        observe(response(cells, out="D1"), rows=9000, x=[1] * 8999 + [0], y=[1] * 8999 + [choice])


def test_text_and_blank_outputs_are_errors():
    with pytest.raises(XlsimoptError, match=r'M!B1 \(=IF.* is the text "none" .* at x = 0\.'):
        observe(response({"B1": '=IF(A1,1,"none")'}, out="B1"), x=[1, 0, 1])
    with pytest.raises(XlsimoptError, match="M!B2 is blank"):
        observe(response({"B1": 1}, out="B2"))


@pytest.fixture
def model(tmp_path):
    cells = {"A1": "=2", "B1": "=A1*RAND()", "B2": "=B1>1", "B3": '=IF(B2,"high",NA())'}
    cells["My sheet!A1"] = "=IF(M!B2,1,TRUE)"
    return xlsimopt.load_model(write_book(tmp_path / "m.xlsx", cells, {"Scale": "M!$A$1"}))


def test_simulate_gives_each_kind_as_itself(model):
    names = ["M!B1", "m!b2", "M!B3", "'My sheet'!$A$1", "scale"]
    frame = model.simulate(names, replications=100, seed=3)
    assert list(frame) == names
    assert frame["m!b2"].dtype == bool
    for number, high, label, either, scale in frame.itertuples(index=False):
        assert (high, scale) == (number > 1, 2)
        assert (label, type(either)) == (("high", float) if high else ("#N/A", bool))


def test_a_seed_fixes_the_draws_whatever_else_is_asked(model):
    first = model.simulate(["M!B1"], replications=70_000)
    again = model.simulate(["M!B3", "M!B1"], {"Scale": 4}, 66_000, first.attrs["seed"])
    assert again["M!B1"].tolist() == (2 * first["M!B1"][:66_000]).tolist()


def test_an_input_to_simulate_may_steer_offset(tmp_path):
    cells = {"A1:A3": [7, 8, 9], "C1": "=OFFSET(A1,SUM(B:B),0)"}
    model = xlsimopt.load_model(write_book(tmp_path / "m.xlsx", cells))
    assert [model.simulate(["C1"], {"B5": k}, 1)["C1"][0] for k in (1, 2)] == [8, 9]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": []}, "no outputs"),
        ({"outputs": [3]}, "not a cell"),
        ({"outputs": ["Nope!A1"]}, "no sheet 'Nope'.*'M', 'My sheet'"),
        ({"outputs": ["M!A1:A3"]}, "3 cells"),
        ({"replications": 0}, "whole number"),
        ({"replications": 10**12}, "fewer"),
        ({"inputs": [1]}, "inputs are"),
        ({"inputs": {"M!A1": float("nan")}}, "M!A1 cannot be set to nan"),
        ({"inputs": {"M!A1": [1, 2]}}, "M!A1 cannot be set"),
        ({"inputs": {"M!A1": 1, "Scale": 2}}, "both set M!A1"),
    ],
)
def test_bad_arguments(model, arguments, message):
    with pytest.raises(XlsimoptError, match=message):
        model.simulate(**{"outputs": ["M!B1"], **arguments})
