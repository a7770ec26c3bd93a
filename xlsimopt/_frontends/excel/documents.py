"""Where the ribbon puts a new file."""

import sys
from collections.abc import Collection
from contextlib import suppress
from itertools import chain, count
from pathlib import Path


def free_path(name: str, open_books: Collection[str] = ()) -> Path:
    """Among the user's documents. Excel cannot open two workbooks of one name, from any folders."""
    path, taken = _documents() / name, {book.casefold() for book in open_books}
    paths = chain([path], (path.with_stem(f"{path.stem} {number}") for number in count(2)))
    return next(one for one in paths if not one.exists() and one.name.casefold() not in taken)


def _documents() -> Path:
    folder = Path.home() / "Documents"
    if sys.platform == "win32":
        from win32com.shell import shell, shellcon

        # OneDrive and company networks move the folder, and may leave an empty one behind.
        with suppress(Exception):
            folder = Path(shell.SHGetFolderPath(0, shellcon.CSIDL_PERSONAL, None, 0))
    return folder if folder.is_dir() else Path.home()
