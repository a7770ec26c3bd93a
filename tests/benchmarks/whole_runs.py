"""Whole runs on the inventory model beside IronCalc, start-up, memory and workers.

    python -m tests.benchmarks.whole_runs FOLDER

FOLDER holds inventory.xlsx and newsvendor.xlsx.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import ironcalc

from xlsimopt import Constraint, Continuous, Integer, Problem, Stepped, optimize
from xlsimopt._formula.engine import Engine
from xlsimopt._simulation.responses.cells import CellResponse
from xlsimopt._workbook.reading.book import read_book

BUDGET = 200_000


def on_cells(path, variables, objective, sense="min", inputs=(), outputs=(), **study):
    book = read_book(path)
    cells = {name: book.resolve_cell(name) for name in [*(v.name for v in variables), *inputs]}
    asked = {"objective": objective} | {name: name for name in outputs}
    asked = {name: book.resolve_cell(cell) for name, cell in asked.items()}
    return Problem(variables, CellResponse(Engine(book), cells, asked), sense, **study)


def ironcalc_rate(path, count=2000):
    book, began = ironcalc.load_from_xlsx(str(path), "en", "UTC"), time.process_time()
    for _ in range(count):
        book.evaluate()
        book.get_cell_value(0, 8, 2)
    return count / (time.process_time() - began)


def whole_runs(path):
    wide = [Integer("M!B1", 0, 100), Integer("M!B2", 0, 200)]
    grid = [Stepped("M!B1", 0, 20, 4), Stepped("M!B2", 24, 44, 4)]
    limit = {"outputs": ["M!J110"], "constraints": [Constraint("M!J110", "<=", 8)]}
    scenarios = {"inputs": ["M!B4"], "scenarios": {str(v): {"M!B4": v} for v in (3, 5, 8)}}
    studies = {
        "piz": (wide, {}),
        "np-ga": (wide, {}),
        "asdp": (wide, limit),
        "ocba-r": (grid, scenarios),
        "kn": (grid, {}),
        "auto": (wide, {}),
    }
    optimize(on_cells(path, wide, "M!B8"), budget=3000, seed=1)  # Loads the libraries.
    print("| method | replications | a CPU-second | times IronCalc |\n| --- " + "| ---: " * 3 + "|")
    for method, (variables, study) in studies.items():
        problem, began = on_cells(path, variables, "M!B8", **study), time.process_time()
        used = optimize(problem, method, budget=BUDGET, seed=1).replications
        rate = used / (time.process_time() - began)
        print(f"| `{method}` | {used:,} | {rate:,.0f} | {rate / ironcalc_rate(path):.0f} |")


def start_up():
    def seconds(*words):
        times = []
        for _ in range(10):
            began = time.perf_counter()
            subprocess.run([sys.executable, *words], capture_output=True, check=True)
            times.append(time.perf_counter() - began)
        return min(times)

    ours, numpy = seconds("-m", "xlsimopt", "--help"), seconds("-c", "import numpy")
    print(f"--help: {ours:.3f} s, {ours / numpy:.2f} times Python's start with NumPy")


def peak_memory(path, method, budget):
    problem = on_cells(path, [Continuous("M!B1", 0, 300)], "M!B20", "max")
    optimize(problem, method, budget=int(budget), seed=1)
    print(
        f"{method}, {int(budget):,}: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB"
    )


def costly(x, rng):
    began = time.process_time()
    while time.process_time() - began < 0.02:
        pass
    return (x["a"] - 1) ** 2 + rng.normal()


def workers():
    problem, times, answers = Problem([Continuous("a", -5, 5)], costly), [], []
    for count in (1, 2):
        began = time.perf_counter()
        result = optimize(problem, "piz", budget=1500, seed=1, workers=count)
        times.append(time.perf_counter() - began)
        answers.append((result.best, result.interval))
    print(
        f"Two workers: {times[0] / times[1]:.2f} times one; same answer: {answers[0] == answers[1]}"
    )


def main(folder):
    # First, since a child process inherits its parent's peak.
    for method in ("piz", "auto"):
        for budget in (10**5, 10**7):
            words = [Path(folder) / "newsvendor.xlsx", method, str(budget)]
            subprocess.run([sys.executable, "-m", __spec__.name, *words], check=True)
    whole_runs(Path(folder) / "inventory.xlsx")
    start_up()
    workers()


if __name__ == "__main__":
    (main if len(sys.argv) == 2 else peak_memory)(*sys.argv[1:])
