import numpy as np
import openpyxl
import pytest
from scipy import stats

from tests.benchmarks.risk import DEMAND, mean_profit
from tests.workbook.books import audit, rows_of
from xlsimopt._frontends.cli import main
from xlsimopt._simulation.responses.cells import CellResponse
from xlsimopt._tasks.risk.profile import histogram_table
from xlsimopt._tasks.risk.tornado import tornado_table

STUDY = {"vary": "B1=60:140:10", "maximize": "B3", "budget": 100_000, "seed": 1}


def test_the_winner_stands_beside_the_present_decision(model):
    found = model().optimize("equal", **STUDY)
    risk, order = found.tables["risk"].set_index("statistic"), found.best["B1"]
    assert risk["estimate"]["Mean"] == pytest.approx(found.estimate)
    assert risk["present_estimate"]["Mean"] == pytest.approx(
        mean_profit(order) - found.improvement.estimate, rel=0.04
    )
    assert risk["present_estimate"]["Mean"] == pytest.approx(mean_profit(110), rel=0.04)
    loss = risk.loc["Chance of a loss (below 0)", ["estimate", "present_estimate"]]
    assert loss.tolist() == pytest.approx(DEMAND.cdf([0.6 * order, 66]), abs=0.012)
    bars = found.tables["histogram"]
    below = bars["share"][bars["end"] <= 0].sum()
    assert below == pytest.approx(loss["estimate"]) and bars["share"].sum() == pytest.approx(1)


def test_a_costly_model_is_run_no_more_for_its_profile(model, monkeypatch):
    cheap = model().optimize("equal", **STUDY | {"budget": 4000})
    observe, rows = CellResponse.observe, []
    monkeypatch.setattr(CellResponse, "cheap", False)
    monkeypatch.setattr(CellResponse, "observe", lambda *a: rows.append(len(a[2])) or observe(*a))
    costly = model().optimize("equal", **STUDY | {"budget": 4000})
    assert sum(rows) == costly.replications
    for name in ("risk", "histogram", "tornado"):
        assert costly.tables[name].equals(cheap.tables[name])


def test_the_tornado_has_the_inputs_that_matter(model):
    cells = {f"D{row}": "=NORM.S.INV(RAND())" for row in range(1, 31)}
    cells |= {"E1": '=IF(RAND()<0.02,"storm","calm")', "C2": "Price"}
    cells["E2"] = '=D1-3*D2+SUM(D3:D30)/1000-20*(E1="storm")'
    tornado = model(cells).profile("E2", replications=40_000, seed=1)["tornado"]
    tenth = stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1
    assert tornado["cell"].tolist() == ["M!E1", "M!D2", "M!D1"]
    assert (tornado["input"][1], tornado["low_input"][0]) == ("Price", "storm")
    changes = tornado[["change_when_low", "change_when_high"]].to_numpy()
    expected = [[-19.6, 0.4], [3 * tenth, -3 * tenth], [-tenth, tenth]]
    assert changes == pytest.approx(np.array(expected), abs=0.3)


def test_a_few_huge_outcomes_put_no_idle_input_in_the_tornado():
    rng, wrong = np.random.default_rng(0), 0
    for _ in range(20):
        inputs = dict(enumerate(rng.normal(size=(30, 1000))))
        wrong += len(tornado_table(1.0 * (rng.random(1000) < 0.003), inputs))
    assert not wrong


def test_an_event_that_never_showed_is_not_ruled_out(model):
    rare = model({"D1": "=IF(RAND()<0.000001,500,0)"})
    risk = rare.profile("prob(D1>0)", replications=1000, seed=1)["risk"]
    assert risk["high"][0] == pytest.approx(stats.binomtest(0, 1000).proportion_ci().high)
    assert "too rare to have shown" in risk.attrs["notes"][0]


def test_outcomes_in_steps_fill_the_bars_evenly():
    assert np.ptp(histogram_table(np.arange(0, 3000, 7.0), None)["share"][1:-2]) == 0
    assert histogram_table(np.array([1.0, 1, 5, 1]), None)["share"].tolist() == [0.75, 0.25]


def test_simulate_writes_charts(book, tmp_path):
    path, out = book({"A3": "=Profit", "A2": "'=x"}), tmp_path / "out.xlsx"
    outputs = ["--output", "B1:B3", "--output", "p10(B3)"]
    assert main(["simulate", str(path), *outputs, "--out", str(out), "--seed", "1"]) == 0
    charts = {sheet.title: len(sheet._charts) for sheet in openpyxl.load_workbook(out)}
    assert charts == {"M": 0, "Simulation": 0, "Simulated risk": 2, "Simulated risk 2": 2}
    median = next(row for row in rows_of(out, "Simulated risk") if row[0] == "Median")
    assert median[2] < 100 < median[3] and audit(out) == audit(path)


@pytest.mark.parametrize("aim", ["prob(B3<0)", "sd(B3)"])
def test_keeping_a_risk_low_does_not_make_a_profit_a_cost(model, aim):
    found = model().optimize("equal", vary="B1=100,120", minimize=aim, budget=20_000, seed=1)
    risk = found.tables["risk"].set_index("statistic")["estimate"]
    assert risk["Chance of a loss (below 0)"] == pytest.approx(DEMAND.cdf(60), abs=0.02)
    assert risk["95% CVaR: the lowest 5%"] < 0
