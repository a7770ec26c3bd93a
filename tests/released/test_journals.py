"""Journals as release 0.1 wrote them, which every later version must open and read whole.

Neither the files nor the models below may change. No method is run and nothing is simulated, so
the tests hold whatever the methods come to ask for, and however NumPy comes to round.
"""

import json
import runpy
import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from xlsimopt import Command, Integer, Problem
from xlsimopt._core.budget import Budget
from xlsimopt._core.options import RunSettings
from xlsimopt._core.streams import Draws
from xlsimopt._simulation.experiment import Experiment, Trial, journal
from xlsimopt._study.planning.plan import make_plan
from xlsimopt._study.typed.from_sheet import read_study
from xlsimopt._workbook.reading.book import open_workbook
from xlsimopt._workbook.reading.source import Launcher

KEPT = Path(__file__).with_name("journals-1")
FUNCTION = b"""
from dataclasses import dataclass

import numpy as np

from xlsimopt import Choice, Constraint, Continuous, Integer, Ordering, Problem, Stepped

WEIGHTS = np.array([1.5, 2])


@dataclass
class Shop:
    wage: float = 3

    def cost(self, x):
        return self.wage * x["staff"] + WEIGHTS @ [x[name] for name in ("rate", "price")]


def day(x, rng, shop=Shop()):
    wait = x["policy"](x["demand"], 90) / x["staff"] + x["first"]
    return {"objective": rng.normal(-shop.cost(x)), "wait": rng.exponential(wait)}


problem = Problem(
    [
        Continuous("rate", 0.5, 2),
        Integer("staff", 1, 9),
        Stepped("price", 1, 2, 0.1),
        Choice("policy", [min, lambda demand, most: demand]),
        Ordering(["first", "second"]),
    ],
    day,
    "max",
    [
        Constraint("prob(wait>30)", "<=", 0.5),
        Constraint("room", "<=", 8, rule=lambda x: x["staff"] + x["rate"]),
    ],
    {"calm": {"demand": 80}, "peak": {"demand": 120, "season": "\\u00e9t\\u00e9"}},
)
"""
PROGRAM = b"""
import json, random, sys

request = json.load(sys.stdin)
random.seed(request["seed"])
print(request["x"]["Staff"] + random.gauss(0, 1))
"""
MODULE = b"""
def day(x, rng):
    return {"objective": rng.normal(x["Staff"]), "wait": rng.normal(10 - x["Staff"])}
"""


def function(folder):
    (folder / "model.py").write_bytes(FUNCTION)
    return runpy.run_path(str(folder / "model.py"))["problem"]


def command(folder):
    (folder / "program.py").write_bytes(PROGRAM)
    words = [sys.executable, "-S", "program.py", "{seed}"]
    return Problem([Integer("Staff", 1, 4)], Command(words, folder=folder))


def workbook(folder, name):
    book, source = open_workbook(Path(shutil.copy(KEPT / name, folder)), allow_code=True)
    source = replace(source, launcher=Launcher("libreoffice", "LibreOffice", pytest.fail))
    return make_plan(book, read_study(book), source).problem


def module(folder):
    """A workbook that names a Python function, and has a limit on one of its outputs."""
    (folder / "shop.py").write_bytes(MODULE)
    return workbook(folder, "module.xlsx")


def recalculated(folder):
    """Exact constraints, scenarios with a distribution, a correlation and Sobol points."""
    return workbook(folder, "recalculated.xlsm")


@pytest.mark.parametrize(
    ("name", "make", "count"),
    [
        ("function", function, 52),
        ("command", command, 20),
        ("module", module, 56),
        ("recalculated", recalculated, 58),
        # Its process died while writing more, and SQLite's own file lies beside it.
        ("cut-off", command, 20),
    ],
)
def test_every_observation_is_given_back(tmp_path, monkeypatch, name, make, count):
    monkeypatch.setattr(journal, "software", lambda: "a later version")
    problem, path = make(tmp_path), tmp_path / f"{name}.journal"
    for file in KEPT.glob(f"{path.name}*"):
        shutil.copy(file, tmp_path)
    experiment = Experiment(problem, budget=Budget(10**6), seed=0, crn=True)
    # The rows are read apart, from a copy that the journal has not touched.
    rows = rows_of(path.name, tmp_path / "copy")
    with closing(journal.Journal(path, problem, RunSettings(resume=True))) as opened:
        experiment.simulator.journal = opened
        for stream, replication, inputs, outputs in rows:
            values = ask(experiment, int(stream, 16), replication, json.loads(inputs))
            returned = {name: np.array([x]) for name, x in json.loads(outputs).items()}
            assert values.tolist() == experiment.simulator.outputs.table(returned).tolist()
    assert (opened.seed, opened.replayed, len(rows)) == (7, count, count)


def rows_of(name, folder):
    folder.mkdir()
    for file in KEPT.glob(f"{name}*"):
        shutil.copy(file, folder)
    with closing(sqlite3.connect(folder / name)) as file:
        return file.execute("SELECT * FROM observations").fetchall()


def ask(experiment, stream, replication, inputs):
    """As a method would: by design, scenario and stream."""
    problem, space = experiment.problem, experiment.space
    given = {name: inputs.pop(name) for name in space.names if name in inputs}
    if "policy" in given:
        given["policy"] = problem.variables[3].values[given["policy"][0] != ["min"]]
    # A distribution is filed as [[its text], 1].
    settings = {name: x[0][0] if isinstance(x, list) else x for name, x in inputs.items()}
    scenario = [
        {name: x if isinstance(x, int | float) else str(x) for name, x in one.items()}
        for one in (problem.scenarios or {"": {}}).values()
    ].index(settings)
    designs = space.encode([given]) if given else space.low[None]
    streams = np.array([stream], np.uint64)
    trial = Trial(experiment, designs, streams, np.array([scenario]))
    trial.inputs = trial.inputs if given else {}
    draws = Draws(streams, np.array([replication]))
    return experiment.simulator.run(trial.inputs, trial.scenarios, draws, None)
