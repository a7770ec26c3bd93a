"""An outside simulator as the response: a command, or a function in a Python module.

A replication that fails is tried again with the same seed, and then ends the run. It is never
dropped or filled in: failures are seldom random, so either would bias the answer.
"""

import json
import os
import re
import shutil
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path
from typing import Any

import numpy as np

from xlsimopt._core.child_process import Child
from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.options import Option

TIMEOUT = Option("Seconds that one replication may take.", float, 600.0, above=0)
RETRIES = Option("How often a failed replication is tried again.", int, 1, least=0, most=100)

# For a module to write out its files once the run is over.
_SECONDS_TO_END = 3


class _Failure(Exception):
    """Why one attempt at a replication failed."""


class _Outside(ABC):
    def __init__(self, folder: str | os.PathLike[str] | None, timeout: float, retries: int) -> None:
        self._folder = Path(folder or ".").resolve()
        if not self._folder.is_dir():
            raise XlsimoptError(f"There is no folder {folder}. Give the one that it should run in.")
        self._timeout = TIMEOUT.check("timeout", timeout)
        self._retries = RETRIES.check("retries", retries)

    def __call__(self, x: dict[str, Any], rng: np.random.Generator) -> Any:
        # Small enough for any language's integers.
        seed = int(rng.integers(1, 2**31))
        for _ in range(1 + self._retries):
            try:
                return self._attempt(x, seed)
            except _Failure as failure:
                why = f"{failure}\nCorrect it, or narrow the variables' bounds."
            except TimeoutError:
                why = (
                    f"it took more than {self._timeout:g} seconds. Look for an endless loop or a "
                    "question that waits for an answer, or raise the setting timeout."
                )
        tries = f" on each of {1 + self._retries} tries" if self._retries else ""
        raise XlsimoptError(f"The simulator {self} failed at {x} with seed {seed}{tries}: {why}")

    def close(self) -> None:  # noqa: B027
        """End any process that is kept between replications."""

    @abstractmethod
    def _attempt(self, x: dict[str, Any], seed: int) -> Any: ...

    def _start(self, words: Sequence[str]) -> Child:
        try:
            return Child(words, self._folder)
        except (OSError, ValueError) as error:
            raise _Failure(f"it could not be started ({error}).") from error

    def _files(self, names: Iterable[str]) -> dict[str, str]:
        """A digest of each that is a file."""
        digests = {}
        for name in names:
            with suppress(OSError, ValueError):
                if (self._folder / name).is_file():
                    with (self._folder / name).open("rb") as file:
                        digests[f"file {name}"] = file_digest(file, "sha256").hexdigest()
        return digests


class Command(_Outside):
    """A program as the response. It is started in `folder` once a replication, with no shell.

    It gets `{"x": {...}, "seed": 123}` on standard input, and `{seed}` or `{NAME}` in an argument
    stands for the seed or a variable. Its last line of output is the objective, or a JSON object
    of outputs by name.
    """

    def __init__(
        self,
        arguments: Sequence[str | os.PathLike[str]],
        *,
        folder: str | os.PathLike[str] | None = None,
        timeout: float = TIMEOUT.default,
        retries: int = RETRIES.default,
    ) -> None:
        super().__init__(folder, timeout, retries)
        if isinstance(arguments, str) or not arguments:
            raise XlsimoptError(
                f"The command is {arguments!r}. Give a list: the program, then its arguments."
            )
        self._words = [str(word) for word in arguments]
        self._program = _find_program(self._words[0], self._folder)

    def __str__(self) -> str:
        return " ".join(self._words)

    @property
    def fingerprint(self) -> dict[str, Any]:
        """What a journal knows it by. This Python may be upgraded or moved."""
        program, *rest = self._words
        words = ["python" if program == sys.executable else program, *rest]
        return {"simulator": words, **self._files(words)}

    def _attempt(self, x: dict[str, Any], seed: int) -> Any:
        fields = {**x, "seed": seed}
        words = [
            re.sub(r"\{([^{}]+)\}", lambda found: str(fields.get(found[1], found[0])), word)
            for word in self._words[1:]
        ]
        child = self._start([self._program, *words])
        child.send(_request(x, seed))
        status, out, err = child.finish(self._timeout)
        if status:
            raise _Failure(_exit(status, err or out))
        if not out.strip():
            raise _Failure(f"it printed no result. {_last_words(err)}".strip())
        last = out.strip().splitlines()[-1]
        with suppress(ValueError):
            return json.loads(last) if last.lstrip().startswith("{") else float(last)
        raise _Failure(f"its last line, {last[:200]!r}, is neither a number nor a JSON object.")


