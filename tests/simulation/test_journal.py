"""A broken run, resumed, repeats nothing and ends as an unbroken one does."""

import runpy
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from xlsimopt import Choice, Command, Continuous, Integer, Problem, XlsimoptError, optimize
from xlsimopt._core.options import RunSettings
from xlsimopt._simulation.experiment import journal


class Calls(list):
    """A count that is no part of the model."""

    fingerprint = ""


def problem(calls=None, high=5, aim=1):
    calls = Calls() if calls is None else calls

    def response(x, rng):
        calls.append(x)
        return (x["a"] - aim) ** 2 + abs(x["n"] - 2) + rng.normal()

    return Problem([Continuous("a", -5, high), Integer("n", 0, 9)], response)


def answer(result):
    return result.best, result.estimate, result.interval, result.replications, result.seed


@pytest.mark.parametrize(
    ("method", "after"), [("auto", 100), ("auto", 390), ("piz", 100), ("np-ga", 100), ("asdp", 390)]
)
def test_resuming_after_a_stop(tmp_path, method, after):
    calls, options = Calls(), {"budget": 400, "journal": tmp_path / "j"}
    broken = optimize(problem(calls), method, cancel=lambda: len(calls) >= after, **options)
    resumed = optimize(problem(calls), method, resume=True, **options)
    unbroken = optimize(problem(), method, budget=400, seed=broken.seed)
    assert answer(resumed) == answer(unbroken)
    assert len(calls) <= unbroken.replications


def test_a_run_keeps_its_journal_to_itself_until_it_is_killed(tmp_path):
    (script := tmp_path / "run.py").write_text(
        "import xlsimopt\n"
        "calls = []\n"
        "def response(x, rng):\n"
        "    calls.append(x)\n"
        "    return (x['a'] - 1) ** 2 + rng.normal()\n"
        "problem = xlsimopt.Problem([xlsimopt.Continuous('a', -5, 5)], response)\n"
        "def wait(now):\n"
        "    if now.replications > 100:\n"
        "        input(f'{now.replications}\\n')\n"
        "if __name__ == '__main__':\n"
        "    xlsimopt.optimize(problem, 'ga', budget=400, seed=1, journal='j', progress=wait)\n",
        encoding="utf-8",
    )
    model, path = runpy.run_path(str(script)), tmp_path / "j"
    run = {"problem": model["problem"], "method": "ga", "budget": 400, "seed": 1}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, **pipes) as other:
        try:
            kept = int(other.stdout.readline())
            journal.remove_journal(path)
            with pytest.raises(XlsimoptError, match="Another run has the journal"):
                optimize(**run, journal=path)
        finally:
            other.kill()
    resumed = optimize(**run, journal=path, resume=True)
    assert len(model["calls"]) == resumed.replications - kept
    assert answer(resumed) == answer(optimize(**run))


def test_a_run_that_has_got_to_a_later_part_keeps_the_whole_journal(tmp_path):
    path, run = tmp_path / "j", {"problem": problem(), "method": "ga", "budget": 50}
    optimize(**run, journal=path)
    part = journal.Journal(journal.part_of(path, 2), problem(), RunSettings(method="ga", seed=1))
    with closing(part):
        journal.remove_journal(path)
        for resume in (False, True):
            with pytest.raises(XlsimoptError, match="Another run has the journal"):
                optimize(**run, journal=path, resume=resume)
    assert optimize(**run, journal=path, resume=True).notes[-1].startswith("Resumed")


def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path, monkeypatch):
    connect, options = sqlite3.connect, {"budget": 1000, "seed": 1, "journal": tmp_path / "j"}

    def small_disk(*arguments, **keywords):
        file = connect(*arguments, **keywords)
        file.execute("PRAGMA max_page_count = 8")
        return file

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", small_disk)
        broken = optimize(problem(), "piz", cancel=lambda: False, **options)
    assert broken.stopped and "disk is full" in broken.notes[-1]
    calls = Calls()
    resumed = optimize(problem(calls), "piz", resume=True, **options)
    assert answer(resumed) == answer(optimize(problem(), "piz", budget=1000, seed=1))
    assert len(calls) < resumed.replications - 100


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"problem": problem(high=6)}, "variables"),
        ({"problem": problem(aim=2)}, "response"),
        ({"problem": Problem(problem().variables, lambda x, rng: 0)}, "response"),
        ({"problem": replace(problem(), sense="max")}, "objective"),
        ({"budget": 200}, "options"),
        ({"method": "ga"}, "method"),
        ({"seed": 2}, "seed"),
    ],
)
def test_a_changed_run_is_refused(tmp_path, change, named):
    run = {"problem": problem(), "method": "piz", "budget": 100, "seed": 1}
    optimize(**run, journal=tmp_path / "j")
    with pytest.raises(XlsimoptError, match=f"The {named} changed since the journal"):
        optimize(**run | change, journal=tmp_path / "j", resume=True)


