import os
import random
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from xlsimopt._core import streams as _streams

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(autouse=True)
def drawn_seeds_repeat(monkeypatch):
    """A test that gives no seed, as a user may not, still runs the same way each time."""
    source = SimpleNamespace(randbelow=random.Random(0).randrange)
    monkeypatch.setattr(_streams, "secrets", source)


@pytest.fixture(scope="session")
def shared():
    """The folder of public workbooks, which are other people's work and live outside."""
    if not (SHARED / "workbooks").is_dir():
        pytest.skip("the public workbooks are not in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def soffice():
    """LibreOffice's executable. A user may lack it; CI may not."""
    path = shutil.which("soffice")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("LibreOffice is not installed")
    return path
