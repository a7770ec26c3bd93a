import numpy as np
import pytest
from scipy import special

from tests.benchmarks.guarantees import correct_share
from tests.problems import Vectorised, a4, argument, least_favourable, noisy, normal_designs, solved
from xlsimopt import (
    Choice,
    Constraint,
    Continuous,
    Integer,
    Problem,
    XlsimoptError,
    optimize,
    rinott_constant,
)
from xlsimopt._core.stats.constants import koenig_law_constant
from xlsimopt._methods.search.piz.schedule import Schedule
from xlsimopt._methods.selection.screening import screen
from xlsimopt._methods.selection.two_stage import first_stage_weights, sample_sizes


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_screening_keeps_the_best_when_all_are_tied(correlation):
    rng = np.random.default_rng(1)
    own, common = rng.normal(size=(3000, 20, 10)), rng.normal(size=(3000, 1, 10))
    losses = np.linspace(3, 1, 20)[:, None] * (
        np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
    )
    assert np.mean([0 in screen(table, 0.9).survivors() for table in losses]) >= 0.9


def test_weighted_means_keep_the_best_exactly_as_often_as_asked():
    rng = np.random.default_rng(1)
    runs, k, keep, n0, sds = 20_000, 10, 3, 8, np.linspace(4, 1, 10)
    means, h = least_favourable(k, 1.0, 0), koenig_law_constant(k, keep, n0, 0.9)
    first = means[:, None] + sds[:, None] * rng.normal(size=(runs, k, n0))
    variances = first.var(axis=2, ddof=1).ravel()
    sizes = sample_sizes(variances, h, 1.0, n0 + 1)
    weights = first_stage_weights(variances, sizes, h, 1.0, n0).reshape(runs, k)
    second = rng.normal(means, sds / np.sqrt(sizes.reshape(runs, k) - n0))
    weighted = weights * first.mean(axis=2) + (1 - weights) * second
    kept = (weighted < weighted[:, :1]).sum(axis=1) < keep
    assert kept.mean() == pytest.approx(0.9, abs=0.007)


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_screening_and_selection_at_the_least_favourable_configuration(correlation):
    assert correct_share(120, "piz", np.linspace(1, 5, 8), correlation) >= 0.9


def test_theorem_1_holds_over_generations():
    variables, truth = a4(3, shift=0.5)
    held = []
    for seed in range(12):
        problem = noisy(variables, truth, 1.0)
        result = optimize(problem, "piz", budget=3000, seed=seed, crn=False, confidence=0.8)
        best_evaluated = truth(result.tables["populations"]).min()
        held.append(truth(result.best) - best_evaluated <= result.assurance.gap)
        assert result.assurance.scope == "evaluated"
    assert np.mean(held) >= 0.8


def test_the_rinott_table_follows_the_papers_equations():
    variables, truth = a4(4)
    options = {"population": 30, "n0": 10, "delta": 1.0, "batch": 1, "generations": 3}
    problem = noisy(variables, truth, 2.0)
    result = optimize(problem, "piz", seed=1, crn=False, schedule="constant", **options)
    table = result.tables["rinott"].dropna().query("generation == 1")
    h, n, variance = table["h"].iloc[0], table["used"], table["S²"]
    assert h == koenig_law_constant(len(table), 3, 10, 0.95)
    assert table["rinott_h"].iloc[0] == rinott_constant(len(table), 10, 0.95)
    assert (n == np.maximum(11, np.ceil(h**2 * variance))).all()
    # Equation 6 is the weight that gives the weighted mean a variance of δ²/h².
    weight = table["weight"]
    assert np.allclose(variance * (weight**2 / 10 + (1 - weight) ** 2 / (n - 10)), 1 / h**2)
    assert set(table.nsmallest(3, "weighted_mean").index) == set(table.query("kept").index)
    generations = result.settings["generations"]
    chance = result.assurance.confidence
    assert 0.95 ** (2 * generations) - 1e-9 <= chance <= 0.95**generations
    assert result.assurance.gap <= generations * 1.0


@pytest.mark.parametrize(
    ("options", "outcome"),
    [
        ({"crn": False, "budget": 20_000}, "run"),
        ({"budget": 20_000}, "needless after screening"),
        (
            {"crn": False, "budget": 3000, "delta": 0.001, "schedule": "constant"},
            "beyond the budget",
        ),
    ],
)
def test_the_rinott_table_has_every_design_whether_or_not_the_stage_was_run(options, outcome):
    variables, truth = a4(2, shift=0.5)
    tables = optimize(noisy(variables, truth, 1.0), "piz", seed=1, n0=10, **options).tables
    table, keys = tables["rinott"], ["generation", "x1", "x2"]
    assert sorted(table[keys].to_numpy().tolist()) == sorted(
        tables["populations"][keys].to_numpy().tolist()
    )
    assert (table[["S²", "h", "δ", "used"]] > 0).all(axis=None)
    assert {outcome, "screened out"} <= set(table["second_stage"])
    spared = table.query("second_stage != 'run'")
    formula = np.maximum(11, np.ceil(spared["h"] ** 2 * spared["S²"] / spared["δ"] ** 2))
    assert spared["required"].to_numpy() == pytest.approx(formula, rel=1e-9, abs=1)
    assert (spared["used"] == 10).all() and spared["second_mean"].isna().all()


