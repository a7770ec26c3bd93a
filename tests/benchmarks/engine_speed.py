"""Replications per CPU-second beside IronCalc, drawing included, and peak memory.

python -m tests.benchmarks.engine_speed [FOLDER OF THE THREE MODELS]
"""

import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import ironcalc
import numpy as np

from tests.benchmarks import engine_by_hand
from tests.conftest import SHARED
from xlsimopt._core.streams import Draws
from xlsimopt._formula.engine import Engine
from xlsimopt._simulation.responses.cells import CellResponse
from xlsimopt._workbook.reading.book import read_book

# The decisions, the response, the rows of a large request, and the least ratio to IronCalc.
MODELS = {
    "newsvendor": (["M!B1"], "M!B20", 200_000, 150),
    "inventory": (["M!B1", "M!B2"], "M!B8", 30_000, 150),
    "queue": (["M!B1"], "M!B7", 10_000, 40),
}
SMALL_REQUESTS = (10, 100, 1000)
ROWS_BY_HAND = {"newsvendor": 16_000, "inventory": 16_000, "queue": 2500}
ROUNDS = 9
MOST_MEGABYTES = 300

A_MILLION = """
import resource, sys, xlsimopt
xlsimopt.load_model(sys.argv[1]).simulate(["M!B20"], {"M!B1": 110}, 1_000_000, seed=1)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
"""


def rates(works):
    """Each (work, replications)'s rate in each round. They take turns, to share the noise."""
    found = np.empty((len(works), ROUNDS + 1))
    for turn in range(ROUNDS + 1):
        for place, (work, replications) in enumerate(works):
            calls, start = 0, time.process_time()
            while (spent := time.process_time() - start) < 0.1 or not calls:
                work()
                calls += 1
            found[place, turn] = calls * replications / spent
    return found[:, 1:]


def peer(path, output):
    book = ironcalc.load_from_xlsx(str(path), "en", "UTC")

    def replicate():
        book.evaluate()
        book.get_cell_value(0, output.row, output.column)

    return replicate, 1


def ours(book, decisions, output, rows):
    cells = {name: book.resolve_cell(name) for name in decisions}
    response = CellResponse(Engine(book), cells, {"objective": output})
    inputs = {name: np.full(rows, book.saved(cell)) for name, cell in cells.items()}
    return lambda: response.observe(inputs, Draws.run(1, 0, rows))["objective"], rows


def by_hand(book, name):
    cell = cache(lambda address: book.saved(book.resolve_cell(f"M!{address}")))
    model, rows = getattr(engine_by_hand, name), ROWS_BY_HAND[name]
    return lambda: model(cell, Draws.run(1, 0, rows)), rows


def main(folder):
    # First, since a child's peak starts from its parent's.
    command = [sys.executable, "-c", A_MILLION, str(folder / "newsvendor.xlsx")]
    megabytes = float(subprocess.run(command, capture_output=True, check=True).stdout)
    met = megabytes < MOST_MEGABYTES
    small = "".join(f" {rows:,} at a time |" for rows in SMALL_REQUESTS)
    print(f"| model | IronCalc | xlsimopt | ratio | by hand |{small}")
    for name, (decisions, response, rows, least) in MODELS.items():
        path = folder / f"{name}.xlsx"
        book = read_book(path)
        output = book.resolve_cell(response)
        large, *others = (ours(book, decisions, output, n) for n in (rows, *SMALL_REQUESTS))
        hand = by_hand(book, name)
        np.testing.assert_allclose(hand[0](), large[0]()[: hand[1]], 1e-9, 1e-9)
        found = rates([peer(path, output), large, hand, *others])
        ratio, medians = np.median(found[1] / found[0]), np.median(found, axis=1)
        figures = (*medians[:2], ratio, *medians[2:])
        print(f"| {name} | " + " | ".join(f"{figure:,.0f}" for figure in figures) + " |")
        met &= ratio >= least
    print(f"A million newsvendor replications: {megabytes:.0f} MB at the peak.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else SHARED / "benchmarks"))
