"""Statistics, exact constraints and orderings, from a workbook."""

import json
import re
from itertools import permutations

import numpy as np
import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName

from tests.benchmarks.risk import DEMAND, Portfolio, mean_profit, newsvendors, truths
from tests.workbook.books import audit, rows_of
from xlsimopt import XlsimoptError, load_model
from xlsimopt._frontends.cli import main
from xlsimopt._report.render.records import dialog_text
from xlsimopt._simulation.responses.cells import CellResponse
from xlsimopt._study.typed.from_flags import study_from_flags
from xlsimopt._tasks.run import prepare, run

VARY = [["Variables"], ["Cell", "Low", "High"], ["M!B1", 0, 300]]
GOAL = [["Objective"], ["Goal", "Cell"], ["max", "M!B3"]]
PAIR = {
    "D1": 1,
    "D2": 2,
    "D3": "=0-(D1-7)^2-(D2-3)^2+RAND()",
    "D4": "=D1+D2",
    "D5": 1,
    "D6": "=D5*D1",
}
SMALL = {"vary": "D1:D2=0:9:1", "maximize": "D3", "budget": 5000, "seed": 1}


def test_the_newsvendors_of_a_percentile_and_of_a_chance(model):
    percentile, chance, shown = newsvendors(model(), 1, budget=1_000_000)
    assert abs(percentile) < 0.02 and -0.02 < chance <= 0 and shown


def test_the_portfolio_template():
    short, error, holds, shown = Portfolio().solve(seed=1, budget=600_000)
    assert short < 0.025 and error < 1e-9 and holds and shown


def test_no_report_calls_a_statistic_a_mean(book, capsys):
    study = [
        *[["Objective"], ["Goal", "Cell", "Statistic"], ["max", "=M!B3", "P10"]],
        *[["Constraints"], ["Cell", "Relation", "Limit"], ["prob(M!B3<M!A1)", "<=", "5%"]],
        *VARY,
    ]
    path = book({"A3": "Profit", "A1": 0}, study)
    assert main(["run", str(path), "--budget", "50000", "--seed", "1"]) == 0
    printed, out = capsys.readouterr().out, path.with_suffix(".results.xlsx")
    assert "\n10th percentile of Profit: 2" in printed
    assert "Chance that Profit < 0 is at most 5%: met, at " in printed
    for sheet in ("Selection", "Progress"):
        assert not re.search(r"\bmean\b", str(rows_of(out, sheet)), re.IGNORECASE)
    assert audit(out) == audit(path)


def test_simulate_gives_statistics(book, capsys):
    outputs = [word for name in truths() for word in ("--output", name)]
    assert main(["simulate", str(book()), *outputs, "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for name, truth in truths().items():
        low, high = found["outputs"][name]["interval"]
        assert (low + high) / 2 == pytest.approx(truth, abs=high - low)
    assert "cvar95(B3) is of the lowest values" in found["notes"][0]


def test_the_study_says_which_tail_is_worst(model):
    cost = model({"C1": "=-B3"}, [*GOAL[:2], ["min", "M!C1"]])
    first = cost.profile("cvar95(M!C1)", seed=1, sampler="sobol")["risk"].iloc[0]
    assert first["estimate"] == pytest.approx(-truths()["cvar95(B3)"], rel=0.01)


@pytest.mark.parametrize(
    ("constraint", "allowed"),
    [
        ("D4=6", lambda a, b: a + b == 6),
        ("D4<6", lambda a, b: a + b < 6),
        ("D1<D2", lambda a, b: a < b),
        ("D2>=D6", lambda a, b: b >= a),
    ],
)
def test_a_rule_holds_in_every_design_simulated(model, monkeypatch, constraint, allowed):
    observe, seen = CellResponse.observe, []

    def watched(self, inputs, draws):
        outputs = observe(self, inputs, draws)
        if "objective" in outputs and inputs:
            seen.append(allowed(inputs["D1"], inputs["D2"]).all())
        return outputs

    monkeypatch.setattr(CellResponse, "observe", watched)
    a, b = model(PAIR).optimize(subject_to=constraint, **SMALL).best.values()
    grid = [(a, b) for a in range(10) for b in range(10) if allowed(a, b)]
    assert (a - 7) ** 2 + (b - 3) ** 2 == min((a - 7) ** 2 + (b - 3) ** 2 for a, b in grid)
    assert seen and all(seen)


def test_a_rule_holds_in_every_scenario(model):
    study = [["Scenarios"], ["Name", "M!D5"], ["cheap", 1], ["dear", 3]]
    study += [["Constraints"], ["Cell", "Relation", "Limit"], ["M!D6", "<=", "=M!D2+9"]]
    found = model(PAIR, study).optimize(**SMALL)
    assert list(found.best.values()) == [4, 3]
    assert found.tables["constraints"]["estimate"].tolist() == [-8, 0]


def test_a_constraint_on_a_drawn_input_is_no_rule(book):
    study = [*GOAL, *VARY, ["Scenarios"], ["M!D5"], ["normal(1; 0.1)"]]
    study += [["Constraints"], ["Cell", "Relation", "Limit"], ["M!D6", "<=", 90]]
    (constraint,) = prepare(book({"D5": 1, "D6": "=D5*B1"}, study)).problem.constraints
    assert constraint.rule is None


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["D4>=12", "D4<=11"], "No design meets D4 >= 12 and D4 <= 11"),
        (["D3=0"], "M!D3 is random.*Use <= or >="),
        (["D3<=D1"], "difference"),
        (["D4<=D3"], "depends on"),
        (["prob(D3<0)<=5"], "from 0 to 1"),
        (["p(D3)<=5"], "not a statistic"),
    ],
)
def test_a_bad_constraint_is_named(model, constraints, message):
    with pytest.raises(XlsimoptError, match=message):
        model(PAIR).optimize(subject_to=constraints, **SMALL)


