"""The survey paper's methods, against closed forms and the paper's rules replayed by hand."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.stats import norm

from tests.benchmarks.landscapes import CONSTRAINED
from tests.problems import Vectorised, noisy
from xlsimopt import Choice, Constraint, Continuous, Integer, Problem, optimize
from xlsimopt._core.problem.space import Space
from xlsimopt._methods.search.moves import TabuList
from xlsimopt._methods.search.piz.refill import ScatterRefill, TabuRefill
from xlsimopt._methods.search.quadratics import fit_quadratics
from xlsimopt._methods.search.survey.annealing import last_accepted
from xlsimopt._methods.search.survey.rsm import _lowest, central_composite, factorial

SA = "stochastic-approximation"
SQUARE = [Continuous("a", 0, 1), Continuous("b", 0, 1)]


def bowl(x):
    return 4 * (x["a"] - 0.3) ** 2 + (x["b"] - 0.8) ** 2


def newsvendor(x, normal):
    """A unit short costs 3 and a unit over costs 1, so the best order is demand's 75% point."""
    short = 100 + 20 * normal() - x["order"]
    return np.maximum(3 * short, -short) + (x["vans"] - 7) ** 2 + 5 * (x["rule"] != "c")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (SA, {"differences": "two-sided"}),
        (SA, {"differences": "one-sided"}),
        (SA, {"differences": "simultaneous"}),
        ("sample-path", {}),
        ("rsm", {}),
        ("random-search", {}),
        ("annealing", {}),
        ("annealing", {"cooling": "constant"}),
        ("tabu", {}),
        ("ordinal", {}),
        ("piz", {"refill": "tabu"}),
        ("piz", {"refill": "scatter"}),
    ],
)
def test_a_newsvendor_with_mixed_variables(method, options):
    variables = [Continuous("order", 0, 300), Integer("vans", 0, 20), Choice("rule", list("abcd"))]
    problem = Problem(variables, Vectorised(newsvendor))
    result = optimize(problem, method, budget=100_000, seed=1, **options)
    assert result.best["order"] == pytest.approx(norm(100, 20).ppf(0.75), abs=4)
    assert (result.best["vans"], result.best["rule"]) == (7, "c")
    assert (result.guarantee is not None) == (method in ("ordinal", "piz"))


@pytest.mark.parametrize("method", [SA, "rsm", "annealing", "tabu", "sample-path"])
def test_the_units_of_a_variable_do_not_matter(method):
    def run(unit):
        variables = [Continuous("a", 0, unit), SQUARE[1]]
        problem = noisy(variables, lambda x: bowl(x | {"a": x["a"] / unit}) / unit, 0.1 / unit)
        return optimize(problem, method, budget=1500, seed=2).best

    plain, scaled = run(1), run(1024)
    assert (scaled["a"] / 1024, scaled["b"]) == pytest.approx((plain["a"], plain["b"]), abs=1e-6)


def test_stochastic_approximation_replayed_by_hand():
    """Two-sided differences of a quadratic are its gradient, exactly."""
    result = optimize(noisy(SQUARE, bowl, 0), SA, budget=200, seed=1, iterations=12, radius=0.001)
    path = result.tables["path"][["a", "b"]].to_numpy()
    point, mean_square = path[0], 0
    assert len(path) == 12
    for k, reached in enumerate(path[1:], start=1):
        slope = np.array([8 * (point[0] - 0.3), 2 * (point[1] - 0.8)])
        mean_square += (slope**2 - mean_square) * 5 / (k + 4)
        point = np.clip(point - 0.12 / k**0.602 * slope / np.sqrt(mean_square), 0, 1)
        assert reached == pytest.approx(point)


@pytest.mark.parametrize(
    ("differences", "designs"), [("one-sided", 1 + 5), ("two-sided", 1 + 10), ("simultaneous", 7)]
)
def test_differences_cost_what_the_paper_says_and_stay_in_bounds(differences, designs):
    blocks = []

    def response(x, normal):
        blocks.append(np.array(list(x.values())))
        return x["x0"] - x["x1"] + sum((x[f"x{i}"] - 0.5) ** 2 for i in (2, 3, 4))

    problem = Problem([Continuous(f"x{i}", -1, 1) for i in range(5)], Vectorised(response))
    options = {"differences": differences, "batch": 1, "iterations": 100}
    result = optimize(problem, SA, budget=2000, seed=1, **options)
    assert {block.shape[1] for block in blocks[1:101]} == {designs}
    assert max(np.abs(block).max() for block in blocks) == 1
    assert list(result.best.values()) == pytest.approx([-1, 1, 0.5, 0.5, 0.5], abs=0.05)


