"""An xlwings engine over a live LibreOffice, which stands in for Excel.

Each class has what xlwings' own classes ask of an engine. `api` has the few COM members in use.
"""

import re
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import xlwings

from workbook_templates.build import with_macros
from xlsimopt._formula.address import LAST_ROW, Area, column_letters, parse_area
from xlsimopt._formula.parsing.tokens import tokens
from xlsimopt._workbook.office.application import Failed
from xlsimopt._workbook.office.libreoffice import properties
from xlsimopt._workbook.reading.vba import read_code

_EVERYTHING, _FORMULAS = 1023, 16
_DIVISION_BY_ZERO = -2146826281


class Engine:
    name, type = "calc", "desktop"

    def __init__(self, start=None):
        """`start` gives a new App, as starting Excel does."""
        self.apps = SimpleNamespace(add=lambda **_: start())

    @staticmethod
    def prepare_xl_data_element(value, options):
        return "" if value is None else value

    @staticmethod
    def clean_value_data(data, datetime_builder, empty_as, number_builder, err_to_str):
        return [[empty_as if value in ("", None) else value for value in row] for row in data]


xlwings.engines.add(xlwings.Engine(impl=Engine()))


class App:
    engine = Engine()

    def __init__(self, office, pid=None):
        self.office, self.pid, self.books = office, pid or office._process.pid, Books(self)
        self.api = SimpleNamespace(AutomationSecurity=1)
        self.screen_updating = self.display_alerts = self.enable_events = True
        self.visible, self.cut_copy_mode = False, None
        self.dialogs, self.replies, self.statuses = [], [], [False]
        self.on_status = lambda text: None

    @property
    def status_bar(self):
        return self.statuses[-1]

    @status_bar.setter
    def status_bar(self, text):
        self.statuses.append(text)
        self.on_status(text)

    def _set_calculation(self, mode):
        for book in self.books:
            book.component.enableAutomaticCalculation(mode == "automatic")

    calculation = property(fset=_set_calculation)

    def calculate(self):
        for book in self.books:
            book.component.calculateAll()

    def alert(self, prompt, title, buttons, mode, callback):
        self.dialogs.append((mode, prompt))
        return "ok" if buttons == "ok" else self.replies.pop(0)

    def run(self, macro, args):
        book, name = re.fullmatch("'(.*)'!(.*)", macro).groups()
        return self.books(book).document.script(name).invoke(list(map(float, args)), [], [])[0]

    def activate(self, steal_focus=False):
        pass

    def quit(self):
        for book in list(self.books):
            book.close()


class Books(list):
    def __init__(self, app):
        self.app = app

    def __call__(self, name):
        return {book.name: book for book in self}[name]

    def open(self, fullname, *_):
        macros = fullname.endswith("m") and self.app.api.AutomationSecurity == 1
        path, modules = Path(fullname), {}
        if path.suffix == ".xlsm" and not macros:
            # LibreOffice 7.4 crashes on copying a sheet into a workbook with VBA, so that waits
            # outside until a copy is saved.
            code = read_code(path.read_bytes())
            modules = {p.module: code.modules[p.module] for p in code.procedures}
            openpyxl.load_workbook(path).save(path := path.with_suffix(".bare.xlsx"))
        document = self.app.office.open(path, macros=macros, automatic=True)
        self.append(Book(self.app, Path(fullname), document, modules))
        return self[-1]


