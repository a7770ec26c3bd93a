"""The add-in's own VBA, run by LibreOffice. It starts a script that is recorded as Python."""

import sys
from pathlib import Path

import pytest
from pyopenvba import ExcelFile

from tests.frontends.excel.books import make, simulator_study
from xlsimopt._frontends.excel.build import build_addin
from xlsimopt._frontends.excel.jobs import ENCODING, FIELD, RECORD, Job, accepted
from xlsimopt._frontends.excel.vba_call import answer
from xlsimopt._simulation.responses.recalculated.bridge import crlf, for_libreoffice
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.run import prepare, solve_plan
from xlsimopt._workbook.office.installed import find_soffice
from xlsimopt._workbook.office.libreoffice import LibreOffice, properties
from xlsimopt._workbook.templates import templates

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the script needs a POSIX shell")

HOSTILE = "a'b\"$(touch x); &é.xlsx"
# LibreOffice saves a copy as .xls whatever its name, so the script puts the .xlsx in its place.
SCRIPT = """#!/bin/sh
printf '%s\\n' "$@" > "$5/arguments"
if [ -f "$5/book.xlsx" ]; then
    cp '{book}' "$5/book.xlsx"
    PYTHONPATH='{root}' exec '{python}' "$@"
fi
echo . > "$5/pulse"
"""
CALLER = """
Function Presses(words)
    ' Anything with a Tag will do.
    Dim control As Object
    Set control = CreateUnoService("com.sun.star.form.component.CommandButton")
    control.Tag = words
    If words = "" Then
        SimOptOnStop control
    Else
        SimOptOnButton control
    End If
End Function

Function Optimised(settings)
    Dim result
    Set result = SimOptOptimize(ActiveWorkbook, settings)
    Optimised = Array(result("best")("Loaves"), result("estimate"), result("feasible"), _
        result("method"), result("error"))
End Function

Function AsACell(path)
    Dim result
    Set result = SimOptOptimize(ActiveSheet.Range("A1"), "", True)
    AsACell = Array(result.Count, result("error"), SimOptSaveCopy(ActiveWorkbook.Name, path))
End Function

Function Calculated()
    Dim result
    result = SimOptRinott(3, 10)
    Calculated = Array(IsError(result(0)), result(1))
End Function
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("my home")
    (home / ".xlsimopt/jobs").mkdir(parents=True)
    script, root = home / "py thon", Path(__file__).parents[3]
    script.write_text(
        SCRIPT.format(book=templates()["newsvendor"], root=root, python=sys.executable)
    )
    script.chmod(0o755)
    (home / ".xlsimopt/interpreter").write_bytes(f"{script}{FIELD}".encode(ENCODING))
    return home


@pytest.fixture(scope="module")
def vba(soffice, home):
    path = home / "xlsimopt.xlam"
    path.write_bytes(build_addin())
    with ExcelFile(path) as file:
        for name, source in file.vba_modules().items():
            file.set_module(name, for_libreoffice(source))
        file.vba_project().add_module("Caller", crlf(CALLER))
        file.save()
    (home / HOSTILE).write_bytes(templates()["newsvendor"].read_bytes())
    (home / "xlwings.conf").write_text('"INTERPRETER","/bin/false"')
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("USERPROFILE", str(home))
        office = LibreOffice(find_soffice())
    addin = office.open(path, macros=True, automatic=True)
    book = office.desktop.loadComponentFromURL((home / HOSTILE).as_uri(), "_blank", 0, properties())
    cells = book.getSheets().getByIndex(0).getCellRangeByName("B7:C8")
    book.getCurrentController().select(cells)
    yield lambda name, *words: addin.script(f"Caller.{name}").invoke(words, [], [], seconds=100)[0]
    office.close()


def test_a_button_starts_python_with_nothing_from_the_workbook_on_its_command_line(vba, home):
    vba("Presses", "constraint <= 4 é")
    (folder,) = (
        path.parent
        for path in home.glob(".xlsimopt/jobs/*/arguments")
        if "constraint" in (path.parent / "request").read_text(ENCODING)
    )
    words = (folder / "arguments").read_text().splitlines()
    assert words == ["-P", "-m", "xlsimopt._excel", "job", str(folder)]
    with accepted(folder) as job:
        assert (job.action, job.detail, job.book) == ("constraint", "<= 4 é", HOSTILE)
        assert (job.sheet, job.address, job.addin) == ("Model", "$B$7:$C$8", "xlsimopt.xlam")
        assert job.full_name.endswith(HOSTILE)
        vba("Presses", "")
        assert job.stop_requested()


def test_vba_starts_a_run_and_gets_its_result(vba):
    settings = Study(settings={"budget": Entry(3000), "seed": Entry(4)})
    result = solve_plan(prepare(templates()["newsvendor"], settings))
    expected = [result.best["Loaves"], pytest.approx(result.estimate.value, rel=1e-14), True, "piz"]
    assert vba("Optimised", "Budget = 3000; seed=4") == [*expected, ""]


def answered(folder, settings, book):
    """The keys and the values that Python leaves for SimOptOptimize."""
    (folder / "book.xlsx").write_bytes(book.read_bytes())
    answer(Job(folder, "answer", f"code {settings}", book.name, str(book), "", "", "", ""))
    records = (folder / "answer").read_bytes().decode(ENCODING).split(RECORD)
    return {key: value for _, key, _, value in (record.split(FIELD) for record in records)}


def test_the_result_has_the_released_keys_or_else_only_an_error(tmp_path):
    book = templates()["newsvendor"]
    keys = "Loaves error estimate low high feasible replications method seed guarantee engine"
    assert answered(tmp_path, "budget=3000", book).keys() >= {
        *keys.split(),
        "stopped",
        "notes",
        "warnings",
    }
    ((key, fault),) = answered(tmp_path, "budgit=5", book).items()
    assert key == "error" and "Did you mean 'budget'" in fault


def test_a_simulator_runs_in_the_workbooks_folder(tmp_path):
    (tmp_path / "beside.py").write_text("def cost(x, rng):\n    return rng.normal() - x['Ovens']")
    book = make(tmp_path, {"A1": "Ovens", "B1": 1} | simulator_study("beside:cost"))
    (folder := tmp_path / "job").mkdir()
    assert answered(folder, "method=ocba; seed=1", book)["M!B1"] == "4.0"


def test_a_workbook_on_onedrive_is_found_in_its_local_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OneDriveConsumer", str(tmp_path))
    (tmp_path / "my plan.xlsx").touch()
    names = ["https://d.docs.live.net/0a1b/my plan.xlsx", "https://d.docs.live.net/0a1b/b.xlsx"]
    jobs = [Job(tmp_path, "", "", "", name, "", "", "", "") for name in [*names, "Book1"]]
    assert [job.books_folder() for job in jobs] == [tmp_path, None, None]


def test_a_formula_can_neither_start_a_run_nor_place_a_copy(vba, home):
    for path in (home / "copy", home / ".xlsimopt/jobs/../../copy"):
        items, run, copy = vba("AsACell", str(path))
        assert items == 1 and "cannot start from a cell" in run and "could not make" in copy
    assert not list(home.glob("copy*"))


def test_a_function_that_cannot_reach_python_is_an_error_and_no_number(vba):
    assert vba("Calculated") == [True, "This function needs Excel for Windows. Use the ribbon."]
