import pytest
import xlwings

from tests.frontends.excel import calc_engine
from tests.frontends.excel.user import User
from xlsimopt._workbook.office.installed import find_soffice
from xlsimopt._workbook.office.libreoffice import LibreOffice
from xlsimopt._workbook.reading.source import Launcher


@pytest.fixture(scope="session")
def office(soffice):
    """One LibreOffice for all the tests that do not need to see it end."""
    started = LibreOffice(find_soffice())
    yield started
    started.close()


class Borrowed:
    """The shared LibreOffice, of which a run closes only its own documents."""

    def __init__(self, office):
        self.folder, self._office, self._document = office.folder, office, None

    def open(self, path, **how):
        self._document = self._office.open(path, **how)
        return self._document

    def close(self):
        if self._document:
            self._document.close()


@pytest.fixture
def launcher(office):
    return Launcher("libreoffice", "LibreOffice", lambda: Borrowed(office))


@pytest.fixture
def shared_office(launcher, monkeypatch):
    """A run that looks for an application finds the one that is running already."""
    monkeypatch.setattr(
        "xlsimopt._simulation.responses.recalculated.recalculator.find_launcher", lambda: launcher
    )


@pytest.fixture
def excel(office):
    """An xlwings App whose workbooks are open in LibreOffice."""
    app = xlwings.App(impl=calc_engine.App(office))
    yield app
    app.quit()


@pytest.fixture
def user(excel, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    return User(excel, tmp_path)
