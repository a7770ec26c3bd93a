import signal

import numpy as np
import openpyxl
import pytest
from scipy import stats

from tests.frontends.cli.test_commands import start, strict_json
from tests.problems import Vectorised, noisy
from tests.workbook.books import BOOKKEEPING, audit, parts_of, rows_of, write_book
from xlsimopt import Constraint, Continuous, Integer, Problem, XlsimoptError, optimize
from xlsimopt._report.comparison import conclusion
from xlsimopt._tasks.compare import CompareOptions, Score, Scorer, _rank, _Run, compare, mean_gap

STUDY = ["--vary", "Model!B1:B3=0:6", "--maximize", "Model!B6", "--seed", 5, "--budget", 300]
FEW = ["--methods", "rsm,ordinal", "kn", "--seeds", 3, "--scoring", 2000]
LINE = noisy([Continuous("a", 0, 1)], lambda x: (x["a"] - 0.3) ** 2, 0.1)


def profit(best):
    return 100 - sum(
        (value - aim) ** 2 for value, aim in zip(best.values(), (3, 5, 2), strict=True)
    )


def test_scores_are_the_true_means_and_runs_are_those_of_run(cli, book):
    status, printed, _ = cli("compare", book, *STUDY, *FEW, "--json")
    found = strict_json(printed)
    assert status == 0 and "continuous variable" in found["left_out"]["kn"]
    assert [row["method"] for row in found["methods"]] == ["rsm", "ordinal"]
    assert [run["seed"] for run in found["runs"]] == [5, 6, 7] * 2
    # The noise is added on, so common replications give every answer the same error.
    errors = [run["score"] - profit(run["best"]) for run in found["runs"]]
    assert np.ptp(errors) < 1e-9 and 0 < abs(errors[0]) < 0.03
    true = np.reshape([profit(run["best"]) for run in found["runs"]], (2, 3))
    interval = stats.ttest_rel(*true).confidence_interval()
    behind, margin = (found["methods"][1][key] for key in ("behind", "margin"))
    assert (behind - margin, behind + margin) == pytest.approx(interval)
    alone = strict_json(cli("run", book, *STUDY, "--method", "rsm", "--json")[1])
    assert alone["best"] == found["runs"][0]["best"]


def test_the_copy_has_a_table_and_a_chart_and_the_users_parts(cli, tmp_path):
    def edit(workbook):
        workbook.create_sheet("Comparison")["A1"] = "mine"
        workbook["Model"]["A1"] = "@Ovens"

    path = write_book(tmp_path / "book.xlsx", edit=edit)
    before, copy = path.read_bytes(), tmp_path / "book.comparison.xlsx"
    status, printed, _ = cli("compare", path, *STUDY, *FEW)
    assert status == 0 and "rsm leads" in printed and path.read_bytes() == before
    old, new = parts_of(path), parts_of(copy)
    assert all(new[name] == old[name] for name in old.keys() - BOOKKEEPING)
    assert audit(copy) <= audit(path)
    rows = rows_of(copy, "Comparison (SimOpt)")
    assert [row[0] for row in rows[2:5]] == ["Method", "rsm", "ordinal"]
    assert rows[3][1] == pytest.approx(np.mean([row[2] for row in rows[-6:-3]]))
    assert rows[-7][3] == "@Ovens"
    (chart,) = openpyxl.load_workbook(copy)["Comparison (SimOpt)"]._charts
    assert chart.series[0].val.numRef.f == "'Comparison (SimOpt)'!$E$5:$E$6"
    assert chart.series[0].errBars.plus.numRef.numCache.pt[1].v == pytest.approx(rows[4][5])

    again = tmp_path / "again.xlsx"
    assert cli("compare", copy, *STUDY, *FEW, "--out", again)[0] == 0
    assert openpyxl.load_workbook(again).sheetnames == openpyxl.load_workbook(copy).sheetnames


