"""Every formula that compiles, against the value that Excel saved for it."""

from collections import Counter

import numpy as np
import pytest

from tests.books import make_book
from xlsimopt._core.streams import Draws
from xlsimopt._formula.audit import Audit, Verdict, agree, formula_cells
from xlsimopt._formula.compiling.compiler import Compiler
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.graph.graph import Subgraph
from xlsimopt._formula.kernels.kernel import watching_for_errors
from xlsimopt._formula.program import Program
from xlsimopt._formula.refusal import Refused, Unsupported
from xlsimopt._formula.running.numpy_backend import NumpyBackend
from xlsimopt._workbook.reading.book import read_book

# The least that must agree, so that refusing a formula is no way to pass, and the most that may
# differ for a known reason.
MODELS = {
    "coins-cards": (343, 0),
    "hotel-overbooking": (1391, 0),
    "lp-samples": (36, 0),
    "random-walks": (309, 0),
    "retirement-salary": (717, 0),
    "salmonella-risk": (796, 60),
    "turkey-legs": (2667, 0),
    "two-server-queue": (218, 0),
    "xlrisk-portfolio": (8308, 0),
}
SEMANTICS = {
    "semantics-all-functions": (8100, 7),
    "semantics-arithmetic": (49, 0),
    "semantics-binom": (264, 0),
    "semantics-circular": (6, 0),
    "semantics-countif": (531, 0),
    "semantics-defined-names": (22, 0),
    "semantics-hvlookup": (103, 0),
    "semantics-irr": (104, 28),
    "semantics-logical": (576, 0),
    "semantics-lookup": (528, 0),
    "semantics-norm-dist": (252, 0),
    "semantics-percentile": (68, 0),
    "semantics-round": (137, 0),
    "semantics-simple-functions": (199, 0),
}


def audited(shared, name):
    book = read_book(shared / "workbooks" / f"{name}.xlsx")
    findings = Audit(Engine(book)).findings(formula_cells(book))
    counts = Counter(finding.verdict for finding in findings)
    least, most = (MODELS | SEMANTICS)[name]
    assert [finding for finding in findings if finding.verdict is Verdict.DIFFERS] == []
    assert counts[Verdict.AGREES] >= least
    assert counts[Verdict.EXPLAINED] <= most
    return book, findings


def test_the_models_compile_and_agree(shared):
    verdicts = [finding.verdict for name in MODELS for finding in audited(shared, name)[1]]
    assert verdicts.count(Verdict.REFUSED) < 0.01 * len(verdicts)


@pytest.mark.parametrize("name", SEMANTICS)
def test_formulas_give_what_excel_saved_folded_and_in_a_batch(shared, name):
    book, findings = audited(shared, name)
    agreeing = {finding.cell for finding in findings if finding.verdict is Verdict.AGREES}
    batched = dict(in_a_batch(book, sorted(agreeing)))
    assert len(batched) > 0.8 * len(agreeing)
    wrong = {
        str(cell): ours
        for cell, ours in batched.items()
        if not agree(ours, book.saved(cell)) and str(ours) != "#CALC!"
    }
    assert wrong == {}


def test_without_saved_values_only_the_formulas_that_draw_are_random():
    book = make_book({"A1": "=A2*2", "A2": "=RAND()", "A3": "=A2+RAND()", "A4": "=A3"})
    verdicts = [finding.verdict for finding in Audit(Engine(book)).findings(formula_cells(book))]
    assert verdicts == [Verdict.UNSAVED, Verdict.RANDOM, Verdict.RANDOM, Verdict.UNSAVED]


def in_a_batch(book, cells):
    """The formulas' values, with their precedents as inputs of two rows, not as constants."""
    engine = Engine(book)
    used = {cell for sheet in book.sheets for cell in book.used_cells(sheet)}
    inputs = {cell for cell in used if book.saved(cell) is not None}
    compiler, nodes = Compiler(book, engine.parser, inputs, {}, engine.now), {}
    with compiler.texts.in_use(), watching_for_errors():
        for cell in used - inputs:
            compiler.cells.store(cell, compiler.graph.constant(None))
        for cell in cells:
            try:
                nodes[cell] = compiler.formula_nodes(cell)[cell]
            except Unsupported:
                continue
    waiting = [list(nodes)[start : start + 100] for start in range(0, len(nodes), 100)]
    while waiting:
        some = waiting.pop()
        subgraph = Subgraph(compiler.graph, [nodes[cell] for cell in some])
        program = Program(compiler, some, subgraph, NumpyBackend(subgraph))
        needed = set().union(*{dependence.inputs for dependence in program.dependences})
        rows = {cell: np.array([book.saved(cell)] * 2) for cell in needed}
        try:
            columns = program.run(rows, Draws.run(0, 0, 2))
        except Refused:
            step = 10 if len(some) > 10 else 1
            waiting += [some[k : k + step] for k in range(0, len(some), step) if len(some) > 1]
        else:
            yield from zip(some, (column.item(1) for column in columns), strict=True)
