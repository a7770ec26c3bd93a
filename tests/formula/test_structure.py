"""`Program.structure` alone is enough to get the engine's numbers."""

import random
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.books import make_book
from tests.formula.generate import CELLS, formulas
from tests.formula.interpreter import as_number, interpret
from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import Cell
from xlsimopt._formula.audit import formula_cells
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.functions import FUNCTIONS
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.refusal import Refused
from xlsimopt._workbook.reading.book import read_book

TEMPLATES = sorted((Path(__file__).parents[2] / "workbook_templates").glob("*.xlsx"))
ROWS = 12
DRAWS = Draws.run(1, 0, ROWS)

# X1 and X2 are inputs from 0.5 to 5, and Y1:Y3 are draws.
DATA = {
    "A1:A5": [0, 1, 2, 2, 4],
    "B1:B5": [10, 30, 20, 50, 40],
    "C1:C5": ["a", "b", "A", None, "c"],
    "D1:D5": [0.1, 0.2, 0.3, 0.3, 0.1],
    "Z2": '=IF(X1>1,X1,"")',
    "Y1:Y5": ["=RAND()", "=RAND()*3", "=X1*RAND()", "none", "=X2"],
}
COMMON = """X1+X2 X1-X2 (X1-X2)*2 X1/X2 X1^X2 -X1 X1% X1>X2 X1<=2 3<>X1 (X1>2)=(X2>2) (X1>2)*X2
    IF(X1>X2,X1,0) IF(X1>2,X2)*2 IF(X1-2,"a",X2) IFS(X1>4,1,X1>2,X2) CHOOSE(X1,7,X2,9)
    SWITCH(INT(X1),1,5,2,X2,0) AND(X1>1,X2>1) OR(X1>4,Y1:Y2) NOT(X1>2) IFERROR(LN(X1-2),X2)
    IF(ISNUMBER(SQRT(X1-2)),1,2) MIN(X1,X2) MAX(Y1:Y3,A1:B5) ABS(X1-X2) SIGN(X1-2) SUM(X1,X2,-X1)
    SUM(A1:C5,Y1:Y3) AVERAGE(Y1:Y3) COUNT(Y1:Y3) STDEV(Y1:Y3) SUMSQ(Y1:Y3) PRODUCT(Y1:Y3)
    SUMPRODUCT(Y1:Y3,B1:B3) SUMPRODUCT((A1:A5>X1)*B1:B5) SUM(MMULT(A1:B3,Y1:Y2))
    NPV(0.1,Y1:Y3) NPV(X1/10,B1:B5) PMT(X1/100,10,X2) PV(0.05,X1,10) FV(X1/100,X2,10)
    SUMIF(C1:C3,"a",Y1:Y3) SUMIF(Y1:Y3,">0.5") SUMIF(A1:A5,"<"&X1,B1:B5) AVERAGEIF(Y1:Y3,">0.5")
    SUMIFS(Y1:Y3,C1:C3,"a",Y1:Y3,">="&X1/9) COUNTIF(Y1:Y3,"<1") COUNTIF(A1:A5,INT(X1))
    SUMIF(A1:A5,">0",Y1:Y5) SUMPRODUCT(Y1:Y5,D1:D5) SUMPRODUCT(Y1:Y5,Y2:Y6)
    COUNTIFS(Y1:Y3,">0.3",A1:A3,">0") EXP(X1) LN(X1) LOG(X1,2) LOG10(X1) SQRT(X1) POWER(X1-3,3)
    POWER(-X1,1/3) SIN(X1) COS(X1) INT(X1) ROUND(X1,1) ROUND(X1*99,X2-3) ROUNDUP(X1,0)
    ROUNDDOWN(X1,2) TRUNC(X1) CEILING(X1,0.5) FLOOR(X1,X2) MROUND(X1,0.3) CEILING.MATH(X1)
    MOD(X1,X2) QUOTIENT(X1,X2) VLOOKUP(X1,A1:B5,2) VLOOKUP(INT(X1),A1:B5,2,FALSE)
    VLOOKUP(X1,A1:C5,3) VLOOKUP(X1,A1:B5,X2) LOOKUP(X1,A1:A3,Y1:Y3) INDEX(B1:B5,X1)
    INDEX(A1:B5,X1+1,X2+1) MATCH(X1,A1:A5) MATCH(INT(X1),A1:A5,0) INDEX(B1:B5,MATCH(X1,A1:A5))
    XLOOKUP(INT(X1),A1:A5,B1:B5,0) XLOOKUP(X1,A1:A5,B1:B5,,-1) XMATCH(X1*10,B1:B5,1)
    RAND() RANDBETWEEN(1,X1+1) NORM.INV(RAND(),X1,X2-1) NORM.S.INV(RAND()) NORM.S.DIST(X1,TRUE)
    LOGNORM.INV(RAND(),X1,1) GAMMA.INV(RAND(),X1,2) BETA.INV(RAND(),X1,2,1,9) T.INV(RAND(),X1)
    CHISQ.INV(RAND(),3) BINOM.INV(X1*9,0.3,RAND()) SimOptNormal(X1,2) SimOptLognormal(X1,2)
    SimOptUniform(X1,4) SimOptTriangular(0,X1,6) SimOptPERT(0,X1,6) SimOptExponential(X1)
    SimOptPoisson(X1) SimOptDiscrete(B1:B5,D1:D5) SimOptResample(B1:B5) SimOptNormal(0,1,X1/5)
    RiskNormal(3,1,RiskTruncate(0,9),RiskShift(2)) RiskBernoulli(X1/5) RiskBinomial(9,X1/5)
    RiskNegBin(3,0.4) RiskHypergeo(4,5,12) RiskIntUniform(1,6) RiskGamma(X1,2) RiskWeibull(X1,2)
    RiskCumul(0,9,{1,4},{0.2,0.7}) RiskHistogrm(0,9,D1:D5) PsiLogistic(X1,2) CB.Pareto(1,X1)"""