def test_an_option_goes_to_the_methods_that_have_it(cli, book):
    words = ["--methods", "tabu,rsm", "--seeds", 2, "--tenure", 3, "--json"]
    assert strict_json(cli("compare", book, *STUDY, *words)[1])["notes"] == [
        "tabu ran with tenure = 3."
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--methods", "piz,tabuu"], "Did you mean 'tabu'"),
        (["--methods", "piz,PIZ"], "two methods or more"),
        (["--methods", "piz,rsm", "--seeds", 1], "at least 2"),
        (["--methods", "piz,rsm", "--tenure", 2], "None of these methods has the option tenure"),
        (["--methods", "piz,rsm", "--apply"], "unrecognized argument --apply"),
        (["--methods", "kn,ocba"], "None of the methods could run"),
    ],
)
def test_bad_input_says_what_to_do(cli, book, words, message):
    status, _, errors = cli("compare", book, *STUDY, *words)
    assert status == 2 and message in errors
    assert list(book.parent.iterdir()) == [book]


def test_ctrl_c_ends_it_without_a_traceback(book):
    with start("compare", book, *STUDY, "--methods", "rsm,tabu", "--seeds", 1000) as process:
        try:
            assert b"replications" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            printed, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert b"Traceback" not in errors and b"stopped" in errors
    assert process.returncode == (130 if printed else 2)


def test_a_stop_keeps_as_many_runs_of_each_method():
    used = [0]
    standings = compare(
        LINE,
        ["rsm", "tabu"],
        CompareOptions(scoring=100),
        {"budget": 200, "seed": 1},
        progress=lambda now: used.append(now.replications),
        cancel=lambda: used[-1] > 5 * 200 + 50,
    )
    assert standings.stopped and standings.settings["seeds"] == 2
    assert standings.runs.groupby("method")["seed"].agg(list).tolist() == [[1, 2], [1, 2]]
    with pytest.raises(XlsimoptError, match="stopped before"):
        compare(LINE, ["rsm", "tabu"], CompareOptions(), {}, cancel=lambda: True)


def test_equal_answers_are_called_equal():
    problem = noisy([Integer("n", 0, 3)], lambda x: x["n"], 0.1)
    standings = compare(problem, ["kn", "ocba"], CompareOptions(2), {"budget": 500, "seed": 1})
    assert conclusion(standings) == "kn and ocba lead, with equal scores."


@pytest.mark.parametrize(("n", "verdict"), [(1, "violated"), (4, "met")])
def test_an_answer_is_judged_in_its_worst_scenario(n, verdict):
    def response(x, normal):
        return {
            "objective": x["n"] * x["price"] + normal(),
            "stock": x["n"] - x["price"] + normal(),
        }

    scenarios = {"dear": {"price": 3}, "cheap": {"price": 0.5}}
    limits = [Constraint("stock", ">=", 0)]
    problem = Problem([Integer("n", 0, 9)], Vectorised(response), "max", limits, scenarios)
    score = Scorer(problem, 4000, 1, lambda: False)({"n": n})
    assert (-score.loss, score.verdict) == (pytest.approx(0.5 * n, abs=0.06), verdict)


def test_a_better_score_that_breaks_a_constraint_does_not_lead():
    result = optimize(LINE, "rsm", budget=50, seed=1)
    runs = {
        method: [_Run(result, Score(loss, np.full(2, loss), verdict), 0.0)] * 2
        for method, loss, verdict in (("cheat", 1.0, "violated"), ("fair", 2.0, "met"))
    }
    table = _rank(runs, 1.0)
    assert table["method"].tolist() == ["fair", "cheat"]
    assert table["verdict"][1] == "breaks constraints more often"


@pytest.mark.parametrize(("by_seed", "by_scoring"), [(1, 0), (0, 1), (1, 3)])
def test_equal_methods_are_seldom_told_apart(by_seed, by_scoring):
    rng = np.random.default_rng(1)

    def scores():
        shared = by_scoring * rng.normal(size=50)
        return [
            Score(at + shared.mean(), at + shared, "met") for at in by_seed * rng.normal(size=5)
        ]

    gaps = [mean_gap(scores(), scores(), 0.025) for _ in range(600)]
    assert np.mean([abs(gap) > margin for gap, margin in gaps]) == pytest.approx(0.05, abs=0.025)