def test_a_later_version_gets_what_it_asks_for_and_nothing_else(tmp_path, monkeypatch):
    """Here it has other levels, another sign and another order of asking."""
    calls, run = Calls(), {"method": "equal", "seed": 1, "confirm": 0, "journal": tmp_path / "j"}
    earlier = replace(problem(calls), variables=[Choice("a", [0.5]), Integer("n", 2, 5)])
    later = replace(earlier, variables=[Choice("a", [0.5]), Integer("n", 0, 3)], sense="max")
    optimize(earlier, budget=40, **run)
    monkeypatch.setattr(journal, "software", lambda: "a later version")
    calls.clear()
    resumed = optimize(later, budget=80, resume=True, **run)
    assert [sum(x["n"] == n for x in calls) for n in range(4)] == [20, 20, 10, 10]
    assert "did not ask for its other 20" in resumed.notes[-1]
    with pytest.raises(XlsimoptError, match="The response changed"):
        optimize(problem(aim=2), "piz", journal=tmp_path / "j", resume=True)
    assert answer(resumed) == answer(optimize(later, budget=80, **run | {"journal": None}))


def test_choices_that_look_alike_are_kept_apart(tmp_path):
    rules = [object(), object()]
    alike = Problem([Choice("rule", rules)], lambda x, rng: rng.normal(-rules.index(x["rule"])))
    run = {"budget": 20, "seed": 1, "confirm": 0, "journal": tmp_path / "j"}
    first = optimize(alike, "equal", **run)
    assert answer(optimize(alike, "equal", resume=True, **run)) == answer(first)


MODEL = """
import datetime, functools, types
import numpy as np, pandas as pd
from scipy import stats

helpers = types.ModuleType("helpers")
helpers.RATE, helpers.UNUSED = 1, 1
DAY, HOURS = datetime.date(2020, 1, 1), range(8)
DEMAND, NOISE = stats.norm(100, 20), np.random.default_rng()
PRICES = pd.DataFrame({"bread": [1.5], "cake": [3]})

class Oven:
    @property
    def size(self):
        return 30

@functools.cache
def rent(days):
    return 7 + rent(days - 1) if days else 0

def day(x):
    return helpers.RATE, DAY, HOURS, DEMAND, NOISE, PRICES, Oven().size, rent(3)

other, response, resume = lambda x, rng: 0, lambda x, rng: len(day(x)) + 0.5, False
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("= 1, 1", "= 2, 1", True),
        ("2020", "2021", True),
        ("range(8)", "range(9)", True),
        ("100, 20", "100, 25", True),
        ('"bread": [1.5], "cake"', '"cake": [1.5], "bread"', True),
        ("return 30", "return 40", True),
        ("7 +", "8 +", True),
        ("+ 0.5", "+ 1.5", True),
        ("other, response", "response, other", True),
        ("= 1, 1", "= 1, 2", False),
        ("False", "True", False),
        ("class Oven", "\n# A remark\nclass Oven", False),
    ],
)
def test_what_a_function_is_known_by(tmp_path, old, new, matters):
    def facts(name, source):
        (tmp_path / name).write_text(source, encoding="utf-8")
        response = runpy.run_path(str(tmp_path / name))["response"]
        return journal.model_facts(Problem([Integer("n", 1, 2)], response))

    assert old in MODEL
    assert (facts("a.py", MODEL) != facts("b.py", MODEL.replace(old, new))) == matters


def test_a_command_s_script_is_watched_and_its_log_is_not(tmp_path):
    script = tmp_path / "model.py"
    script.write_bytes(b"import sys; open(sys.argv[1], 'ab').write(b'.'); print(1)")
    (tmp_path / "log").touch()
    command = Command([sys.executable, "-S", "model.py", "log"], folder=tmp_path)
    run = {
        "problem": Problem([Integer("n", 1, 2)], command),
        "budget": 4,
        "journal": tmp_path / "j",
    }
    used = optimize(**run).replications
    assert f"Resumed with {used} " in optimize(**run, resume=True).notes[-1]
    script.write_bytes(b"print(2)")
    with pytest.raises(XlsimoptError, match=r"The file model\.py changed"):
        optimize(**run, resume=True)


def test_no_file_is_overwritten(tmp_path):
    path, run = tmp_path / "j", {"problem": problem(), "method": "ga", "budget": 50}
    with pytest.raises(XlsimoptError, match="no journal at"):
        optimize(**run, journal=path, resume=True)
    path.write_bytes(b"The only copy of my notes")
    with pytest.raises(XlsimoptError, match="is not a journal"):
        optimize(**run, journal=path)
    assert path.read_bytes() == b"The only copy of my notes"
    path.unlink()
    optimize(**run, journal=path)
    first = path.read_bytes()
    journal.part_of(path, 2).write_bytes(first)
    for name in ("j.old", "j.old2"):
        assert optimize(**run, journal=path).notes[-1].endswith(f"{name}.")
    assert (tmp_path / "j.old").read_bytes() == (tmp_path / "j.old.part2").read_bytes() == first


def test_a_journal_that_is_newer_or_damaged_is_refused(tmp_path):
    path = tmp_path / "j"
    run = {"problem": problem(), "method": "ga", "budget": 200, "journal": path}
    optimize(**run)
    whole = path.read_bytes()
    with closing(sqlite3.connect(path)) as file:
        file.execute("PRAGMA user_version = 2")
    with pytest.raises(XlsimoptError, match="newer xlsimopt"):
        optimize(**run, resume=True)
    for damaged in (whole[:-5000], whole[:-4096] + bytes(4096)):
        path.write_bytes(damaged)
        with pytest.raises(XlsimoptError, match="is damaged"):
            optimize(**run, resume=True)