OPAQUE = """MAX(Z2:Z3) MEDIAN(Y1:Y3) COUNTIF(Y1:Y5,">1") MAXIFS(Y1:Y3,Y1:Y3,">1")
    MATCH(X1,C1:C5,0) MATCH(X1,Y1:Y3) TAN(X1) COMBIN(9,X1) MONTH(X1) IRR(Y1:Y3)
    XNPV(0.1,Y1:Y3,B1:B3) RiskNormal(X1,1,RiskTruncate(0,9)) SORT(Y1:Y3)"""


def compiled(cells, outputs, inputs=()):
    book = make_book(cells)
    return Engine(book).compile(
        *([book.resolve_cell(a, "M") for a in x] for x in (outputs, inputs))
    )


def checked(program, inputs):
    """How many outputs could be interpreted. They all agree with the engine."""
    structure = program.structure
    expected = [[*map(as_number, column.tolist())] for column in program.run(inputs, DRAWS)]
    found = interpret(structure, inputs, DRAWS, dict(zip(structure.outputs, expected, strict=True)))
    for cell, ours, theirs in zip(program.outputs, found, expected, strict=True):
        if ours is not None and not np.allclose(ours, theirs, 1e-9, 1e-9, equal_nan=True):
            pytest.fail(f"{cell} {program.compiler.book.formula(cell)}: {ours} for {theirs}")
    return sum(ours is not None for ours in found)


def whole_workbook(path, decisions=()):
    """Every formula that compiles, and rows of values for the decisions or else for 100 numbers."""
    book, generator = read_book(path), np.random.default_rng(1)
    used = (cell for sheet in book.sheets for cell in book.used_cells(sheet))
    numbers = [c for c in used if type(book.saved(c)) is float and book.formula(c) is None]
    cells = [*map(book.resolve_cell, decisions)] or numbers[:100]
    inputs = {cell: book.saved(cell) * generator.choice([1, 1, 1, 0.9], ROWS) for cell in cells}
    engine, outputs = Engine(book), []
    compiler = engine.compile([], inputs).compiler
    for cell in formula_cells(book):
        try:
            compiler.output(cell)
        except Refused:
            continue
        outputs.append(cell)
    return engine.compile(outputs, inputs), inputs