class ModuleFunction(_Outside):
    """`module:function`, called as `function(x, rng)` in another process, which can be ended."""

    def __init__(self, name: str, *, folder: Path, timeout: float, retries: int) -> None:
        super().__init__(folder, timeout, retries)
        self._module, _, self._function = name.partition(":")
        self._host: Child | None = None

    def __str__(self) -> str:
        return f"{self._module}:{self._function}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_host": None}

    @property
    def fingerprint(self) -> dict[str, Any]:
        stem = self._module.replace(".", "/")
        return {"simulator": str(self), **self._files([f"{stem}.py", f"{stem}/__init__.py"])}

    def close(self) -> None:
        host, self._host = self._host, None
        if host:
            with suppress(TimeoutError):
                host.finish(_SECONDS_TO_END)

    def _attempt(self, x: dict[str, Any], seed: int) -> Any:
        # It is kept only if all goes well.
        host, self._host = self._host or self._load(), None
        host.send(_request(x, seed))
        if (reply := host.reply(self._timeout)) is None:
            status, _, err = host.finish(self._timeout)
            raise _Failure(_exit(status, err))
        self._host = host
        return json.loads(reply)

    def _load(self) -> Child:
        script = str(Path(__file__).with_name("function_host.py"))
        host = self._start([sys.executable, "-P", script, self._module, self._function])
        # Importing may well take longer than a replication.
        if host.reply(max(self._timeout, TIMEOUT.default)) is None:
            why = _last_words(host.finish(self._timeout)[2])
            raise XlsimoptError(
                f"The simulator {self} cannot be loaded:\n{why}\nCheck its name, that its file is "
                f"in {self._folder}, and that what it imports is installed for {sys.executable}."
            )
        return host


def _find_program(named: str, folder: Path) -> str:
    is_path = Path(named).name != named
    place = str(folder / named) if is_path else named
    # Before Python 3.12, Windows' extensions are tried only on a bare name.
    program = shutil.which(place) or shutil.which(f"{place}.exe")
    if program is None:
        if is_path and os.path.isfile(place):  # noqa: PTH113
            raise XlsimoptError(
                f"The file {named} cannot be run. Make it executable, or name the program that "
                "runs it first, as in 'python model.py'."
            )
        raise XlsimoptError(
            f"The program {named} was not found. Check its name, or give its path: "
            f"./{Path(named).name} would be the one in {folder}."
        )
    # Windows ignores dots and spaces at the end of a name.
    if program.lower().rstrip(". ").endswith((".bat", ".cmd")):
        raise XlsimoptError(
            f"Windows passes the arguments of {named} through a shell. Name the program that "
            "it starts instead."
        )
    return str(Path(program).absolute())


def _request(x: dict[str, Any], seed: int) -> bytes:
    return json.dumps({"x": x, "seed": seed}, default=str).encode() + b"\n"


def _exit(status: int, printed: str) -> str:
    how = f"was ended by signal {-status}" if status < 0 else f"exited with {status}"
    return f"it {how}.\n{_last_words(printed)}".strip()


def _last_words(printed: str) -> str:
    return "\n".join(printed.rstrip()[-1000:].splitlines()[-10:])
