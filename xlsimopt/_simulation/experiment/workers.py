"""A response spread over other processes. A row's draws are its own, so the result is the same."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
from abc import ABC, abstractmethod
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from itertools import pairwise
from typing import Any

import cloudpickle
import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.definition import BatchResponse, Interrupted
from xlsimopt._core.streams import Draws
from xlsimopt._simulation.responses import Columns, Outputs

# Sending fewer rows of a cheap response to another process takes longer than simulating them.
_FEWEST_CHEAP_ROWS = 2048
_SECONDS_TO_CONNECT = 15
_SECONDS_WITHOUT_WORKERS = 60
_SECONDS_BETWEEN_COUNTS = 2
# Windows lets no Ctrl-C into a wait, so each one is short.
_SECONDS_A_WAIT = 0.25

# In a worker: the name and the response of the run that each thread last worked for.
_unpacked: dict[int, tuple[str, BatchResponse]] = {}
# In a local worker: the response, which is sent only once.
_sent = b""


class Workers(ABC):
    #: How many batches can run at once.
    count: int

    def __init__(self, response: BatchResponse) -> None:
        try:
            self._pickled = cloudpickle.dumps(response)
        except Exception as error:
            raise XlsimoptError(
                f"The response cannot be sent to other processes ({error}). Use one worker."
            ) from error
        self._response = response

    def observe(self, inputs: Columns, draws: Draws) -> Outputs:
        if self._response.cheap and len(draws) < _FEWEST_CHEAP_ROWS:
            return self._response.observe(inputs, draws)
        edges = np.linspace(0, len(draws), min(self.count, len(draws)) + 1).astype(int)
        shares = [slice(start, stop) for start, stop in pairwise(edges)]
        parts = self._run([({k: v[at] for k, v in inputs.items()}, draws[at]) for at in shares])
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    @abstractmethod
    def _run(self, batches: list[tuple[Columns, Draws]]) -> list[Outputs]: ...

    @abstractmethod
    def close(self) -> None: ...


class LocalWorkers(Workers):
    """Fresh interpreters, as Windows and macOS have, that do not run the caller's script again."""

    def __init__(self, response: BatchResponse, count: int) -> None:
        from loky import ProcessPoolExecutor

        super().__init__(response)
        self.count, self._busy = count, False
        self._pool = ProcessPoolExecutor(
            count, initializer=_start, initargs=(self._pickled, os.getpid())
        )

    def _run(self, batches: list[tuple[Columns, Draws]]) -> list[Outputs]:
        from loky import BrokenProcessPool

        self._busy = True
        try:
            futures = [self._pool.submit(_observe, "", b"", *batch) for batch in batches]
            parts = []
            for future in futures:
                while not future.done():
                    wait([future], _SECONDS_A_WAIT)
                parts.append(future.result())
        except BrokenProcessPool as error:
            raise XlsimoptError(
                "A worker process ended unexpectedly, as when the model crashes or memory runs "
                "out. Use fewer workers, or one to see why."
            ) from error
        self._busy = False
        return parts

    def close(self) -> None:
        # An idle worker ends by itself, which lets it stop whatever it has started.
        self._pool.shutdown(kill_workers=self._busy)


class Cluster(Workers):
    """Dask's scheduler gives a lost worker's batches to another."""

    def __init__(self, response: BatchResponse, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise XlsimoptError(
                "A scheduler needs Dask. Install it with: "
                f"{sys.executable} -m pip install distributed"
            ) from None
        super().__init__(response)
        self._address, self._name = address, uuid.uuid4().hex
        try:
            self._client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise XlsimoptError(
                f"No Dask scheduler answers at {address} ({error}). Check the address."
            ) from error
        # A task, unlike scattered data, is made again if the workers that hold it are lost.
        self._shared = self._client.submit(bytes, self._pickled, key=f"response-{self._name}")
        try:
            self._count_threads()
        except BaseException:
            self.close()
            raise

    def _count_threads(self) -> None:
        """Workers come and go, and waiting is in vain if the last has gone."""
        deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
        while not (count := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise XlsimoptError(
                    f"The scheduler at {self._address} has no workers. Start some with "
                    f"'dask worker {self._address}'."
                )
            time.sleep(_SECONDS_A_WAIT)
        self.count, self._next_count = count, time.monotonic() + _SECONDS_BETWEEN_COUNTS

    def _run(self, batches: list[tuple[Columns, Draws]]) -> list[Outputs]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            futures = [
                self._client.submit(_observe, self._name, self._shared, *batch, pure=False)
                for batch in batches
            ]
            return [self._result(future) for future in futures]
        except (Exception, CancelledError) as error:
            lost = KilledWorker, CancelledError, CommClosedError, ModuleNotFoundError
            if self._client.status == "running" and not isinstance(error, lost):
                raise
            raise XlsimoptError(
                f"The cluster at {self._address} failed ({error}). Check that its scheduler is up, "
                "and that its workers have xlsimopt and all that the model needs."
            ) from error

    def _result(self, future: Any) -> Outputs:
        while True:
            if time.monotonic() > self._next_count:
                self._count_threads()
            # This waits only for the outcome, so a time-out here is not the model's own.
            with suppress(TimeoutError):
                future.exception(timeout=_SECONDS_A_WAIT)
                break
        return future.result()

    def close(self) -> None:
        with suppress(Exception):
            if self._client.status == "running":
                self._client.run(_forget, self._name, on_error="ignore")
        self._client.close()


def _start(pickled: bytes, parent: int) -> None:
    global _sent
    _sent = pickled
    # Ctrl-C reaches the whole process group, and it is for the main process to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Under pythonw there is none, and loky goes on to hand it to faulthandler.
    sys.stderr = sys.stderr or open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123, SIM115
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """loky's workers would wait for ever for a process that was killed."""
    if sys.platform == "win32":
        if process := multiprocessing.parent_process():
            process.join()
            os._exit(1)
    else:
        # A launcher may stand between the two.
        starter = os.getppid()
        with suppress(OSError):
            while os.getppid() == starter:
                os.kill(parent, 0)
                time.sleep(0.5)
        os._exit(1)


def _observe(name: str, pickled: bytes, inputs: Columns, draws: Draws) -> Outputs:
    thread = threading.get_ident()
    known, response = _unpacked.get(thread, (None, None))
    if response is None or known != name:
        try:
            response = cloudpickle.loads(pickled or _sent)
        except Exception as error:
            raise XlsimoptError(
                f"A worker cannot load the response ({type(error).__name__}: {error}). Install "
                "there all that the model imports, or use no workers."
            ) from error
        _unpacked[thread] = name, response
    try:
        return response.observe(inputs, draws)
    except Interrupted:
        # Its finished rows are of one share, and would be taken for the first of the batch.
        raise KeyboardInterrupt from None


def _forget(name: str) -> None:
    """A cluster outlives the run, and a simulator's process ends with its response."""
    for thread, (known, _) in list(_unpacked.items()):
        if known == name:
            _unpacked.pop(thread, None)