def test_an_ordering_of_what_the_cells_hold(model):
    hours = dict(zip("cadbe", (5, 2, 9, 1, 4), strict=True))
    cells = {"F1:F5": list(hours), "G1:G5": list(hours.values()), "D1:D5": list(hours)}
    cells |= {f"E{row}": f"={6 - row}*VLOOKUP(D{row},F1:G5,2,0)" for row in range(1, 6)}
    found = model(cells | {"E6": "=SUM(E1:E5)+RAND()"}).optimize(
        vary="D1:D5=ordering()", minimize="E6", budget=10_000, seed=1
    )
    best = min(permutations(hours), key=lambda jobs: np.cumsum([hours[j] for j in jobs]).sum())
    assert tuple(found.best.values()) == best


def test_the_frontier_follows_the_closed_form(model, tmp_path):
    found = model().optimize(
        vary="B1=0:200",
        maximize="B3",
        subject_to="cvar95(B3)>=50",
        sweep="B3=-50:100:50",
        budget=300_000,
        seed=1,
        sampler="sobol",
        out=tmp_path / "out.xlsx",
    )
    frontier = found.tables["frontier"]
    assert frontier["limit"].tolist() == [-50, 0, 50, 100]
    orders = (10 * DEMAND.expect(ub=DEMAND.ppf(0.05), conditional=True) - frontier["limit"]) / 6
    assert frontier["estimate"].tolist() == pytest.approx(mean_profit(orders), rel=0.03)
    assert frontier["B1"][2] == found.best["B1"] and 250_000 < found.replications <= 300_000
    assert audit(tmp_path / "out.xlsx") == audit(tmp_path / "book.xlsx")


def test_an_impossible_point_costs_the_frontier_no_other(model):
    study = [["Constraints"], ["Cell", "Relation", "Limit", "Sweep"]]
    found = model(PAIR, [*study, ["M!D4", "<=", 6, "from -2 to 10"]]).optimize(**SMALL)
    assert found.tables["frontier"]["constraints"].tolist() == ["no answer", *["met"] * 6]
    assert found.tables["frontier"]["reached"].tolist()[1:] == [0, 2, 4, 6, 8, 10]


def test_solvers_all_different_and_equality(book):
    cells = {"D1:D4": [1, 1, 1, 1], "E1:E2": [0, 0], "E3": "=E1+E2"}
    cells["E4"] = "=SUMPRODUCT(D1:D4,{3;1;4;2})-(E1-0.9)^2-(E2-0.5)^2+RAND()/100"
    solver = {"adj": "M!$D$1:$D$4,M!$E$1:$E$2", "opt": "M!$E$4", "typ": 1, "neg": 1, "num": 4}
    rows = [("$D$1:$D$4", 6, '"AllDifferent"'), ("$E$3", 2, 1), ("$E$1:$E$2", 1, 1), ("$D$3", 1, 3)]
    for number, (left, relation, right) in enumerate(rows, 1):
        solver |= {f"lhs{number}": f"M!{left}", f"rel{number}": relation, f"rhs{number}": right}
    workbook = openpyxl.load_workbook(path := book(cells))
    for name, text in solver.items():
        workbook["M"].defined_names.add(DefinedName(f"solver_{name}", attr_text=str(text)))
    workbook.save(path)
    *order, first, second = load_model(path).optimize(budget=4000, seed=1).best.values()
    assert order == [4, 1, 3, 2] and first + second == pytest.approx(1, abs=1e-9)
    assert first == pytest.approx(0.7, abs=0.03)


def test_the_best_values_will_do_as_inputs_however_the_cells_were_spelt(model):
    shop = model({"B3": "=RAND()-(B1-7)^2"}, [["Settings"], ["Setting", "Value"], ["seed", 1]])
    best = shop.optimize(vary="B1=5:9:1", maximize="B3", budget=500).best
    assert shop.simulate("B3", best, seed=1)["B3"].between(0, 1).all()


def test_an_unknown_statistic_is_told_the_known_ones(model):
    with pytest.raises(XlsimoptError, match=r"'median\(B3\)' is not a cell.*p50\(x\)"):
        model().optimize(vary="B1=5:9:1", maximize="median(B3)")


