"""Outside simulators, resuming, and several workbooks at once."""

import io
import json
import sys

import openpyxl
import pytest

from tests.workbook.books import write_book
from xlsimopt._frontends.cli import main

MODEL = """
import os

def run(x, rng):
    with open("calls", "a") as calls:
        calls.write(".")
        if calls.tell() > 60 and os.path.exists("broken"):
            raise RuntimeError("the licence ran out")
    staff = x["Staff"]
    return {"objective": (staff - 2) ** 2 + rng.normal(), "wait": 10 - staff + rng.normal()}
"""
STUDY = ["--vary", "B1=1:6:1", "--minimize", "objective()", "--seed", "1", "--json"]
FUNCTION = [*STUDY, "--function", "model:run", "--budget", "300", "--confirm", "40"]


def workbook(path, *settings):
    book = openpyxl.Workbook()
    book.active.append(["Staff", 5])
    book.active.append(["Wages", "=100*B1"])
    if settings:
        sheet = book.create_sheet("SimOpt")
        for row in (["Settings"], ["Setting", "Value"], *settings):
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    return workbook(tmp_path / "shop.xlsx")


def test_a_function_with_limits_on_its_output_and_on_a_cell(cli, shop):
    limits = ["--subject-to", "wait()<=6.6", "--subject-to", "B2<=500"]
    status, out, _ = cli("run", shop, *FUNCTION, *limits, "--budget", "1000", "--confirm", "150")
    result = json.loads(out)
    assert (status, result["best"], result["engine"]) == (0, {"B1": 4}, "outside")
    assert result["feasible"] and result["replications"] == len(
        (shop.parent / "calls").read_bytes()
    )
    assert not list(shop.parent.glob("*.journal*"))


def test_resuming_after_the_simulator_failed(cli, shop):
    calls, broken = shop.parent / "calls", shop.parent / "broken"
    broken.touch()
    status, _, err = cli("run", shop, *FUNCTION)
    assert status == 2 and "the licence ran out" in err and "'Staff'" in err
    assert "--resume" in err
    broken.unlink()
    status, _, err = cli("run", shop, *FUNCTION, "--resume", "--budget", "301")
    assert status == 2 and "options changed" in err
    calls.unlink()
    resumed = json.loads(cli("run", shop, *FUNCTION, "--resume")[1])
    assert len(calls.read_bytes()) <= resumed["replications"] - 30
    unbroken = json.loads(cli("run", shop, *FUNCTION)[1])
    for key in ("best", "interval", "replications", "risk"):
        assert resumed[key] == unbroken[key]


def test_a_failure_at_a_later_point_of_a_sweep_keeps_the_journal(cli, shop):
    calls, broken = shop.parent / "calls", shop.parent / "broken"
    sweep = ["--subject-to", "wait()<=6.6", "--sweep", "wait()=5.5;7.5"]
    words = ["run", shop, *STUDY, "--function", "model:run", "--budget", "180", *sweep]
    broken.touch()
    status, out, err = cli(*words)
    assert status == 0 and "the licence ran out" in out and "--resume" in out + err
    broken.unlink()
    calls.unlink()
    resumed = json.loads(cli(*words, "--resume")[1])
    assert len(calls.read_bytes()) <= resumed["replications"] - 40
    assert not list(shop.parent.glob("*.journal*"))


def test_a_workbook_runs_its_command_only_if_allowed(cli, tmp_path):
    (tmp_path / "a model.py").write_bytes(b"import sys; open('ran', 'w'); print(sys.argv[1])")
    command = f'"{sys.executable}" -S "a model.py" {{Staff}}'
    book = workbook(tmp_path / "shop.xlsx", ["command", command], ["budget", 14])
    for words in (["run", book, *STUDY], ["compare", book, *STUDY, "--methods", "kn,piz"]):
        status, _, err = cli(*words)
        assert status == 2 and "--allow-code" in err and "SimOpt!B3" in err
    assert "outside" in cli("check", book, *STUDY[:4])[1].lower()
    assert not (tmp_path / "ran").exists()
    status, out, _ = cli("run", book, *STUDY, "--allow-code")
    assert status == 0 and json.loads(out)["best"] == {"B1": 1}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--function", "model.run"], "as in clinic:day"),
        (["--function", "model:run", "--command", "x"], "Keep one"),
        (["--function", "model:run", "--sampler", "sobol"], "its own draws"),
        (["--command", "'open"], "not closed"),
    ],
)
def test_a_bad_simulator(cli, shop, words, message):
    status, _, err = cli("run", shop, *STUDY, *words)
    assert status == 2 and message in err


def test_several_workbooks_go_on_past_a_bad_one(cli, tmp_path):
    books = [write_book(tmp_path / "a.xlsx"), tmp_path / "b.xlsx", write_book(tmp_path / "c.xlsx")]
    books[1].write_bytes(b"not a workbook")
    study = ["--vary", "Model!B1=-2:6:1", "--maximize", "Model!B6", "--budget", "2000"]
    (out := tmp_path / "out").mkdir()
    status, printed, _ = cli("run", *books, *study, "--json", "--out", out)
    assert status == 2
    assert ["error" in run for run in json.loads(printed)["runs"]] == [False, True, False]
    assert sorted(file.name for file in out.iterdir()) == ["a.results.xlsx", "c.results.xlsx"]
    # As cmd passes it. Neither earlier results nor Excel's lock file is a workbook to run.
    for name in ("b.xlsx", "c.xlsx"):
        (tmp_path / name).rename(tmp_path / name.replace("b.", "~$a.").replace("c.", "c.results."))
    status, printed, err = cli("run", tmp_path / "*.xlsx", *study)
    assert status == 0 and printed.startswith(f"{books[0]}: done\n") and "1 of 1 done" in err
    status, _, err = cli("run", books[0], tmp_path / "A.results.xlsx", *study)
    assert status == 2 and "would replace" in err


def test_a_code_page_loses_no_meaning_and_no_console_is_needed(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["new"]) == 0 and main(["run", "é≥Ж.xlsx"]) == 2
    sys.stdout.close()
    assert b"\xe9>=\\u0416.xlsx" in sys.stderr.buffer.getvalue()