def test_a_first_stage_that_is_cut_short_still_has_its_rinott_table():
    result = optimize(normal_designs([0, 1, 2], 1.0), "piz", budget=40, n0=30, batch=1, seed=1)
    table = result.tables["rinott"]
    assert set(table["second_stage"]) == {"cut short"} and (table["used"] < table["required"]).all()
    assert table["rinott_h"].tolist() == [rinott_constant(3, 30, 0.95)] * 3


def test_the_shrinking_schedule_is_equations_7_to_10():
    schedule = Schedule(2.0, 0.9, constant=False, s=0.7, o=3, epsilon=0.5)
    for t in range(20):
        delta, level = schedule.step_delta(last=False), schedule.step_confidence(t)
        assert delta == pytest.approx(2.0 * 0.3 * 0.7**t)
        assert level**2 == pytest.approx(1 - 0.1 / special.zeta(1.5, 3) / (t + 3) ** 1.5)
        schedule.spend(confidence=level**2, delta=delta)
    schedule.spend(confidence=schedule.step_confidence(20, 1), delta=schedule.step_delta(last=True))
    assert (schedule.loss, schedule.probability) == pytest.approx((2.0, 0.9))


def test_a_delta_beyond_the_budget_withdraws_the_guarantee():
    problem = normal_designs([0, 0.01, 0.02], 1.0)
    result = solved(problem, "piz", budget=2000, seed=1, delta=0.05, crn=False)
    assert result.assurance is None
    enough = argument(result, "budget_ran_out", "enough")
    assert optimize(problem, "piz", budget=enough, seed=1, delta=0.05, crn=False).guarantee


def test_no_guarantee_is_made_of_one_design_or_of_less_than_even_odds():
    variables, truth = a4(2)
    problem = noisy(variables, truth, 1.0)
    result = optimize(problem, "piz", budget=5000, seed=1, schedule="constant", confidence=0.6)
    assert result.guarantee is None and "less than 50%" in result.notes[0]
    at_the_bound = Constraint("x", ">=", 1, rule=lambda x: x["x"])
    pinned = Problem([Continuous("x", 0, 1)], lambda x, rng: rng.normal(), "min", [at_the_bound])
    result = optimize(pinned, "piz", budget=500, seed=1)
    assert result.guarantee is None and "only one design" in result.notes[0]


def test_beats_the_constant_size_ga_away_from_the_centre():
    variables, truth = a4(10, shift=0.5)

    def score(method):
        problem = noisy(variables, truth, 1.0)
        runs = (optimize(problem, method, budget=5000, seed=s, crn=False) for s in range(5))
        return np.mean([truth(run.best) for run in runs])

    assert score("piz") < min(1.0, score("ga") / 2)


def test_mixed_variables_in_any_units():
    variables = [Continuous("a", 0, 1e6), Integer("b", -50, 50), Choice("c", list("pqrst"))]

    def truth(x):
        return (x["a"] / 1e5 - 8) ** 2 + np.abs(x["b"] - 17) / 5 + 3.0 * (x["c"] != "q")

    result = optimize(noisy(variables, truth, 1.0), "piz", budget=20_000, seed=1)
    assert result.best == {"a": pytest.approx(8e5, rel=0.01), "b": 17, "c": "q"}


def test_a_refill_of_ones_own():
    def towards_three(ranked, count, rng):
        assert (ranked[0]["x"] - 3) ** 2 <= (ranked[-1]["x"] - 3) ** 2
        return [{"x": 3.0}]

    problem = noisy([Continuous("x", 0, 10)], lambda x: (x["x"] - 3) ** 2, 0.0)
    assert optimize(problem, "piz", budget=2000, seed=1, refill=towards_three).best == {"x": 3.0}
    with pytest.raises(XlsimoptError, match="sets x to 11"):
        optimize(problem, "piz", budget=2000, refill=lambda *_: [{"x": 11}])


@pytest.mark.parametrize("method", ["piz", "rinott", "nsgs", "kn"])
def test_a_rare_loss_is_not_taken_for_zero_variance(method):
    """Insuring costs 1, against a loss of 100 once in 50. Ten replications mostly see no loss."""

    def response(x, normal):
        return np.where(x["insured"] == 1, 1.0, 100.0 * (normal() > special.ndtri(0.98)))

    problem = Problem([Integer("insured", 0, 1)], Vectorised(response))
    runs = [optimize(problem, method, budget=200_000, seed=s, delta=0.5, n0=10) for s in range(20)]
    assert np.mean([run.best["insured"] == 1 for run in runs]) >= 0.95
    assert np.mean([run.guarantee is not None for run in runs]) >= 0.8
