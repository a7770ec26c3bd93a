import errno
import os
import sys
import tempfile
from pathlib import Path

import pytest

from tests.workbook.books import flags, replace_in, rows_of, write_book
from xlsimopt import XlsimoptError, load_model
from xlsimopt._tasks.run import run
from xlsimopt._workbook import output


@pytest.fixture
def book(tmp_path):
    return write_book(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("out", "beside", "message"),
    [
        ("absent/out.xlsx", None, "no folder"),
        ("book.xlsx", None, "the workbook itself"),
        ("out.csv", None, r"ends in \.xlsx"),
        ("old.xlsx", "~$old.xlsx", "open in Excel"),
        ("old.xlsx", ".~lock.old.xlsx#", "open in LibreOffice"),
        ("sealed.xlsx", None, "read-only"),
    ],
)
def test_a_bad_output_is_refused_before_the_run(book, tmp_path, out, beside, message):
    (tmp_path / (beside or "other")).touch()
    (tmp_path / "old.xlsx").write_text("old")
    (tmp_path / "sealed.xlsx").touch(0o444)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(XlsimoptError, match=message):
        run(book, flags(), out=tmp_path / out, progress=pytest.fail)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def fault_of(report):
    return " ".join(report.texts("error"))


def test_an_output_that_is_opened_during_the_run_costs_nothing(book, tmp_path):
    out = tmp_path / "out.xlsx"
    out.write_text("old")
    report = run(book, flags(), out=out, progress=lambda _: (tmp_path / "~$out.xlsx").touch())
    assert out.read_text() == "old"
    assert "open in Excel" in fault_of(report) and report.data["output"] in fault_of(report)
    assert rows_of(report.data["output"], "Selection")[3][:3] == ["Ovens", "Model!B1", 3]


def test_a_full_disk_leaves_the_old_file_and_still_gives_the_result(book, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = tmp_path / "out.xlsx"
    out.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    report = run(book, flags(), out=out)
    assert (report.data["output"], report.data["best"]) == (None, {"Model!B1": 3})
    assert "no space left" in fault_of(report)
    assert sorted(tmp_path.iterdir()) == [book, out] and out.read_text() == "old"


def test_a_workbook_that_takes_no_sheets_still_gets_its_report(book):
    replace_in(book, "xl/workbook.xml", b'sheetId="1"', b'sheetId="one"')
    report = run(book, flags())
    assert "a file of their own" in fault_of(report)
    assert rows_of(report.data["output"], "Selection")[3][:3] == ["Ovens", "Model!B1", 3]


def test_a_name_that_the_system_refuses_is_found_before_the_run(tmp_path, monkeypatch):
    with pytest.raises(XlsimoptError, match="Shorten its path"):
        output.check_writable(tmp_path / f"{'a' * 300}.xlsx")
    monkeypatch.setattr(sys, "platform", "win32")
    for name in ("Con.results.xlsx", "12:30.xlsx", "what?.xlsx"):
        with pytest.raises(XlsimoptError, match="Windows allows no"):
            output.check_writable(tmp_path / name)
    output.check_writable(tmp_path / "console.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_file_that_a_virus_scanner_holds_for_a_moment(tmp_path, monkeypatch):
    replace = Path.replace

    def held(*_):
        monkeypatch.setattr(Path, "replace", replace)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "replace", held)
    output.write_atomically(tmp_path / "out.xlsx", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


def test_a_model_s_results_go_with_the_workbook_as_it_was_loaded(tmp_path):
    book = write_book(tmp_path / "book.xlsx")
    model = load_model(book)
    write_book(book, model=[["Something else", 1]])
    model.optimize(vary="Model!B1=0:6:1", maximize="Model!B6", budget=500, out=tmp_path / "o.xlsx")
    assert rows_of(tmp_path / "o.xlsx", "Model")[0] == ["Ovens", 1, 0, 6]
