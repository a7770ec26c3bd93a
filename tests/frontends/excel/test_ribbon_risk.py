"""The ribbon's statistics and its Risk group, on a workbook that is open in LibreOffice."""

import numpy as np

from tests.frontends.excel.books import make
from tests.frontends.excel.user import chart_counts
from xlsimopt._tasks.run import prepare

CELLS = {
    "A1": "Order",
    "B1": 100,
    "B2": "=NORM.INV(RAND(),100,25)",
    "B3": "=8+4*RAND()",
    "A4": "Profit",
    "B4": "=B3*MIN(B1,B2)-6*B1+D1",
    "D1": 2,
    "D2": 1,
    "G1": 0,
    "H1:H2": [0.05, 0.08],
    **{f"F{row}": x for row, x in enumerate(np.random.default_rng(1).gamma(9, 11, 30).tolist(), 1)},
}


def test_a_study_of_risk_from_the_buttons(user, tmp_path):
    user.opens(make(tmp_path, CELLS))
    user.presses("variables", "M!$B$1")
    user.presses("ordering", "M!$D$1:$D$2")
    assert "not a statistic" in user.presses("objective Maximise best", "M!$B$4", fault=True)
    user.presses("objective Maximise p25", "M!$B$4")
    user.presses("constraint prob<G1 <= 5%", "M!$B$4")
    assert "-1 to 1" in user.presses("correlate 2", "M!$B$2:$B$3", fault=True)
    user.presses("correlate -0,4", "M!$B$2:$B$3")
    assert "gamma(" in user.presses("data F1:F30", "M!$B$2")
    user.presses("sweep 5%; 8%", "M!$B$4")
    user.presses("sweep M!H1:H2", "M!$B$4")
    user.presses("constraint = 2", "M!$D$1")
    user.presses("sampler sobol")
    # Ranges follow their cells, as single cells do.
    user.book.sheets["M"].range("1:1").insert("down")
    user.book.sheets["M"].name = "My model"
    plan = prepare(user.saves())
    assert [shown.cell[1:] for shown in plan.variables.values()] == [(2, 2), (2, 4), (3, 4)]
    assert (plan.objective.label, plan.sweep.limits) == ("25th percentile of Profit", (0.08,))
    assert [(c.relation, c.limit) for c in plan.problem.constraints] == [("<=", 0.05), ("==", 2)]
    assert (plan.randomness.sampling.scheme, len(plan.randomness.sampling.copulas)) == ("sobol", 1)

    study = user.book.sheets["SimOpt"]
    row = [key for key, *_ in study.used_range.value].index("budget") + 1
    study.range((row, 2)).value = 30_000
    assert "Trusting the best fit" in user.presses("optimise")
    user.presses("apply")
    user.presses("simulate")
    charts = chart_counts(user.saves())
    assert [charts[name] for name in ("Risk profile", "Frontier", "Simulated risk")] == [2, 1, 2]
