"""What every response behind a workbook must do, and the structure that a compiled one offers."""

import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import xlsimopt
from tests.problems import normal_designs
from tests.workbook.books import flags, write_book
from xlsimopt._core.budget import Budget
from xlsimopt._core.problem.definition import OBJECTIVE
from xlsimopt._core.streams import Draws
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._methods.registry import METHODS
from xlsimopt._tasks.run import prepare

MODEL = [["Ovens", 1], ["Profit", "=3*B1+RAND()"], ["Roman", "=B2+LEN(ROMAN(4))-2"], ["Idle", 0]]
SIMULATOR = "import json, sys; asked = json.load(sys.stdin); print(3 * asked['x']['Ovens'] + 0.5)"


@pytest.fixture
def book(tmp_path):
    (tmp_path / "shop.py").write_text(SIMULATOR)
    return write_book(tmp_path / "book.xlsx", model=MODEL)


@pytest.mark.parametrize("engine", ["compiled", "libreoffice", "outside"])
def test_a_response_speaks_for_itself(book, engine, request):
    if engine == "libreoffice":
        request.getfixturevalue("soffice")
    objective = {"compiled": "Model!B2", "libreoffice": "Model!B3", "outside": "objective()"}[
        engine
    ]
    command = f'"{sys.executable}" shop.py' if engine == "outside" else None
    response = prepare(book, flags(maximize=objective, command=command)).response
    budget = Budget(10)
    with closing(response):
        values = response.observe({"Model!B1": np.array([0, 1, 2])}, Draws.run(1, 0, 3))
        assert response.finish(budget) == []
    response.close()
    assert np.floor(values[OBJECTIVE]).tolist() == [0, 3, 6]
    assert (response.engine, budget.used) == (engine, response.checks)
    assert response.inputs_of(OBJECTIVE) == {"Model!B1"}
    assert (response.structure is not None) == (engine == "compiled")
    assert (response.dependencies() is None) == (engine == "outside")
    assert all(note.severity == "notice" for note in response.notes())


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_method_can_ask_for_the_models_structure(book, monkeypatch, sampler):
    offered, equal = [], METHODS["equal"]

    def reading(experiment, options):
        offered.append(experiment.structure)
        return equal.run(experiment, options)

    monkeypatch.setitem(METHODS, "equal", replace(equal, run=reading, needs_structure=True))
    model = xlsimopt.load_model(book)
    model.optimize("equal", vary="B1=0:2:1", maximize="B2", budget=300, sampler=sampler)
    (structure,) = offered
    assert {step.op for step in structure.graph.steps} == {Op.DRAW, Op.MULTIPLY, Op.ADD}
    assert list(structure.graph.inputs) == [structure.inputs["B1"]]
    assert structure.outputs == [OBJECTIVE]
    assert (structure.sampling.scheme if structure.sampling else "random") == sampler
    with pytest.raises(xlsimopt.XlsimoptError, match="not a compiled workbook"):
        xlsimopt.optimize(normal_designs([0, 1], 1.0), "equal")