@pytest.mark.parametrize("formula", COMMON.split())
def test_what_analysts_commonly_use_is_all_named(formula):
    program = compiled(DATA | {"Z1": f"={formula}"}, ["Z1"], ["X1", "X2"])
    generator = np.random.default_rng(1)
    inputs = {Cell("M", row, 24): generator.uniform(0.5, 5, ROWS) for row in (1, 2)}
    inputs[Cell("M", 1, 24)][:3] = 2, 0.3 / 0.1, 1
    assert not program.structure.opaque
    assert checked(program, inputs) == 1


@pytest.mark.parametrize("formula", OPAQUE.split())
def test_what_the_manual_calls_opaque_names_its_function(formula):
    structure = compiled(DATA | {"Z1": f"={formula}"}, ["Z1"], ["X1", "X2"]).structure
    assert {step.function for step in structure.opaque} == {formula.partition("(")[0].upper()}


@pytest.mark.parametrize("path", TEMPLATES, ids=lambda path: path.stem)
def test_the_templates(path):
    program, inputs = whole_workbook(path)
    assert checked(program, inputs) == len(program.outputs)


def test_the_benchmarks_are_named_but_for_a_percentile(shared, tmp_path):
    models = runpy.run_path(str(shared / "benchmarks" / "planning.py"))["write_all"](tmp_path)
    decisions = {path: ["M!B1"] for path in (shared / "benchmarks").glob("*.xlsx")}
    for path, cells in (decisions | {model.path: model.cells for model in models}).items():
        program, inputs = whole_workbook(path, cells)
        assert {step.function for step in program.structure.opaque} <= {"PERCENTILE"}
        assert checked(program, inputs) == len(program.outputs)


@pytest.mark.parametrize(
    "name", ["coins-cards", "lp-samples", "salmonella-risk", "two-server-queue"]
)
def test_public_models(shared, name):
    program, inputs = whole_workbook(shared / "workbooks" / f"{name}.xlsx")
    assert checked(program, inputs) > 0.6 * len(program.outputs)


def test_random_formulas():
    sheet = {f"H{row}": f for row, f in enumerate(formulas(7, 800), 10) if "C4" not in f}
    names = ["A2", "A3", "B1", "B2", "B5", "B6", "C1"]
    program, generator = compiled(CELLS | sheet, sheet, names), np.random.default_rng(2)
    pool = [0, 1, 2, 3, -3, 0.1 + 0.2, 2.5, 2.675, 7]
    inputs = {cell: generator.choice(pool, ROWS) for cell in sorted(program.structure.inputs)}
    assert checked(program, inputs) > 0.75 * len(sheet)


def test_every_function_is_named_truly_or_says_where_it_came_from():
    generator, pool = random.Random(3), [0, 1, 2, 3, 7, -2, 0.25, 0.9, 2.5, 40]
    cells = CELLS | {f"K{row}": f"=J{row}+0*SQRT(J{row})" for row in range(1, 7)}
    inputs = {Cell("M", r, 10): np.array(generator.choices(pool, k=ROWS)) for r in range(1, 7)}
    named = set()
    for name, function in sorted(FUNCTIONS.items()):
        counts = len(re.match(r"\w*", function.signature)[0]), len(function.signature)
        for count in range(1, 6) if function.add_in else range(counts[0], counts[1] + 1):
            letters = re.sub(r"\W", "", function.signature).ljust(count, "v")[:count]
            singles, ranges = ["J1", "J2", "K3", "K4", "0.5", "2"], ["A1:A6", "J1:J6", "K1:K6"]
            if function.family == "Conditional":
                singles = ["J1", "2", '">"&J2', '"<>1"']  # A criterion must be no error.
            given = [generator.choice(ranges if x in "ralAdD" else singles) for x in letters]
            try:
                sheet = cells | {"Z1": f"={name}({','.join(given)})"}
                program = compiled(sheet, ["Z1"], map(str, inputs))
                checked(program, inputs)
            except Refused:
                continue
            assert {step.function for step in program.structure.opaque} <= {name}
            named |= {name} if program.structure.steps and not program.structure.opaque else set()
    assert len(named) > 190