def test_sample_path_finds_the_quantile_of_its_own_path():
    demands = []

    def response(x, normal):
        demands.append(100 + 20 * normal())
        return np.maximum(3 * (demands[-1] - x["order"]), x["order"] - demands[-1])

    problem = Problem([Integer("order", 0, 300)], Vectorised(response))
    result = optimize(problem, "sample-path", budget=20_000, seed=1, batch=48, confirm=0)
    path, orders = demands[-1][:48], np.arange(301)[:, None]
    costs = np.maximum(3 * (path - orders), orders - path).mean(axis=1)
    assert result.best["order"] == costs.argmin()
    assert result.estimate == pytest.approx(costs.min())
    assert len(np.unique(np.concatenate(demands))) == 48 * len(result.tables["sample_paths"])


def test_sample_path_keeps_a_margin_inside_a_noisy_constraint():
    for seed in range(6):
        result = optimize(CONSTRAINED.problem(), "sample-path", budget=10_000, seed=seed)
        assert CONSTRAINED.is_feasible(result.best.values())
        assert CONSTRAINED.gap(result.best.values()) < 0.7


def test_sample_path_reaches_an_exact_limit_and_owns_up_to_an_impossible_one():
    def run(limit):
        response = Vectorised(lambda x, normal: {"objective": bowl(x), "sum": x["a"] + x["b"]})
        problem = Problem(SQUARE, response, constraints=[Constraint("sum", "<=", limit)])
        return optimize(problem, "sample-path", budget=5000, seed=1)

    # By Lagrange, the excess of 0.5 is taken from a and b in the ratio 1 to 4.
    met, unmet = run(0.6), run(-1)
    assert met.feasible and list(met.best.values()) == pytest.approx([0.2, 0.4], abs=1e-3)
    assert not unmet.feasible and any("No design met" in note for note in unmet.notes)


@pytest.mark.parametrize(("factors", "runs"), [(2, 4), (5, 16), (8, 64), (11, 128)])
def test_resolution_five_keeps_all_pairs_apart_in_the_published_runs(factors, runs):
    design = factorial(factors, interactions=True)
    pairs = [one * other for one, other in combinations(design.T, 2)]
    terms = np.column_stack([np.ones(len(design)), design, *pairs])
    assert (terms.T @ terms == runs * np.eye(terms.shape[1])).all()


def test_resolution_four_keeps_slopes_clear_of_pairs():
    design = factorial(8, interactions=False)
    assert (design.T @ design == 16 * np.eye(8)).all()
    assert not any((design.T @ (one * other)).any() for one, other in combinations(design.T, 2))


def test_a_quadratic_is_recovered_with_its_minimum():
    curvature = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]])
    slope = np.array([1.0, -0.5, 0.3])
    points = np.vstack([np.zeros(3), central_composite(3, interactions=True)])
    losses = 9 + points @ slope + (points @ curvature * points).sum(axis=1) / 2
    model = fit_quadratics(points, losses[:, None], len(points), products=True).model
    assert model.curvatures[0] == pytest.approx(curvature, abs=1e-6)
    assert _lowest(model, np.zeros(3)) == pytest.approx(
        np.linalg.solve(curvature, -slope), abs=1e-6
    )


def test_rsm_climbs_by_planes_and_ends_by_quadratics():
    result = optimize(noisy(SQUARE, bowl, 0), "rsm", budget=600, seed=1)
    orders = result.tables["path"]["order"]
    assert (orders.iloc[0], orders.iloc[-1]) == (1, 2) and orders.is_monotonic_increasing
    assert list(result.best.values()) == pytest.approx([0.3, 0.8], abs=1e-6)


def test_random_search_never_moves_to_a_worse_design():
    path = optimize(noisy(SQUARE, bowl, 0), "random-search", budget=1000, seed=1).tables["path"]
    assert ((path["mean"].diff() < 0) == path["moved"])[1:].all()
    assert path["mean"].is_monotonic_decreasing and path["moved"].sum() > 3


@pytest.mark.parametrize(("rise", "chance"), [(-1, 1), (1, np.exp(-0.5)), (5, np.exp(-2.5))])
def test_annealing_accepts_with_the_papers_probability(rise, chance):
    rng = np.random.default_rng(1)
    accepted = [last_accepted(np.array([3, 3 + rise]), 2.0, rng) for _ in range(5000)]
    assert np.mean(accepted) == pytest.approx(chance, abs=0.02)


