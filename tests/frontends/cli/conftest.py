import pytest

from tests.workbook.books import write_book
from xlsimopt._frontends.cli import main


@pytest.fixture
def book(tmp_path):
    return write_book(tmp_path / "book.xlsx")


@pytest.fixture
def cli(capsys):
    def call(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call
