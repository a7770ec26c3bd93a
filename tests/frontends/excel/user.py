"""Someone who presses the ribbon's buttons, as the add-in's VBA passes that on."""

import secrets
import shutil
from pathlib import Path

import openpyxl

from xlsimopt._frontends.excel.jobs import ENCODING, FIELD, accepted
from xlsimopt._frontends.excel.ribbon import perform
from xlsimopt._workbook.templates import templates


class User:
    def __init__(self, app, folder):
        self.app, self.calc, self.folder = app, app.impl, folder
        (folder / "jobs").mkdir()

    def opens(self, path):
        self.book = self.app.books.open(path)
        return self.book

    def opens_template(self, name, **settings):
        path = Path(shutil.copy(templates()[name], self.folder))
        sheet = self.opens(path).sheets["SimOpt"]
        for row, (key, *_) in enumerate(sheet.used_range.value, 1):
            if key in settings:
                sheet.range((row, 2)).value = settings[key]
        return path

    def presses(self, tag, selected="!", fault=False):
        """Returns what the last dialog said."""
        action, _, detail = tag.partition(" ")
        folder = self.folder / "jobs" / secrets.token_hex(4)
        folder.mkdir()
        fields = [action, detail, self.book.name, self.book.fullname, *selected.split("!")]
        fields += ["", "xlsimopt.xlam"]
        (folder / "request").write_bytes(FIELD.join(fields).encode(ENCODING))
        self.calc.dialogs.clear()
        with accepted(folder) as job:
            perform(self.app, job)
        app, (mode, text) = self.app, (self.calc.dialogs or [("info", "")])[-1]
        assert (mode == "critical") == fault, text
        assert app.screen_updating and app.display_alerts and app.enable_events
        assert app.status_bar is False and not folder.exists()
        return text

    def saves(self):
        path = self.folder / f"{secrets.token_hex(4)}{Path(self.book.name).suffix}"
        self.book.api.SaveCopyAs(str(path))
        return path

    @property
    def tabs(self):
        return [sheet.name for sheet in self.book.sheets]


def chart_counts(path):
    return {sheet.title: len(sheet._charts) for sheet in openpyxl.load_workbook(path)}