def test_a_constant_temperature_gives_boltzmanns_distribution():
    problem = noisy([Choice("c", list("xyz"))], lambda x: 1.0 * (x["c"] != "x"), 0)
    options = {"cooling": "constant", "temperature": 1, "population": 2, "iterations": 800}
    path = optimize(problem, "annealing", budget=2200, seed=1, **options).tables["path"]
    assert set(path["temperature"]) == {1}
    assert (path["c"] == "x").mean() == pytest.approx(1 / (1 + 2 / np.e), abs=0.05)


def test_a_falling_temperature_stops_the_climbing():
    path = optimize(noisy(SQUARE, bowl, 0), "annealing", budget=3000, seed=1).tables["path"]
    rises = path["mean"].diff().clip(lower=0)
    assert path["temperature"].is_monotonic_decreasing
    assert rises[:30].sum() > 20 * rises[-30:].sum()


def test_the_tabu_list_forbids_reversals_for_its_tenure():
    memory = TabuList(Space([Integer("n", 0, 9), Choice("c", list("xyz"))]), tenure=2)
    memory.add(np.array([3.0, 0]), np.array([5.0, 0]))
    memory.add(np.array([5.0, 0]), np.array([5.0, 1]))
    here, moves = np.array([5.0, 1]), np.array([[4.0, 1], [6, 1], [5, 0], [5, 2]])
    assert memory.forbids(here, moves).tolist() == [True, False, True, False]
    memory.add(here, np.array([5.0, 2]))
    assert not memory.forbids(here, moves)[0]


def test_tabu_moves_uphill_and_reverses_a_move_only_by_aspiring():
    variables = [Integer(name, 0, 30) for name in "abc"]
    problem = noisy(variables, lambda x: sum((v - 9) ** 2 for v in x.values()), 0)
    result = optimize(problem, "tabu", budget=2000, seed=1, tenure=2)
    recent = []
    for before, after in pairwise(result.tables["path"].itertuples()):
        move = np.sign([after.a - before.a, after.b - before.b, after.c - before.c])
        if after.move == "allowed":
            assert np.abs(move).sum() == 1 and all(move @ earlier >= 0 for earlier in recent[-2:])
        recent = [] if after.move == "restart" else [*recent, move]
    path = result.tables["path"]
    assert (path["mean"].diff()[path["move"] == "allowed"] > 0).any()
    assert "restart" in set(path["move"]) and set(result.best.values()) == {9}


@pytest.mark.parametrize("crn", [True, False])
def test_ordinals_guarantee_holds_among_its_shortlist(crn):
    def response(x, normal):
        return x["a"] + np.cos(40 * x["a"]) * normal(0) + np.sin(40 * x["a"]) * normal(1)

    problem, misses = Problem(SQUARE[:1], Vectorised(response)), 0
    for seed in range(40):
        result = optimize(problem, "ordinal", budget=1500, seed=seed, crn=crn, confidence=0.9)
        assert result.guarantee is None or "not evaluated may be better" in result.guarantee
        loss = result.best["a"] - result.tables["shortlist"]["a"].min()
        misses += result.guarantee is None or loss > result.settings.get("delta", 0)
    assert misses <= 4


def test_ordinal_withdraws_a_delta_that_the_budget_cannot_afford():
    result = optimize(noisy(SQUARE, bowl, 1), "ordinal", budget=2000, seed=1, crn=False, delta=1e-3)
    assert result.guarantee is None and any("ran out" in note for note in result.notes)


def test_the_tabu_refill_neither_turns_back_nor_repeats():
    refill = TabuRefill(Space([Integer(name, 0, 20) for name in "abc"]), np.random.default_rng(1))
    refill(np.array([[5.0, 5, 5], [9, 6, 5]]), 10)
    children = refill(np.array([[9.0, 5, 5], [10, 5, 5]]), 30).tolist()
    assert len(children) > 10 and all(a >= 9 for a, _, _ in children)
    assert not any(seen in children for seen in ([9, 5, 5], [10, 5, 5], [9, 6, 5]))


def test_scatters_reference_set_has_the_best_and_then_the_farthest():
    refill = ScatterRefill(Space(SQUARE[:1]), np.random.default_rng(1))
    ranked = np.array([[0.1], [0.2], [0.15], [0.5], [0.95], [0.3]])
    assert refill.reference_set(ranked).ravel().tolist() == [0.1, 0.2, 0.95]
