"""Random cells: their distributions, and that nothing but the seed and the site fixes a draw."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import xlsimopt
from tests.books import make_book
from tests.formula.generate import CELLS, formulas
from tests.formula.running import run
from xlsimopt._core.streams import Draws, key_of
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine


def uniforms(*site, rows=500):
    return Draws.run(1, 0, rows).uniforms(np.array(key_of(*site), np.uint64))


@pytest.mark.parametrize(
    ("formula", "distribution"),
    [
        ("NORM.INV(RAND(),5,2)", stats.norm(5, 2)),
        ("LOGINV(RAND(),1,0.5)", stats.lognorm(0.5, scale=np.e)),
        ("GAMMAINV(RAND(),2,3)", stats.gamma(2, scale=3)),
        ("BETAINV(RAND(),2,5,1,4)", stats.beta(2, 5, 1, 3)),
        ("T.INV(RAND(),4)", stats.t(4)),
        ("CHIINV(1-RAND(),3)", stats.chi2(3)),
        ("FINV(1-RAND(),3,7)", stats.f(3, 7)),
        ("BINOM.INV(104,0.95,RAND())", stats.binom(104, 0.95)),
        ("BINOM.INV(1000000,0.000002,RAND())", stats.binom(1_000_000, 2e-6)),
        ("RANDBETWEEN(-2,3)", stats.randint(-2, 4)),
        ("LOOKUP(RAND(),{0,0.25,0.75},{0,1,2})", stats.binom(2, 0.5)),
    ],
)
def test_a_draw_is_the_inverse_transform_of_its_sites_uniform(formula, distribution):
    (values,) = run({"B7": f"={formula}"}, ["B7"], rows=500)
    np.testing.assert_allclose(values, distribution.ppf(uniforms("M", 7, 2, 0)), rtol=1e-8)


def test_a_binomial_whose_parameters_vary_by_row():
    trials, chances = np.arange(500), np.linspace(0.001, 0.999, 500)
    (values,) = run({"B7": "=BINOM.INV(A1,A2,RAND())"}, ["B7"], {"A1": trials, "A2": chances})
    assert values == stats.binom.ppf(uniforms("M", 7, 2, 0), trials, chances).tolist()


def test_a_site_keeps_its_stream_when_an_earlier_one_is_folded_away():
    cells = {"A1": False, "B1": "=IF(A1,RAND(),RAND())"}
    second = [uniforms("M", 1, 2, 1).tolist()]
    assert run(cells, ["B1"], rows=500) == second == run(cells, ["B1"], {"A1": [False] * 500})


def test_every_site_is_independent_but_a_cell_is_drawn_once():
    cells = {"A1": "=RAND()", "A2": "=RAND()-RAND()", "A3": "=Noise-Noise", "A4": "=Noise"}
    cells |= {"B1:B2": "{=RAND()}", "C1:C2": "{=A1}", "D1": "{=SUM(RANDBETWEEN({0,0},1)*{1,-1})}"}
    outputs = ["A1", "A2", "A3", "A4", "B1", "B2", "D1", "C2"]
    *columns, copy = run(cells, outputs, rows=20_000, names={"Noise": "RAND()"})
    assert copy == columns[0]
    assert np.abs(np.corrcoef(columns) - np.eye(7)).max() < 0.03
    np.testing.assert_allclose(np.var(columns, axis=1) * 12, [1, 2, 2, 1, 1, 1, 6], rtol=0.05)


def test_no_batch_size_changes_a_bit():
    cells = {"B1": 0, "H1": 1.3}
    for row in range(2, 62):
        cells[f"A{row}"] = "=-LN(RAND())/$H$1+RAND()^2+SIN(RAND())"
        cells[f"B{row}"] = f"=MAX(0,B{row - 1}+A{row}-EXP(RAND()))"
        cells[f"C{row}"] = f'=IF(B{row}>1,B{row},"")'
    summaries = [
        *("SUM(B:B)", "STDEV(A:A)", "AVERAGE(C:C)", "PERCENTILE(B:B,0.9)", "CORREL(A:A,B:B)"),
        *("SKEW(A:A)", "SUMPRODUCT(A:A,B:B)", 'SUMIF(A:A,">1",B:B)', "PRODUCT(A:A)"),
        *("MATCH(1,A:A)", "RANK(A2,A:A)", "NPV(A2,B:B)", "RATE(10,-A2,5)"),
        "BINOM.INV(3000*A2,0.3,RAND())",
    ]
    cells |= {f"F{row}": f"={formula}" for row, formula in enumerate(summaries, 1)}
    outputs = [Cell("M", row, 6) for row in range(1, len(summaries) + 1)]
    program = Engine(make_book(cells)).compile(outputs, [Cell("M", 1, 8)])

    def part(start, stop):
        rates = {Cell("M", 1, 8): 1 + np.arange(start, stop) % 3 / 7}
        return [column.tolist() for column in program.run(rates, Draws.run(5, start, stop))]

    whole = part(0, 4200)
    for start, stop in [(0, 1), (1, 2), (77, 78), (3, 5), (9, 109), (200, 1200), (1000, 4000)]:
        assert part(start, stop) == [column[start:stop] for column in whole]


def test_a_chain_of_ten_thousand_cells_needs_no_recursion_and_little_memory():
    cells = {"A1": "=RAND()"} | {f"A{row}": f"=A{row - 1}*1" for row in range(2, 10_001)}
    program = Engine(make_book(cells)).compile([Cell("M", 10_000, 1)])
    for _ in range(2):
        program.run({}, Draws.run(1, 0, 5000))
    tracemalloc.start()
    (values,) = program.run({}, Draws.run(1, 0, 5000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values.tolist() == uniforms("M", 1, 1, 0, rows=5000).tolist()
    assert peak < 2_000_000


@pytest.mark.parametrize(
    ("name", "decision", "value", "output", "mean"),
    [
        ("hotel-overbooking", "Hotel!C8", 104, "Hotel!C15", 11_737.73),
        ("turkey-legs", "'TurkeyLegs - Complete'!C15", 107, "TurkeyLegs - Complete!H17", 718.23),
    ],
)
def test_public_models_have_their_exact_means(shared, name, decision, value, output, mean):
    model = xlsimopt.load_model(shared / "workbooks" / f"{name}.xlsx")
    profit = model.simulate([output], {decision: value}, replications=200_000, seed=1)[output]
    assert abs(profit.mean() - mean) < 3.5 * profit.sem()


def test_the_shortcuts_of_a_tape_that_runs_often_change_no_bit():
    sheet = {f"H{row}": f for row, f in enumerate(formulas(6, 150), 10) if "C4" not in f}
    sheet |= {"G1": "=B1*3-0.1-0.2", "G2": "=-LN(RAND())/B1+MAX(0,B2-B1)", "G3": "=B1+0.2-B2"}
    sheet |= {"G4": "=SUM(B1,0.2,-B2)", "G5": "=NORM.INV(RAND(),B2,B1)", "G6": "=B1+B2"}
    book, cells = make_book(CELLS | sheet), [Cell("M", row, 2) for row in (1, 2, 5)]
    engine, draws, generator = Engine(book), Draws.run(1, 0, 6), np.random.default_rng(1)
    for name in sheet:
        program = engine.compile([book.resolve_cell(name)], cells)
        tape = program.backend.plan(6)[1]
        for pool in ([0.1, 0.3, 2], [0.1 + 0.2, -0.3, 0, 1]):
            inputs = {cell: generator.choice(pool, 6) for cell in cells}
            results = []
            for credit in (0, 9):
                tape._credit = credit
                results.append(repr(program.run(inputs, draws)[0].tolist()))
            assert results[0] == results[1], sheet[name]