def test_operations_carry_their_cells_and_parameters():
    cells = DATA | {"E1": "=VLOOKUP(RAND()*5,A1:B5,2)", "E2": "=IF(E1>=X1,E1,0)", "E3": '=E2&"x"'}
    program = compiled(cells, ["E3"], ["X1", "X2"])
    structure = program.structure
    draw, _, lookup, compare, select, joined = structure.steps
    assert [step.op for step in (draw, lookup, select)] == [Op.DRAW, Op.LOOKUP, Op.SELECT]
    assert structure.draws == {draw.results[0]: program.sites[0].key}
    tables = [[structure.constants[x] for x in table[0]] for table in lookup.operands[1:]]
    assert tables == [DATA["A1:A5"], DATA["B1:B5"]]
    assert (compare.op, compare.variant, compare.cells) == (Op.COMPARE, ">=", (Cell("M", 2, 5),))
    assert structure.inputs == {Cell("M", 1, 24): compare.operands[1][0]}
    assert (structure.opaque, joined.function) == ([joined], "&")
    assert structure.outputs == (joined.results[0],)
    with pytest.raises(ValueError, match="read-only"):
        select.operands[0][0] = 0


def test_a_data_table_is_opaque():
    cells = {"A1": 1, "B2": "=A1*RAND()", "A3:A4": [1, 2], "B3:B4": "TABLE(,A1)", "C1": "=B3+B4"}
    (table,) = compiled(cells, ["C1"]).structure.opaque
    assert (table.function, len(table.results)) == ("TABLE", 2)


def stock_model(rows):
    cells = {"D1": "=X1*1", "F1": f"=AVERAGE(E2:E{rows + 1})"}
    for r in range(2, rows + 2):
        cells |= {f"A{r}": "=NORM.INV(RAND(),9,2)", f"B{r}": f"=D{r - 1}+IF(D{r - 1}<5,X$1,0)"}
        cells |= {
            f"C{r}": f"=MIN(A{r},B{r})",
            f"D{r}": f"=B{r}-C{r}",
            f"E{r}": f"=SUM(C{r}:D{r})*3",
        }
    return compiled(cells, ["F1"], ["X1"])


def test_a_filled_range_is_as_many_steps_however_long_and_a_recurrence_is_one_loop():
    short, long = stock_model(20), stock_model(2000)
    assert len(short.structure.steps) == len(long.structure.steps) < 20
    (loop,) = [loop for loop in long.structure.loops if loop[0].turns.any()]
    assert [step.op for step in loop] == [Op.COMPARE, Op.SELECT, Op.ADD, Op.MIN, Op.SUBTRACT]
    assert all(step.turns.tolist() == list(range(2000)) for step in loop)
    assert checked(long, {Cell("M", 1, 24): np.linspace(5, 30, ROWS)}) == 1


def test_paths_side_by_side_share_the_turns_of_one_loop():
    cells = {f"{c}{r}": f"={c}{r - 1}*EXP(RAND()-0.5)" for c in "ABCDEFGH" for r in range(2, 32)}
    program = compiled(cells | {"A1:H1": [1] * 8, "J1": "=MAX(A31:H31)"}, ["J1"])
    ((step,),) = [loop for loop in program.structure.loops if loop[0].turns.any()]
    assert np.bincount(step.turns).tolist() == [8] * 30
    assert checked(program, {}) == 1


def test_a_constant_output_has_no_steps():
    structure = compiled({"A1": "=1+2"}, ["A1"]).structure
    assert (structure.loops, structure.constants[structure.outputs[0]]) == ((), 3)
