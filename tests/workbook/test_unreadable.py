import pickle

import pytest

from xlsimopt._frontends.excel.jobs import ENCODING, Job
from xlsimopt._frontends.excel.vba_call import answer
from xlsimopt._workbook.reading.book import read_book
from xlsimopt._workbook.reading.file import UnreadableFile


@pytest.fixture
def damaged(tmp_path):
    path = tmp_path / "book.xlsx"
    path.write_bytes(b"PK, and no more")
    return path


def test_the_error_survives_the_way_back_from_a_worker(damaged):
    with pytest.raises(UnreadableFile) as caught:
        read_book(damaged)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_macro_is_told_its_workbooks_name_and_not_the_copys(damaged):
    folder = damaged.parent
    answer(Job(folder, "answer", "", "Shop.xlsx", "Shop.xlsx", "", "", "", "xlsimopt.xlam"))
    text = (folder / "answer").read_bytes().decode(ENCODING)
    assert "Shop.xlsx is damaged" in text and str(damaged) not in text
