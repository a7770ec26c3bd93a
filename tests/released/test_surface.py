from pathlib import Path

from tests.released.surface import surface


def test_nothing_public_goes_or_comes_unnoticed():
    files = Path(__file__).parent.glob("surface*.txt")
    listed = {line for file in files for line in file.read_text("utf-8").splitlines()}
    present = set(surface())
    assert not listed - present, "Released programs may use these. Keep them working."
    assert not present - listed, "If these are to be kept for ever, add them to surface-2.txt."
