"""How much of each model is named operations, how far it rolls up, and whether it reads true.

python -m tests.benchmarks.engine_structure

Every formula that compiles is an output. The inputs are a planning model's decisions, and otherwise
the workbook's first 100 numbers. A node is a draw or a kernel's result that is not constant.
"""

import runpy
import time
from collections import Counter
from tempfile import TemporaryDirectory

from tests.conftest import SHARED
from tests.formula.test_structure import TEMPLATES, checked, whole_workbook
from xlsimopt._formula.graph.nodes import Apply, Draw, Entry


def report(path, decisions=()):
    program, inputs = whole_workbook(path, decisions)
    start = time.process_time()
    structure = program.structure
    seconds = time.process_time() - start
    definitions = program.subgraph.graph.definitions
    nodes = sum(isinstance(definitions[n], Apply | Draw | Entry) for n in program.subgraph.sources)
    opaque = Counter()
    for step in structure.opaque:
        opaque[step.function] += len(step.results)
    commonest = ", ".join(f"{name} {count:,}" for name, count in opaque.most_common(4))
    print(
        f"| {path.stem} | {nodes:,} | {1 - opaque.total() / max(nodes, 1):.1%} "
        f"| {len(structure.steps):,} | {seconds:.2f} "
        f"| {checked(program, inputs):,} of {len(program.outputs):,} | {commonest} |"
    )


def main():
    print("| model | nodes | named | steps | to read, s | outputs interpreted | opaque |")
    with TemporaryDirectory() as folder:
        for model in runpy.run_path(str(SHARED / "benchmarks/planning.py"))["write_all"](folder):
            report(model.path, model.cells)
    for path in sorted(SHARED.glob("benchmarks/*.xlsx")):
        report(path, ["M!B1"])
    for path in [*TEMPLATES, *sorted(SHARED.glob("workbooks/*.xlsx"))]:
        if not path.name.startswith("semantics"):
            report(path)


if __name__ == "__main__":
    main()