class Book:
    def __init__(self, app, path, document, modules):
        self.modules, self.values_read = modules, []
        self.app, self.name, self.fullname = app, path.name, str(path)
        self.document, self.component = document, document.component
        self.sheets = Sheets(self)
        self.api = SimpleNamespace(SaveCopyAs=self._copy, HasVBProject=path.suffix == ".xlsm")
        self.api.Date1904 = self.api.PrecisionAsDisplayed = False

    def _copy(self, path):
        path = Path(path)
        self.component.storeToURL(path.as_uri(), properties(FilterName="Calc MS Excel 2007 XML"))
        if self.modules:
            path.write_bytes(with_macros(path.read_bytes(), self.modules))

    @property
    def names(self):
        defined = self.component.getPropertyValue("NamedRanges")
        names = Names(
            SimpleNamespace(
                name=name, refers_to=_to_excel(f"={defined.getByName(name).getContent()}")
            )
            for name in defined.getElementNames()
        )
        home = self.sheets(1).api.getCellByPosition(0, 0).getCellAddress()
        names.add = lambda name, formula: defined.addNewByName(name, _to_calc(formula)[1:], home, 0)
        return names

    def activate(self):
        pass

    def close(self):
        self.app.books.remove(self)
        self.document.close()


class Names(list):
    def snapshot(self):
        return [(name.name, name) for name in self]


class Sheets:
    def __init__(self, book):
        self.book, self.all = book, book.component.getSheets()

    def __call__(self, key):
        found = self.all.getByName(key) if isinstance(key, str) else self.all.getByIndex(key - 1)
        return Sheet(self.book, found)

    def __len__(self):
        return self.all.getCount()

    def __iter__(self):
        return map(self, self.all.getElementNames())

    def add(self, before, after, name):
        self.all.insertNewByName(name, after.position + 1)
        return self(name)


class Sheet:
    def __init__(self, book, sheet):
        self.book, self.api = book, sheet

    name = property(lambda self: self.api.getName(), lambda self, name: self.api.setName(name))
    visible = property(fset=lambda self, shown: self.api.setPropertyValue("IsVisible", shown))

    @property
    def position(self):
        return self.book.sheets.all.getElementNames().index(self.name)

    def range(self, first, last=None):
        if isinstance(first, str):
            return Range(self, parse_area("", first))
        ends = [c if isinstance(c, tuple) else (c.row, c.column) for c in (first, last or first)]
        return Range(self, Area("", *ends[0], *ends[1]))

    @property
    def cells(self):
        return Range(self, Area("", 1, 1, LAST_ROW, 1024))

    @property
    def used_range(self):
        cursor = self.api.createCursor()
        cursor.gotoEndOfUsedArea(False)
        end = cursor.getRangeAddress()
        return Range(self, Area("", 1, 1, end.EndRow() + 1, end.EndColumn() + 1))

    @property
    def charts(self):
        page = self.api.getDrawPage()
        shapes = map(page.getByIndex, range(page.getCount()))
        return [SimpleNamespace(delete=partial(page.remove, shape)) for shape in shapes]

    def copy(self, before, after):
        beside = before or after
        sheets, position = beside.book.sheets, beside.position + (before is None)
        taken = sheets.all.hasByName(self.name)
        copied = sheets(sheets.all.importSheet(self.book.component, self.name, position) + 1)
        copied.name = f"{self.name} (2)" if taken else self.name
        # Excel brings a sheet's own names along.
        names, mine = (s.api.getPropertyValue("NamedRanges") for s in (copied, self))
        for name in set(mine.getElementNames()) - set(names.getElementNames()):
            named = mine.getByName(name)
            names.addNewByName(name, named.getContent(), named.getReferencePosition(), 0)
        return copied

    def delete(self):
        self.book.sheets.all.removeByName(self.name)

    def activate(self):
        self.book.component.getCurrentController().setActiveSheet(self.api)


