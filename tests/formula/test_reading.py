import datetime
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart

from tests.books import make_book, write_book
from xlsimopt import XlsimoptError, load_model
from xlsimopt._formula.address import Cell
from xlsimopt._frontends.cli import main
from xlsimopt._workbook.reading.book import read_book


def with_part(path, name, change):
    with zipfile.ZipFile(path) as package:
        parts = {member: package.read(member) for member in package.namelist()}
    parts[name] = change(parts.get(name, b""))
    with zipfile.ZipFile(path, "w") as package:
        for member, content in parts.items():
            package.writestr(member, content)
    return path


@pytest.mark.parametrize("name", ["turkey-legs", "retirement-salary", "semantics-countif"])
def test_formulas_and_values_are_those_that_openpyxl_reads(shared, name):
    path = shared / "workbooks" / f"{name}.xlsx"
    book, compared = read_book(path), 0
    for sheet in openpyxl.load_workbook(path, read_only=True):
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if isinstance(cell.value, str | int | float) and cell.data_type != "e":
                ours = Cell(sheet.title, cell.row, cell.column)
                assert cell.value == (book.formula if cell.data_type == "f" else book.saved)(ours)
                compared += 1
    assert compared > 500


def test_dates_stay_numbers_among_charts_merges_and_broken_styles(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = datetime.date(2024, 1, 1)
    workbook.create_chartsheet("Chart", 0).add_chart(BarChart())
    workbook.save(path := tmp_path / "m.xlsx")
    merge = b'</sheetData><mergeCells><mergeCell ref="B1:XFD1048576"/></mergeCells>'
    with_part(path, "xl/worksheets/sheet1.xml", lambda xml: xml.replace(b"</sheetData>", merge))
    assert read_book(path).number_format(Cell("Sheet", 1, 1)) == "yyyy-mm-dd"
    book = read_book(with_part(path, "xl/styles.xml", lambda xml: xml[:50]))
    assert book.sheet_names == ["Sheet"]
    assert book.saved(Cell("Sheet", 1, 1)) == 45_292


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.xlsx", None, "no file"),
        ("m.xlsx", b"", "empty"),
        ("m.csv", b"a,b\n", "not an Excel workbook"),
        ("m.xlsx", b"PK\x03\x04 cut short", "damaged"),
        ("m.xlsx", b"\xd0\xcf\x11\xe0", "password"),
        ("m.xls", b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
)
def test_a_file_that_is_no_workbook(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(XlsimoptError, match=message):
        read_book(tmp_path / name)


@pytest.mark.parametrize(
    ("part", "message"),
    [("xl/worksheets/sheet1.xml", "damaged"), ("xl/workbook.bin", "xlsb"), ("content.xml", "Open")],
)
def test_a_package_that_cannot_be_read(tmp_path, monkeypatch, part, message):
    monkeypatch.setattr("xlsimopt._workbook.office.installed.find_soffice", lambda: None)
    path = write_book(tmp_path / "m.xlsx", {"A1": 1})
    with pytest.raises(XlsimoptError, match=message):
        read_book(with_part(path, part, lambda xml: xml[:-30]))


BOOK = make_book(
    {"A1": 1, "Bob's plan!A1": 2, "Q1!A1": 3},
    {"Both": "M!$A$1,'Bob''s plan'!$B$1:$B$2", "Alias": "Both", "Rate": "0.05", "Gone": "#REF!"},
)
BOOK.names["Q1", "own"] = "'Q1'!$C$3"


@pytest.mark.parametrize(
    ("text", "areas"),
    [
        (" =m!$b$2 ", ["M!B2"]),
        ("M!B3:A1", ["M!A1:B3"]),
        ("M!A1:M!B2", ["M!A1:B2"]),
        ("Bob's plan!A1", ["'Bob''s plan'!A1"]),
        ("'bob''s PLAN'!A1", ["'Bob''s plan'!A1"]),
        ("ALIAS", ["M!A1", "'Bob''s plan'!B1:B2"]),
        ("Own", ["'Q1'!C3"]),
    ],
)
def test_cells_as_people_type_them(text, areas):
    assert list(map(str, BOOK.resolve(text))) == areas


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A1", "which sheet"),
        ("N!A1", "no sheet 'N'. The sheets are: 'M'"),
        ("M!A0", "not a cell"),
        ("M!XFE1", "not a cell"),
        ("", "not a cell"),
        ("Rate", "=0.05, which is not a fixed cell"),
        ("Gone", "#REF!"),
    ],
)
def test_what_is_no_cell(text, message):
    with pytest.raises(XlsimoptError, match=message):
        BOOK.resolve(text)


def test_a_strict_workbook_is_read_and_a_run_says_how_to_save_it(tmp_path, capsys):
    path = write_book(tmp_path / "m.xlsx", {"A1": 2, "B1": "=A1*3"})
    strict = {
        b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
        b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
    }
    for part in (
        "_rels/.rels",
        "xl/_rels/workbook.xml.rels",
        "xl/workbook.xml",
        "xl/worksheets/sheet1.xml",
    ):
        for pair in strict.items():
            with_part(path, part, lambda xml, pair=pair: xml.replace(*pair))
    assert load_model(path).simulate(["B1"], replications=1).iloc[0, 0] == 6
    assert main(["run", str(path), "--vary", "A1=1,2", "--maximize", "B1"]) == 2
    assert "Save it as an Excel Workbook" in capsys.readouterr().err
