import pytest

import xlsimopt
from tests.benchmarks.risk import CELLS
from tests.books import write_book


@pytest.fixture
def book(tmp_path):
    """Writes the newsvendor with more cells. `study` gives the rows of a SimOpt sheet."""

    def write(cells=(), study=(), names=None):
        typed = {
            f"SimOpt!{'ABCDEFGH'[column]}{number}": value
            for number, row in enumerate(study, 1)
            for column, value in enumerate(row)
        }
        return write_book(tmp_path / "book.xlsx", CELLS | dict(cells) | typed, names)

    return write


@pytest.fixture
def model(book):
    return lambda *given, **named: xlsimopt.load_model(book(*given, **named))