class Range:
    max_cells_per_read = max_cells_per_write = None

    def __init__(self, sheet, area):
        self.sheet, self.area = sheet, area
        self.row, self.column, self.shape = area.top, area.left, area.shape
        corners = area.left - 1, area.top - 1, min(area.right, 1024) - 1, area.bottom - 1
        self.cells = sheet.api.getCellRangeByPosition(*corners)
        self.api = Com(self)

    def __call__(self, row, column):
        return self.sheet.range((self.row + row - 1, self.column + column - 1))

    def __len__(self):
        return self.area.size

    @property
    def address(self):
        area = self.area
        return (
            f"${column_letters(area.left)}${area.top}:${column_letters(area.right)}${area.bottom}"
        )

    @property
    def raw_value(self):
        return self.cells.getDataArray()

    @raw_value.setter
    def raw_value(self, data):
        self._check_unprotected()
        rows = data if isinstance(data, list) else [[data]]
        for down, row in enumerate(rows):
            for across, value in enumerate(row):
                _type_in(self.cells.getCellByPosition(across, down), value)

    @property
    def formula(self):
        rows = [list(map(_to_excel, row)) for row in self.cells.getFormulaArray()]
        return rows[0][0] if self.area.size == 1 else rows

    @formula.setter
    def formula(self, text):
        self._check_unprotected()
        text = text[0][0] if isinstance(text, list) else text
        self.cells.getCellByPosition(0, 0).setFormula(_to_calc(text))

    def insert(self, shift, copy_origin):
        self._check_unprotected()
        assert not self.sheet.book.app.cut_copy_mode, "Excel would insert the copied cells"
        self.sheet.api.getRows().insertByIndex(self.row - 1, self.shape[0])

    def clear(self):
        self.cells.merge(False)
        self.cells.clearContents(_EVERYTHING)

    def copy(self, destination):
        source = self
        if foreign := self.sheet.book is not destination.sheet.book.impl:
            source = Range(self.sheet.copy(None, destination.sheet.impl), self.area)
        corner = destination.impl.cells.getCellByPosition(0, 0).getCellAddress()
        source.sheet.api.copyRange(corner, source.cells.getRangeAddress())
        if foreign:
            source.sheet.delete()

    def select(self):
        self.sheet.book.component.getCurrentController().select(self.cells)

    def _check_unprotected(self):
        if (
            self.sheet.api.isProtected()
            and self.cells.getPropertyValue("CellProtection").IsLocked()
        ):
            raise Failed("The cell is on a protected sheet.")


class Com:
    HasSpill = False

    def __init__(self, cells):
        self._range = cells

    @property
    def Value2(self):
        self._range.sheet.book.values_read.append(self._range.area)
        rows = self._range.raw_value
        rows = [
            [_DIVISION_BY_ZERO if v is None else None if v == "" else v for v in r] for r in rows
        ]
        return rows[0][0] if self._range.area.size == 1 else tuple(map(tuple, rows))

    @property
    def EntireRow(self):
        return SimpleNamespace(Hidden=not self._range.cells.getRows().getPropertyValue("IsVisible"))

    @property
    def FormulaHidden(self):
        return self._range.cells.getPropertyValue("CellProtection").IsFormulaHidden()

    @property
    def Worksheet(self):
        return SimpleNamespace(ProtectContents=self._range.sheet.api.isProtected())

    @property
    def HasFormula(self):
        found = self._range.cells.queryContentCells(_FORMULAS).getRangeAddressesAsString()
        parts = (part.rpartition(".")[2] for part in found.split(";") if part)
        count = sum(parse_area("", part).size for part in parts)
        return bool(count) if count in (0, self._range.area.size) else None

    @property
    def HasArray(self):
        rows = self._range.cells.getFormulaArray()
        kinds = {text.startswith("{=") for row in rows for text in row}
        return kinds.pop() if len(kinds) == 1 else None


def _type_in(cell, value):
    """As Excel does, text that is not marked with an apostrophe is read as if it were typed."""
    if isinstance(value, bool):
        cell.setFormula("TRUE" if value else "FALSE")
    elif not isinstance(value, str):
        cell.setValue(float(value))
    elif value.startswith("'"):
        cell.setString(value[1:])
    else:
        cell.setFormula(_to_calc(value))


def _to_calc(formula):
    return "".join(
        f"${word[:-1]}." if kind == "sheet" else ";" if word == "," else word
        for kind, word in tokens(formula)
    )


def _to_excel(formula):
    if not formula.startswith(("=", "{=")):
        return formula.removeprefix("'")
    formula = formula[1:-1] if formula[0] == "{" else formula
    return re.sub(r"\$('(?:[^']|'')+'|\w+)\.", r"\1!", formula).replace(";", ",")
