"""A run that VBA started with SimOptOptimize, and waits for."""

import math
from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.text import printable
from xlsimopt._frontends.excel.jobs import ENCODING, FIELD, RECORD, Job
from xlsimopt._report.render.records import vba_records
from xlsimopt._report.run import run_report
from xlsimopt._study.typed.settings import setting_words
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.run import prepare, solve_plan
from xlsimopt._workbook.output import write_atomically
from xlsimopt._workbook.reading.file import UnreadableFile


def answer(job: Job) -> None:
    (book,) = job.folder.glob("book.*")
    consent, _, settings = job.detail.partition(" ")
    try:
        overrides, folder = _overrides(settings), job.books_folder()
        plan = prepare(book, overrides, allow_code=consent == "code", folder=folder)
        found = solve_plan(plan, cancel=job.stop_requested)
        records = list(vba_records(run_report(plan, found, job.book)))
    except UnreadableFile as error:
        records = [("result", "error", f"{job.book} {error.fault}")]
    except Exception as error:
        kind = "" if isinstance(error, XlsimoptError) else f"{type(error).__name__}: "
        records = [("result", "error", kind + str(error))]
    text = RECORD.join(FIELD.join((place, key, *_typed(value))) for place, key, value in records)
    write_atomically(job.folder / "answer", text.encode(ENCODING))


def _overrides(settings: str) -> Study:
    entries = {}
    for item in filter(str.strip, settings.split(";")):
        name, sign, value = (part.strip() for part in item.partition("="))
        entry = Entry(value, f"The setting '{item.strip()}'")
        if not sign:
            raise entry.error("write settings as in method=piz; budget=5000.")
        with entry.blamed():
            entries[setting_words().require(name)] = entry
    return Study(settings=entries)


def _typed(value: Any) -> tuple[str, str]:
    if isinstance(value, str):
        return "text", printable(value)
    if isinstance(value, bool):
        return "logical", str(int(value))
    if value is None or not math.isfinite(value):
        return "empty", ""
    return "number", repr(float(value))