@pytest.mark.parametrize(
    ("limit", "advice"), [(5, "But they break a constraint."), (0, "Keep them unless")]
)
def test_present_values_that_break_a_constraint_are_not_advised(book, limit, advice):
    path = book({"B1": 1, "B2": "=B1+RAND()", "B3": "=B1+RAND()"})
    study = {"vary": ["B1=2,6,9"], "minimize": "B3", "subject_to": [f"B2>={limit}"]}
    report = run(path, study_from_flags(**study, settings={"budget": 1000, "seed": 1}))
    assert advice in dialog_text(report)


def test_a_gain_in_a_chance_is_at_most_one(model):
    shop = model({"B1": 0, "B3": "=B1+RAND()"})
    result = shop.optimize(vary="B1=0,1.5,5", maximize="prob(B3>2)", budget=500, seed=1)
    low, high = result.improvement.interval
    assert 0.5 < low < high == 1


def test_an_ordering_and_the_present_values_are_of_what_formulas_give(model, tmp_path):
    cells = {"D1:D3": ["=5*2", "=D1+10", "idle"], "E1": "=N(D1)+2*N(D2)+3*N(D3)"}
    out = tmp_path / "out.xlsx"
    found = model(cells).optimize(vary="D1:D3=ordering()", minimize="E1", seed=1, out=out)
    assert list(found.best.values()) == [20, 10, "idle"]
    sheet = openpyxl.load_workbook(out)["Selection"]
    assert [sheet.cell(row, 4).value for row in (5, 6, 7)] == [10, 20, "idle"]


def test_a_chance_counts_the_outcomes_that_equal_a_computed_level(model):
    capped = model({"D1": "=100+1/23", "D2": "=MIN(B2,D1)+0*B1"})
    found = capped.optimize("equal", vary="B1=1,2", maximize="prob(D2=D1)", budget=20_000, seed=1)
    assert found.estimate == pytest.approx(0.5, abs=0.05)
    with pytest.raises(XlsimoptError, match="M!D1 changes during the run"):
        capped.profile("prob(D2<D1)", inputs={"D1": 50})


def test_a_spread_that_happened_not_to_show_is_not_proved_to_be_none(model):
    rare = model({"D1": "=B1+1000*(RAND()<0.0002)", "D2": "=2*B1"})
    found = rare.optimize(
        vary="B1=1,2", minimize="B3", subject_to="sd(D1)<=2", confirm=50, budget=50_000, seed=1
    )
    (limited,) = found.constraints
    assert limited.estimate == 0 and limited.interval[1] > 1000 * 0.0002**0.5
    assert not found.feasible
    for cell, most in (("D1", np.inf), ("D2", 0)):
        first = rare.profile(f"sd({cell})", replications=50, seed=1)["risk"].iloc[0]
        assert (first["low"], first["high"]) == (0, most)


def test_simulate_shows_dates_and_times_as_such(book, capsys):
    path = book({"D1": "=DATE(2030,1,1)+10*(RAND()<0.5)", "D2": "=1/24"})
    workbook = openpyxl.load_workbook(path)
    workbook["M"]["D1"].number_format, workbook["M"]["D2"].number_format = "d mmm yy", "h:mm"
    workbook.save(path)
    main(["simulate", str(path), "--output", "D1:D2", "--output", "p90(D1)", "--seed", "1"])
    shown = capsys.readouterr().out
    assert re.search(r"D1 +2030-01-0[56] .* 5\.0+ days +2030-01-01 .* 2030-01-11", shown)
    assert re.search(r"D2 +1:00:00 ", shown) and re.search(r"p90\(D1\) +2030-01-11 ", shown)


@pytest.mark.parametrize(("held", "values"), [("1", '"1","2"'), (True, "TRUE,FALSE")])
def test_numbers_for_a_cell_that_holds_their_lookalike_get_a_warning(model, held, values):
    switch = model({"D1": held, "D2": '=OR(D1="2",D1=FALSE)+RAND()'})
    study = {"maximize": "D2", "budget": 400, "seed": 1}
    with pytest.warns(UserWarning, match="puts numbers in M!D1"):
        switch.optimize(vary="D1=0,2", **study)
    found = switch.optimize(vary=f"D1={values}", **study)
    assert found.estimate > 1 and "puts numbers" not in " ".join(found.notes)


@pytest.mark.parametrize("held", [None, "to do", 100])
def test_present_values_that_are_no_decision_are_not_advised(book, held, capsys):
    path = book({"B1": held, "B3": "=10*MIN(B1,B2)-6*SUM(B1)"})
    flags = "--vary B1=20:40:20 --maximize B3 --budget 1000 --seed 1"
    main(["run", str(path), *flags.split()])
    assert "But M!B1 holds no number within its bounds" in " ".join(capsys.readouterr().out.split())


def test_a_percentile_on_an_atom_is_shown_to_meet_its_limit(model):
    """A loss has a chance of B1, so the 12th percentile is 0 up to there."""
    found = model({"D1": "=-100*(RAND()<B1)", "D2": "=B1+RAND()/100"}).optimize(
        vary="B1=5%,10%,15%", maximize="D2", subject_to="p12(D1)>=-1", budget=50_000, seed=1
    )
    assert found.best == {"B1": 0.1} and found.feasible
