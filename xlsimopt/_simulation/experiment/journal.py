"""A file of the observations of a costly response, from which a broken run is taken up again.

A run is a pure function of its study and its seed. So to resume is to run again, with the journal
answering for the response. An observation is filed under all that the response was given, and
holds what it returned, so it is right for whoever asks, in whatever order and for whatever method.
"""

import glob
import json
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.notes import Note, note, warning
from xlsimopt._core.options import RunSettings
from xlsimopt._core.problem.definition import Interrupted, Problem
from xlsimopt._core.streams import Draws, choose_seed
from xlsimopt._simulation.experiment.hashing import (
    RESPONSE,
    InputNames,
    model_facts,
    software,
    study_facts,
)
from xlsimopt._simulation.responses import Columns, Outputs

_Key = tuple[str, int, str]

_VERSION = 1
# "XSIM", which marks an SQLite file as a journal.
_APPLICATION = 0x5853494D
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {_VERSION};
CREATE TABLE facts (part TEXT, name TEXT, value TEXT, PRIMARY KEY (part, name)) WITHOUT ROWID;
CREATE TABLE observations (
    stream TEXT, replication INTEGER, inputs TEXT, outputs TEXT NOT NULL,
    PRIMARY KEY (stream, replication, inputs)
) WITHOUT ROWID;
"""
_LOOK_UP = "SELECT outputs FROM observations WHERE stream = ? AND replication = ? AND inputs = ?"
# A model may gain or lose such facts, as when a later version needs another output.
_OPTIONAL = ("input ", "output ", "file ")


class JournalError(XlsimoptError):
    """The journal cannot be used."""


class JournalMismatch(JournalError):
    """The journal is of another run."""


class Journal:
    def __init__(self, path: Path, problem: Problem, settings: RunSettings) -> None:
        seed, resume = settings.seed, settings.resume
        self._path, self._problem, self._resumes = path, problem, resume
        self._model, self._study = model_facts(problem), study_facts(problem, settings)
        self._name_inputs = InputNames(problem)
        self._notes: list[Note] = []
        self._begun_by = self._software = software()
        #: Observations that it had when it was opened, that it has given back, and that are new.
        self._held = self.replayed = self._recorded = 0
        #: Whether a write has failed, as on a full disk.
        self.failed = False
        self._file = sqlite3.connect(":memory:")
        try:
            self.seed = self._resume(seed) if resume else self._begin(choose_seed(seed))
        except (sqlite3.Error, OSError) as error:
            self._file.close()
            raise _unusable(path, error) from error
        except BaseException:
            self._file.close()
            raise

    def observe(
        self,
        simulate: Callable[[Columns, Draws], Outputs],
        inputs: Columns,
        draws: Draws,
        outputs: Sequence[str],
    ) -> Outputs:
        """These outputs for each row: from the file, or else simulated and written to it."""
        streams = [f"{stream:016x}" for stream in draws.streams.tolist()]
        named = self._name_inputs(inputs, len(draws))
        keys = list(zip(streams, draws.indices.tolist(), named, strict=True))
        table = np.array([self._recall(key, outputs) for key in keys], dtype=float)
        missing = np.flatnonzero(np.isnan(table).any(axis=1))
        if len(missing):
            try:
                new = simulate({name: x[missing] for name, x in inputs.items()}, draws[missing])
            except Interrupted:
                if len(missing) == len(keys):
                    raise
                # Its finished rows are not the first of those that we were asked for.
                raise KeyboardInterrupt from None
            table[missing] = np.column_stack([new[name] for name in outputs])
            rows = [dict(zip(outputs, row, strict=True)) for row in table[missing].tolist()]
            self._record([keys[at] for at in missing], rows)
        self.replayed += len(keys) - len(missing)
        return dict(zip(outputs, table.T, strict=True))

    def account(self) -> list[Note]:
        """What the user should know of the journal's part in the run."""
        if not self._resumes:
            return self._notes
        unused, rest = self._held - self.replayed, None
        if self._begun_by != self._software and unused > 0:
            rest = note("journal_partly_used", software=self._begun_by, count=unused)
        return [note("resumed", count=self.replayed, rest=rest), *self._notes]

    def close(self) -> None:
        self._file.close()
        if not (self._held or self._recorded):
            with suppress(OSError):
                self._path.unlink()

    def _recall(self, key: _Key, outputs: Sequence[str]) -> list[float | None]:
        row = self._file.execute(_LOOK_UP, key).fetchone() if self._resumes else None
        known = json.loads(row[0]) if row else {}
        return [known.get(name) for name in outputs]

    def _record(self, keys: list[_Key], outputs: list[dict[str, float]]) -> None:
        rows = [(*key, json.dumps(row)) for key, row in zip(keys, outputs, strict=True)]
        try:
            with self._file:
                if not (self._held or self._recorded):
                    self._unwatch_written_files()
                self._file.executemany("REPLACE INTO observations VALUES (?, ?, ?, ?)", rows)
            self._recorded += len(rows)
        except sqlite3.Error as error:
            if not self.failed:
                self._notes.append(warning("journal_failed", path=self._path, reason=str(error)))
            self.failed = True

    def _unwatch_written_files(self) -> None:
        """A file that the first replications changed is a command's log, and not its model."""
        if RESPONSE not in self._model:
            now = model_facts(self._problem)
            written = [(n,) for n in now if n.startswith("file ") and now[n] != self._model.get(n)]
            self._file.executemany("REPLACE INTO facts VALUES ('model', ?, NULL)", written)

    def _begin(self, seed: int) -> int:
        if self._open():
            self._file.close()
            earlier = _set_aside(self._path)
            self._notes.append(note("journal_set_aside", path=earlier))
            self._open()
        self._file.executescript(_SCHEMA)
        run = {"seed": str(seed), "software": self._software}
        self._add_facts(run=run, model=self._model, study=self._study)
        return seed

    def _resume(self, seed: int | None) -> int:
        if not self._path.is_file() or not self._open():
            earlier = Path(f"{self._path}.old")
            other = f", or give that name to {earlier}" if earlier.exists() else ""
            raise JournalError(f"There is no journal at {self._path}. Run without resuming{other}.")
        if (verdict := self._file.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
        run, model, study = (
            dict(self._file.execute("SELECT name, value FROM facts WHERE part = ?", (part,)))
            for part in ("run", "model", "study")
        )
        self._begun_by = run["software"]
        changed = _differences(model, self._model)
        # Other software may read the same words as a slightly different study, which is safe.
        if self._begun_by == self._software:
            changed += _differences(study, self._study)
        if seed is not None and str(seed) != run["seed"]:
            changed.append("seed")
        if changed:
            raise _mismatch(self._path, changed)
        self._add_facts(model=self._model)
        (self._held,) = self._file.execute("SELECT count(*) FROM observations").fetchone()
        return int(run["seed"])

    def _add_facts(self, **parts: Mapping[str, str]) -> None:
        rows = [(part, *fact) for part, facts in parts.items() for fact in facts.items()]
        with self._file:
            self._file.executemany("INSERT OR IGNORE INTO facts VALUES (?, ?, ?)", rows)

    def _open(self) -> bool:
        """Take the file, for as long as the run lasts. False if it is new or empty."""
        self._file.close()
        # A run that has got to a later part holds only that.
        _require_free(_later_parts(self._path))
        self._file = sqlite3.connect(self._path, timeout=0.5)
        try:
            # This also undoes a write that was cut off.
            self._file.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._file.execute("BEGIN EXCLUSIVE")
            application, version = (
                self._file.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version")
            )
            empty = not self._path.stat().st_size
            self._file.rollback()
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname != "SQLITE_NOTADB":
                raise
            application = version = empty = False
        if not empty and application != _APPLICATION:
            raise JournalError(f"{self._path} is not a journal. Name another file, or move that.")
        if version > _VERSION:
            raise JournalError(
                f"{self._path} is the journal of a newer xlsimopt. Upgrade, or move that file."
            )
        return not empty


def part_of(journal: Path, number: int) -> Path:
    """Where a later part of a study, such as a sweep's second point, keeps its journal."""
    return Path(f"{journal}.part{number}")


def remove_journal(journal: Path) -> None:
    """With its later parts. If another run or program has taken any since, all are left."""
    files = [file for file in (journal, *_later_parts(journal)) if file.exists()]
    with suppress(OSError, sqlite3.Error):
        _require_free(files)
        for file in files:
            file.unlink()


def _later_parts(journal: Path) -> list[Path]:
    files = journal.parent.glob(f"{glob.escape(journal.name)}.part*")
    return [file for file in files if file.name.removeprefix(f"{journal.name}.part").isdigit()]


def _require_free(files: Sequence[Path]) -> None:
    """Raise if another run has one. Taking each also undoes a write that was cut off."""
    for file in files:
        try:
            with closing(sqlite3.connect(file, timeout=0)) as connection:
                connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            # Damage is for whoever reads the file to report.
            if isinstance(error, sqlite3.OperationalError):
                raise


def _set_aside(journal: Path) -> Path:
    names = (Path(f"{journal}.old{number if number > 1 else ''}") for number in count(1))
    free = next(name for name in names if not name.exists())
    for file in (journal, *_later_parts(journal)):
        file.rename(f"{free}{file.name.removeprefix(journal.name)}")
    return free


def _differences(then: Mapping[str, str | None], now: Mapping[str, str]) -> list[str]:
    return [
        name
        for name in {**now, **then}
        if then.get(name) != now.get(name)
        and (not name.startswith(_OPTIONAL) or (then.get(name) and now.get(name)))
    ]


def _mismatch(path: Path, changed: list[str]) -> JournalMismatch:
    text = (
        f"The {' and the '.join(changed[:3])} changed since the journal {path} was begun, so its "
        "run cannot be resumed. Undo the change, or run without resuming."
    )
    if RESPONSE in changed:
        text += (
            " A response includes the values that it reads. If it changes them as it runs, give it "
            "an attribute to be known by, as in response.fingerprint = 'version 1', and begin anew."
        )
    return JournalMismatch(text)


def _unusable(path: Path, error: Exception) -> JournalError:
    if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
        return JournalError(f"Another run has the journal {path} open. Wait for it, or stop it.")
    if type(error) is sqlite3.DatabaseError:
        return JournalError(
            f"The journal {path} is damaged ({error}). Delete it, and run without resuming."
        )
    return JournalError(
        f"The journal {path} cannot be used ({error}). Check that its folder exists, may be "
        "written and has room, and that no other program has it open."
    )
