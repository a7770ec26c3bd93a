"""CPU time and memory to read and compile large workbooks, beside openpyxl's time to load them.

python -m tests.benchmarks.engine_load
"""

import gc
import random
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import openpyxl

from xlsimopt._core.streams import Draws
from xlsimopt._formula.engine import Engine
from xlsimopt._workbook.reading.book import read_book

MOST_TIMES_OPENPYXL = 3
MOST_GROWTH = 13

# A formula for each column, in row r under row p. Every formula feeds the output.
MODELS = {
    "queue": [
        "=-LN(RAND())/$K$1",
        "=B{p}+A{r}",
        "=MAX(B{r},E{p})",
        "=MAX(0.1,NORM.INV(RAND(),$K$2,0.2))",
        "=C{r}+D{r}",
        "=C{r}-B{r}",
        "=IF(F{r}>$K$3,1,0)",
        "=H{p}+F{r}*2+G{r}*10",
    ],
    "stock": [
        "=VLOOKUP(RAND(),$L$1:$M$3,2)",
        "=D{p}+E{p}",
        "=MIN(A{r},B{r})",
        "=B{r}-C{r}",
        "=IF(D{r}<$K$1,$K$3-D{r},0)",
        "=ROUND(C{r}*$K$2,2)",
        "=SUM(C{r}:E{r})*0.1",
        "=H{p}+F{r}-G{r}",
    ],
}
CONSTANTS = {"K1": 1, "K2": 0.8, "K3": 5, "L1": 0, "L2": 0.3, "L3": 0.8, "M1": 1, "M2": 2, "M3": 4}
FORMS = [
    *("{}+{}", "{}-{}", "{}*{}", "({}+{})/2", "MAX({},{})", "MIN({},{})", "IF({}>{},{},0)"),
    *("ROUND({},2)", "SUM(RANGE)", "{}*RAND()"),
]


def unlike(row, generator):
    """A row of random formulas on the rows above it, so that hardly any is a copy of another."""

    def cell():
        return f"{generator.choice('ABCDEFG')}{generator.randint(max(1, row - 9), row - 1)}"

    def part(depth):
        if not depth:
            return cell() if generator.random() < 0.7 else f"{generator.random() * 9:.2f}"
        form = generator.choice(FORMS).replace("RANGE", f"A{max(1, row - 3)}:C{row - 1}")
        return form.format(*(part(generator.randrange(depth)) for _ in range(3)))

    total = f"=H{row - 1}+SUM(A{row}:G{row})*{generator.random():.5f}"
    return [*(f"={cell()}/2+({part(2)})/99" for _ in range(7)), total]


def filled(columns, row, generator):
    return [formula.format(r=row, p=row - 1) for formula in columns]


def write(path, make_row, formulas):
    workbook = openpyxl.Workbook()
    sheet, last = workbook.active, formulas // 8 + 1
    sheet.append(["=RAND()"] * 8)
    generator = random.Random(1)
    for row in range(2, last + 1):
        sheet.append(make_row(row, generator))
    for cell, value in CONSTANTS.items():
        sheet[cell] = value
    workbook.save(path)
    return f"H{last}"


def compiled(path, output):
    book = read_book(path)
    return Engine(book).compile([book.resolve_cell(output)])


def seconds(work):
    gc.collect()
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def measure(path, output):
    """The least of three tries each, in turn, and then the first run and the peak of memory."""
    peer = ours = float("inf")
    for _ in range(3):
        peer = min(peer, seconds(lambda: openpyxl.load_workbook(path))[0])
        ours = min(ours, seconds(lambda: compiled(path, output))[0])
    tracemalloc.start()
    program = compiled(path, output)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peer, ours, seconds(lambda: program.run({}, Draws.run(1, 0, 10)))[0], megabytes


def main():
    met = True
    print("| model | formulas | openpyxl, s | xlsimopt, s | ratio | first run, s | MB |")
    with TemporaryDirectory() as folder:
        rows = {name: partial(filled, columns) for name, columns in MODELS.items()}
        for name, make_row in (rows | {"unlike": unlike}).items():
            costs = []
            for formulas in (8_000, 80_000):
                path = Path(folder, f"{name}.xlsx")
                peer, ours, first, megabytes = measure(path, write(path, make_row, formulas))
                costs.append((ours, megabytes))
                figures = f"{peer:.2f} | {ours:.2f} | {ours / peer:.1f} | {first:.2f}"
                print(f"| {name} | {formulas:,} | {figures} | {megabytes:.0f} |")
            met &= ours < MOST_TIMES_OPENPYXL * peer
            met &= all(large < MOST_GROWTH * small for small, large in zip(*costs, strict=True))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
