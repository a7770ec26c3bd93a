"""Notes as Python's own warnings."""

import warnings
from collections.abc import Iterable

from xlsimopt._core.notes import Note
from xlsimopt._report.sentences import OF_THE_MODEL
from xlsimopt._report.wording import Wording


def raise_warnings(
    notes: Iterable[Note], words: Wording, *, stop_is_expected: bool = True, stacklevel: int = 3
) -> None:
    """Only faults of the model or the settings, and Ctrl-C. One run's bad luck is in its result."""
    for note in notes:
        raised = note.code in OF_THE_MODEL or (note.code == "stopped" and not stop_is_expected)
        if raised and note.severity in ("warning", "error"):
            warnings.warn(words.sentence(note), stacklevel=stacklevel)
