"""Small workbooks to test with, and independent ways to read what was written."""

import io
import subprocess
import zipfile
from pathlib import Path

import openpyxl
from openpyxl.workbook.defined_name import DefinedName
from openxml_audit import OpenXmlValidator

from xlsimopt._study.planning.plan import make_plan
from xlsimopt._study.typed.from_flags import overridden, study_from_flags
from xlsimopt._study.typed.from_sheet import read_study
from xlsimopt._tasks.run import run
from xlsimopt._workbook.reading.book import read_book

# The mean of B6 is highest, at 100, where B1:B3 are 3, 5 and 2.
MODEL = [
    ["Ovens", 1, 0, 6],
    ["Bakers", 1, 1, 8],
    ["Vans", 1, 2, 4],
    ["Noise", 1],
    ["Mode", "day"],
    ["Profit", '=100-(B1-3)^2-(B2-5)^2-(B3-2)^2+B4*(RAND()-0.5)-IF(B5="day",0,7)'],
    ["Staff", "=B1+B2"],
]
BOOKKEEPING = {
    "[Content_Types].xml",
    "xl/workbook.xml",
    "xl/_rels/workbook.xml.rels",
    "xl/styles.xml",
}


def write_book(path, study=None, model=MODEL, sheet="Model", names=None, edit=None):
    workbook = openpyxl.Workbook()
    workbook.active.title = sheet
    for row in model:
        workbook.active.append(row)
    if study is not None:
        simopt = workbook.create_sheet("SimOpt")
        for row in study:
            simopt.append(row)
    for name, cells in (names or {}).items():
        workbook.defined_names[name] = DefinedName(name, attr_text=cells)
    if edit:
        edit(workbook)
    workbook.save(path)
    return path


def flags(vary=("Model!B1=0:6:1",), maximize="Model!B6", subject_to=(), **settings):
    settings = {"method": "piz", "budget": 3000, "seed": 1, **settings}
    return study_from_flags(vary=vary, maximize=maximize, subject_to=subject_to, settings=settings)


def plan_of(path, overrides=None):
    book = read_book(path)
    study = read_study(book)
    return make_plan(book, overridden(study, overrides) if overrides else study)


def results_of(path, overrides=None, **keywords):
    report = run(path, overrides or flags(), **keywords)
    assert not report.texts("error")
    return Path(report.data["output"])


def parts_of(path):
    with zipfile.ZipFile(io.BytesIO(path) if isinstance(path, bytes) else path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, change):
    """Let `change` alter the dictionary of the package's parts."""
    parts = parts_of(path)
    change(parts)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def replace_in(path, part, old, new):
    def change(parts):
        assert old in parts[part]
        parts[part] = parts[part].replace(old, new)

    return rewrite(path, change)


def audit(path):
    """The validator's findings, less its remark that Excel will store inline text its own way."""
    findings = OpenXmlValidator().validate(path).errors
    return {f"{f.part_uri}: {f.description}" for f in findings if f.id != "Excel_InlineStrCells"}


def rows_of(path, sheet):
    """Each row's values without the blanks, as openpyxl reads them."""
    rows = openpyxl.load_workbook(path, data_only=True)[sheet].iter_rows(values_only=True)
    return [values for row in rows if (values := [value for value in row if value is not None])]


def resave(soffice, folder, *paths):
    """Have LibreOffice open the workbooks and save them in `folder`."""
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [soffice, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder, *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return [folder / path.name for path in paths]
