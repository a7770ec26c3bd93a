"""The outside simulator that a study names, and whether its user lets it run."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._simulation.responses.outside import RETRIES, TIMEOUT, Command, ModuleFunction
from xlsimopt._simulation.responses.outside_response import OutsideResponse
from xlsimopt._study.planning.labels import Shown
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.settings import COMMAND, FUNCTION, MACRO, SAMPLER, sampling_scheme
from xlsimopt._study.typed.settings import TIMEOUT as TIMEOUT_SETTING
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._workbook.reading.source import CodeNotAllowed, Returned, Source

_FUNCTION = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")


def named_simulator(
    settings: Mapping[str, Entry], lookup: Lookup, source: Source | None
) -> Command | ModuleFunction | None:
    """`source` already has the study's time-out."""
    named = {name: settings[name] for name in (COMMAND, FUNCTION, MACRO) if settings.get(name)}
    if not named.keys() - {MACRO}:
        return None
    # A flag overrides the sheet, whichever of them each one names.
    flagged = {name: entry for name, entry in named.items() if entry.cell is None}
    (name, entry), *others = (flagged or named).items()
    if others:
        raise entry.error(f"the study also has a {others[0][0]}. Keep one of the two.")
    if name == MACRO:
        return None
    text = lookup.text(entry).strip()
    if source is None or not (flagged or source.allow_code):
        raise CodeNotAllowed(f"{entry.where} runs the {name} {text!r}.")
    if sampling_scheme(settings, lookup) != "random":
        raise settings[SAMPLER].error(f"the {name} makes its own draws. Leave out the sampler.")
    timeout = source.timeout if settings.get(TIMEOUT_SETTING) else TIMEOUT.default
    with entry.blamed():
        if name == COMMAND:
            return Command(_words(text), folder=source.folder, timeout=timeout)
        if not _FUNCTION.fullmatch(text):
            raise XlsimoptError(f"{text!r} names no function. Write it as in clinic:day.")
        return ModuleFunction(text, folder=source.folder, timeout=timeout, retries=RETRIES.default)


def simulated_by(
    simulator: Command | ModuleFunction,
    study: Study,
    engine: Engine,
    inputs: Mapping[str, Shown],
    outputs: Mapping[str, Cell],
) -> OutsideResponse:
    assert study.objective is not None
    if not any(isinstance(cell, Returned) for cell in outputs.values()):
        raise study.objective.cell.error(
            f"the study names the simulator {simulator}, but uses none of its outputs. Write one "
            "as in objective()."
        )
    if study.data or study.correlations:
        raise (study.data or study.correlations)[0].cell.error(
            f"the simulator {simulator} makes its own draws, which xlsimopt cannot shape. Leave "
            "this out, or build it into the simulator."
        )
    counts = Counter(shown.label for shown in inputs.values())
    labels = {
        name: shown.label if counts[shown.label] == 1 else name for name, shown in inputs.items()
    }
    cells = {name: shown.cell for name, shown in inputs.items()}
    return OutsideResponse(simulator, engine, cells, labels, outputs)


def _words(command: str) -> list[str]:
    lexer = shlex.shlex(command, posix=True)
    # A backslash is part of a Windows path, and # starts no comment.
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        return list(lexer)
    except ValueError:
        raise XlsimoptError(f"a quote in {command!r} is not closed. Close it.") from None
