"""Cases built to make a guarantee, or a verdict on a constraint, false."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from tests.problems import Vectorised, argument, normal_designs, solved
from xlsimopt import Constraint, Continuous, Integer, Problem, Stepped, optimize
from xlsimopt._core.stats.normality import Shape, shape_of
from xlsimopt._core.stats.sample import across_streams


def false_share(problem, method, regret, runs=30, **options):
    """The share of runs that assure something unconditionally, even in a note, and are wrong."""

    def is_false(answer):
        claim = answer.assurance or argument(answer, "weaker_claim", "assurance")
        if claim is None or {"rare_event", "approximate"} & {one.code for one in claim.caveats}:
            return False
        return regret(answer.best) > claim.gap

    return np.mean([is_false(solved(problem, method, seed=s, **options)) for s in range(runs)])


def listed(count, response, **study):
    return Problem([Integer("i", 0, count - 1)], Vectorised(response), **study)


def insurance(loss, chance):
    def response(x, normal):
        return 1000 + 100 * normal(0) + np.where(x["insured"], 3, loss * (ndtr(normal(1)) < chance))

    return Problem([Integer("insured", 0, 1)], Vectorised(response))


@pytest.mark.parametrize("method", ["auto", "piz", "kn"])
def test_shared_noise_does_not_hide_a_rare_difference(method):
    def regret(best):
        return 2 - 2 * best["insured"]

    assert false_share(insurance(100, 0.05), method, regret, delta=1, budget=100_000) <= 0.07
    assert false_share(insurance(500, 0.01), method, regret, budget=2000) <= 0.07


@pytest.mark.parametrize("method", ["auto", "piz"])
def test_a_newsvendor_whose_last_units_seldom_sell(method):
    def mean(order):
        z = (order - 100) / 25
        return 100 * (100 - 25 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) - 4 * order

    response = Vectorised(lambda x, n: 100 * np.minimum(x["q"], 100 + 25 * n()) - 4 * x["q"])
    problem = Problem([Stepped("q", 100, 180, 10)], response, "max")
    share = false_share(
        problem, method, lambda best: mean(140) - mean(best["q"]), delta=5, budget=10_000
    )
    assert share <= 0.07


@pytest.mark.parametrize("method", ["auto", "piz"])
def test_rare_events_that_were_never_seen(method):
    rates = np.array([0.004, 0.003, 0.002, 0.0005, 0.2, 0.3, 0.4, 0.5])
    response = Vectorised(lambda x, normal: ndtr(normal()) - rates[x["i"]])
    problem = Problem([Integer("i", 0, 7)], response, objective="prob(objective<0)")
    assert false_share(problem, method, lambda best: rates[best["i"]] - 0.0005, budget=2000) <= 0.07


@pytest.mark.parametrize("method", ["auto", "kn", "rinott"])
def test_a_rare_loss_beneath_ordinary_noise(method):
    problem = listed(2, lambda x, n: np.where(x["i"], 1 + n(2), n(0) + 200 * (ndtr(n(1)) < 0.01)))
    assert false_share(problem, method, lambda best: 1 - best["i"], delta=0.5) <= 0.04


def test_a_weaker_claim_is_checked_like_a_guarantee():
    means = np.array([1.5, 1.2, 1, 1.4])
    skewed = listed(4, lambda x, n: means[x["i"]] * np.exp(2.5 * n() - 3.125))
    options = {"budget": 600, "delta": 0.001, "crn": False}
    assert false_share(skewed, "piz", lambda best: means[best["i"]] - 1, **options) <= 0.04
    normal = optimize(normal_designs([0, 0], 1.0), seed=1, **options)
    assert normal.guarantee is None and "weaker. With probability" in normal.notes[-1]


def test_one_long_tail_among_normal_designs_is_noticed():
    losses = np.random.default_rng(1).normal(size=(8, 30)) + np.arange(8)[:, None]
    assert shape_of(losses, paired=False) is Shape.NORMAL
    losses[0, 0] += 15
    assert shape_of(losses, paired=False) is Shape.FAR_FROM_NORMAL


def test_a_twin_of_the_leader_does_not_hide_a_rare_difference():
    losses = np.random.default_rng(1).normal(size=30) + np.array([[0], [0], [3]])
    assert shape_of(losses, paired=True) is Shape.CONSTANT
    losses[:2, 0] += 50
    assert shape_of(losses, paired=True) is Shape.FAR_FROM_NORMAL


def test_it_is_the_worst_scenario_that_must_look_normal():
    def response(x, n):
        storm = 10 + x["i"] + 50 * (ndtr(n(1)) < 0.1)
        return np.where(x["storm"], storm, n(0))

    scenarios = {"calm": {"storm": 0}, "breeze": {"storm": 0}, "storm": {"storm": 1}}
    problem = listed(2, response, scenarios=scenarios)
    result = optimize(problem, "rsb", seed=1, delta=5, n0=30, batch=1, crn=False, confirm=0)
    assert result.guarantee is None and "far from normal" in result.notes[0]


@pytest.mark.parametrize("method", ["ocba", "equal", "kn", "piz"])
def test_an_event_that_never_happened_ranks_nothing(method):
    problem = listed(3, lambda x, n: 6 + x["i"] + n(), objective="prob(objective<0)")
    assert optimize(problem, method, budget=1000, seed=1).guarantee is None


def test_designs_that_gain_and_lose_from_the_same_draw():
    problem = listed(2, lambda x, n: (2 * x["i"] - 1) * (0.1 + n()))
    result = optimize(problem, "equal", budget=400, seed=1, confirm=0)
    mean, sd = result.tables["allocation"].loc[0, ["mean", "sd"]]
    # The difference is twice the first design's value.
    assert result.approximate_pcs == pytest.approx(
        stats.t.cdf(abs(mean) / sd * 200**0.5, 199), abs=1e-3
    )


def test_a_few_events_in_stratified_streams_get_the_exact_interval():
    events = np.zeros((20, 50))
    events[0, 0] = 1
    assert across_streams(events, None) is None
    events[:, 1:4] = 1
    assert across_streams(events, None).mean == pytest.approx(events.mean())


def test_a_flat_tail_does_not_rule_out_a_loss_seen_elsewhere():
    problem = listed(
        2, lambda x, n: 100.0 * (ndtr(n()) < 1e-6 + 0.2 * x["i"]), objective="cvar95(objective)"
    )
    result = optimize(problem, budget=4000, confirm=400, seed=1)
    # The largest chance that 400 replications could well have missed, as a share of the tail.
    assert result.interval == pytest.approx((0, 100 * (1 - 0.025 ** (1 / 400)) / 0.05))


def test_the_present_values_do_not_win_on_a_loss_that_never_showed():
    def response(x, n):
        return n(0) + np.where(x.get("insured", 0), 3, 500 * (ndtr(n(1)) < 0.02))

    problem = Problem([Integer("insured", 0, 1)], Vectorised(response))
    problem.response.has_present_values = True
    runs = [optimize(problem, "equal", budget=2000, confirm=20, seed=seed) for seed in range(6)]
    missed = [run.improvement for run in runs if run.improvement.estimate == pytest.approx(-3)]
    assert missed and all(gain.interval[1] > 7 for gain in missed)


def test_the_answer_may_trail_an_infeasible_leader():
    problem = listed(
        2,
        lambda x, n: {"objective": x["i"] + n(), "g": x["i"]},
        constraints=[Constraint("g", ">=", 1)],
    )
    result = optimize(problem, budget=2000, seed=1)
    assert result.best == {"i": 1} and result.tables["allocation"]["behind"][1] > 0


def test_tied_scenarios_are_both_named():
    problem = listed(2, lambda x, n: x["i"] + n(), scenarios={"wet": {"s": 0}, "dry": {"s": 1}})
    differed = []
    for seed in range(6):
        result = solved(problem, "equal", budget=400, seed=seed, crn=False)
        differed.append(result.tables["worst_cases"]["scenario"][0] != result.worst_scenario)
        assert differed[-1] == any(note.code == "two_worst_cases" for note in result.notes)
    assert any(differed)


@pytest.mark.parametrize("method", ["piz", "np-ga", "kn", "ocba", "auto"])
def test_one_design_is_the_best_however_skewed(method):
    result = optimize(listed(1, lambda x, n: np.exp(3 * n())), method, budget=2000, seed=1)
    assert result.guarantee == "There is only one design, so it is the best."


def limited(output, limit, designs=2):
    response = Vectorised(lambda x, n: {"objective": x["i"] + n(0), "g": output(n(1))})
    return Problem([Integer("i", 1, designs)], response, constraints=[Constraint("g", "<=", limit)])


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (limited(lambda z: ndtr(z) < 0.02, 0.01), {"delta": 1, "budget": 10_000}),
        (limited(lambda z: ndtr(z) < 0.02, 0.01), {"confirm": 0, "budget": 100}),
        (limited(lambda z: 1000 * (ndtr(z) < 0.01), 1), {"budget": 600, "crn": False}),
        (limited(lambda z: 1.1 * np.exp(1.5 * z - 1.125), 1, 10), {"budget": 2000, "crn": False}),
    ],
)
def test_a_constraint_that_no_design_meets(problem, options):
    runs = [optimize(problem, seed=seed, **options) for seed in range(40)]
    doubted = [any("never varied" in note for note in run.notes) for run in runs]
    assert np.mean([run.feasible > doubt for run, doubt in zip(runs, doubted, strict=True)]) <= 0.1
    assert np.mean(["meets the" in (run.guarantee or "") for run in runs]) <= 0.05


def test_no_guarantee_for_an_answer_that_breaks_a_constraint():
    response = Vectorised(lambda x, n: {"objective": x["a"], "g": 2 - x["a"] + 0.1 * n()})
    problem = Problem([Continuous("a", 0, 1)], response, "min", [Constraint("g", "<=", 0.95)])
    assert not any(optimize(problem, budget=1000, seed=seed).guarantee for seed in range(5))


def test_a_scenario_that_was_never_simulated_is_not_passed():
    calls = []

    def response(x, rng):
        calls.append(x)
        return dict.fromkeys(["objective", "g"], x["d"] + rng.normal())

    scenarios = {"calm": {"d": 0}, "peak": {"d": 100}}
    problem = Problem([Integer("n", 0, 1)], response, "min", [Constraint("g", "<=", 15)], scenarios)
    result = optimize(problem, budget=5000, seed=1, cancel=lambda: len(calls) >= 20)
    assert not result.feasible and result.interval[1] == np.inf
    assert "'peak'" in {one.code: one.text for one in result.warnings}["scenario_not_simulated"]
    assert not optimize(problem, "evolution", budget=1).feasible


def test_without_a_budget_auto_goes_on_until_delta_is_reached():
    problem = Problem(
        [Integer("i", 0, 9)], Vectorised(lambda x, n: x["i"] / 10 + 2 * n(), cheap=False)
    )
    assert all(optimize(problem, seed=seed, delta=0.1, crn=False).guarantee for seed in range(4))


@pytest.mark.parametrize("method", ["elimination", "evolution"])
def test_with_no_feasible_design_the_answer_is_the_nearest_and_not_the_noisiest(method):
    def response(x, normal):
        return {"objective": normal(0) - x["i"], "late": 2 + x["i"] * (1 + 2 * normal(1))}

    problem = listed(6, response, constraints=[Constraint("late", "<=", 1)])
    result = optimize(problem, method, budget=20_000, seed=1)
    assert (result.best, result.feasible) == ({"i": 0}, False)


@pytest.mark.parametrize("method", ["piz", "ordinal", "evolution"])
def test_a_search_that_finds_one_design_of_many_does_not_call_it_the_only_one(method):
    at_the_bound = Constraint("x", ">=", 1, rule=lambda x: x["x"])
    pinned = Problem([Continuous("x", 0, 1)], lambda x, rng: rng.normal(), "min", [at_the_bound])
    assert optimize(pinned, method, budget=500, seed=1).assurance is None
