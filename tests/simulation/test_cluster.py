"""Other processes give the same answer: local workers, and a real Dask cluster on this machine."""

import logging
import subprocess
import sys
from contextlib import suppress

import psutil

from xlsimopt import Continuous, Problem, optimize
from xlsimopt._simulation.responses.outside import ModuleFunction

MODEL = b"""
import os

def run(x, rng):
    open(f"{os.getppid()}.pid", "wb").close()
    return (x["a"] - 1) ** 2 + rng.normal()
"""
# A worker as pythonw starts one, with no streams, whose run is then killed.
WITHOUT_STREAMS = """
import os, sys, loky
from xlsimopt._simulation.experiment.workers import _start

def start(*arguments):
    sys.stdout = sys.stderr = None
    _start(*arguments)

pool = loky.ProcessPoolExecutor(1, initializer=start, initargs=(b"", os.getpid()))
print(pool.submit(os.getpid).result(), flush=True)
os._exit(9)
"""


def test_the_same_answer_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "model.py").write_bytes(MODEL)
    function = ModuleFunction("model:run", folder=tmp_path, timeout=60, retries=0)
    problem, options = Problem([Continuous("a", -5, 5)], function), {"budget": 80, "seed": 1}
    killed = []

    def kill_one(progress):
        if progress.replications > 20 and not killed:
            killed.append(psutil.Process(int(next(tmp_path.glob("*.pid")).stem)))
            assert killed[0] in psutil.Process().children(recursive=True)
            killed[0].kill()

    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, silence_logs=logging.CRITICAL, **here
    ) as cluster:
        address = cluster.scheduler_address
        there = optimize(problem, "ga", scheduler=address, progress=kill_one, **options)
    # Its nanny starts another.
    assert len(list(tmp_path.glob("*.pid"))) == 2
    alone = optimize(problem, "ga", **options)
    function.close()
    assert (there.best, there.interval) == (alone.best, alone.interval)


def test_a_local_worker_needs_no_console_and_ends_with_its_run():
    command = [sys.executable, "-c", WITHOUT_STREAMS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        worker = int(run.stdout.readline())
        try:
            # The pipe stays open for as long as a process of the run lives.
            assert run.communicate(timeout=60)[0] == b""
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                psutil.Process(worker).kill()
            raise
