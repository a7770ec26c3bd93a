import numpy as np
import pytest
from scipy import stats

from tests.benchmarks.guarantees import correct_share
from tests.benchmarks.ocba_r_table import measure
from tests.problems import argument, least_favourable, normal_designs, robust_example, solved
from xlsimopt import Integer, Problem, optimize, rinott_constant

RISING = np.linspace(1, 4, 5)


@pytest.mark.parametrize(
    ("method", "sds", "correlation"),
    [
        ("rinott", RISING, 0),
        ("nsgs", RISING, 0),
        ("kn", RISING, 0),
        ("kn", RISING[::-1], 0.5),
        ("rsb", RISING, 0),
        ("np-ga", np.full(5, 3.0), 0.5),
    ],
)
def test_least_favourable_configuration(method, sds, correlation):
    # Nelson and Matejcik's is exact, so allow two standard errors.
    assert correct_share(150, method, sds, correlation, confidence=0.8) >= 0.735


@pytest.mark.parametrize("method", ["rinott", "nsgs", "kn", "rsb"])
def test_a_default_delta_fits_the_budget(method):
    for means in ([0, 0, 0, 0], [0, 0.1, 0.5, 3]):
        for seed in range(3):
            result = optimize(normal_designs(means, [1, 2, 3, 1]), method, budget=5000, seed=seed)
            assert result.guarantee and result.settings["delta"] < 1.5


def test_rinott_sample_sizes():
    seen = {0: [], 1: [], 2: []}

    def response(x, rng):
        seen[x["i"]].append(rng.normal(x["i"], 1 + x["i"]))
        return seen[x["i"]][-1]

    problem = Problem([Integer("i", 0, 2)], response)
    result = optimize(problem, "rinott", seed=1, delta=0.5, n0=10, confirm=0)
    h = rinott_constant(3, 10, 0.95)
    expected = [max(10, np.ceil(h**2 * np.var(own[:10], ddof=1) / 0.25)) for own in seen.values()]
    assert [len(own) for own in seen.values()] == expected
    assert result.tables["rinott"]["required"].tolist() == expected
    assert result.tables["allocation"]["mean"].tolist() == pytest.approx(
        [np.mean(own) for own in seen.values()]
    )


def test_kn_against_the_survey_papers_rule():
    seen = [[] for _ in range(5)]

    def response(x, rng):
        seen[x["i"]].append(rng.normal(0.3 * x["i"], 2))
        return seen[x["i"]][-1]

    problem = Problem([Integer("i", 0, 4)], response, "max")
    result = optimize(problem, "kn", seed=2, delta=0.5, n0=10, batch=1, crn=False, confirm=0)
    h_squared = 9 * ((2 * 0.05 / 4) ** (-2 / 9) - 1)
    alive, r, last_step = set(range(5)), 9, {}

    def beats(j, i):
        variance = np.var(np.subtract(seen[i][:10], seen[j][:10]), ddof=1)
        return sum(seen[i][:r]) - sum(seen[j][:r]) < -max(0, h_squared * variance - 0.25 * r)

    while len(alive) > 1:
        r += 1
        last_step |= dict.fromkeys(alive, r)
        alive -= {i for i in alive if any(beats(j, i) for j in alive)}
    assert {result.best["i"]} == alive
    assert [len(own) for own in seen] == [last_step[i] for i in range(5)]


@pytest.mark.parametrize("method", ["rinott", "nsgs", "kn"])
def test_the_budget_that_is_advised_is_enough(method):
    problem, options = normal_designs([0, 0.05, 0.1], 2.0), {"delta": 0.1, "n0": 20, "seed": 1}
    short = solved(problem, method, budget=500, **options)
    assert short.assurance is None
    enough = argument(short, "budget_ran_out", "enough")
    assert optimize(problem, method, budget=enough, **options).guarantee


@pytest.mark.parametrize("method", ["rinott", "nsgs", "kn", "rsb", "elimination"])
def test_the_budget_that_is_advised_after_a_tiny_one_is_not_far_too_large(method):
    problem, options = normal_designs([0, 1, 2, 3, 4], 2.0), {"delta": 0.3, "seed": 1}
    short = solved(problem, method, budget=70, crn=False, **options)
    advised = argument(short, "budget_ran_out", "enough")
    longer = optimize(problem, method, budget=advised, crn=False, confirm=0, **options)
    assert longer.guarantee and advised < 40 * longer.replications


@pytest.mark.parametrize("method", ["rinott", "kn", "ocba", "equal"])
def test_comparisons_with_the_best_cover_all_designs_at_once(method):
    means = np.array([0.3, 0, 0.1, 1.0])
    truth = [0.3, -0.1, 0.1, 1.0]
    problem, covered, widths = normal_designs(-means, [1, 2, 1, 3], sense="max"), [], []
    for seed in range(60):
        table = optimize(problem, method, budget=1500, seed=seed).tables["allocation"]
        covered.append(((table["behind_low"] <= truth) & (truth <= table["behind_high"])).all())
        widths.append(table["behind_high"][1] - table["behind_low"][1])
    assert np.mean(covered) >= 0.92
    assert np.median(widths) < 1.5


def test_the_subset_holds_the_best_and_drops_the_poor():
    problem = normal_designs([0.01, 0.01, 0, 0.01, 5], 1.0)
    options = {"budget": 500, "confidence": 0.8}
    runs = [optimize(problem, "subset", seed=seed, **options) for seed in range(150)]
    shares = np.mean([run.tables["allocation"]["in_subset"] for run in runs], axis=0)
    assert shares[2] >= 0.8 and shares[4] == 0
    tied = optimize(normal_designs([0, 0], 1.0), "subset", seed=1, confidence=0.999)
    assert tied.guarantee is None and "ruled out" in tied.notes[0]


@pytest.mark.parametrize("method", ["ocba", "ocba-r"])
def test_with_one_scenario_the_allocation_is_ocbas(method):
    means, sds = np.array([0, 1, 1.5, 2]), np.array([3, 2, 4, 3])
    result = optimize(normal_designs(means, sds), method, budget=200_000, seed=1, n0=20)
    counts = result.tables["allocation"]["replications"].to_numpy()
    efforts = (counts / sds) ** 2
    assert efforts[0] == pytest.approx(efforts[1:].sum(), rel=0.25)  # equation 6
    # Equation 7, and the approximation of it in equation 8.
    own_error = sds[0] ** 2 / counts[0] if method == "ocba-r" else 0
    rates = means[1:] ** 2 / (own_error + sds[1:] ** 2 / counts[1:])
    assert rates == pytest.approx(rates.mean(), rel=0.12)


def test_ocba_r_meets_conditions_3_to_5():
    result = optimize(robust_example(1, 4, 3), "ocba-r", budget=400_000, seed=1, n0=20, confirm=0)
    counts = result.tables["allocation"]["replications"].to_numpy().reshape(4, 3).astype(float)
    own, rivals = counts[0], counts[1:, 2]
    assert own.sum() + rivals.sum() > 0.98 * counts.sum()
    assert (own**2).sum() == pytest.approx((rivals**2).sum(), rel=0.25)
    gaps = np.arange(1, 4) + np.arange(2, -1, -1)[:, None]
    rates = gaps**2 / (1 / own[:, None] + 1 / rivals)
    least = [*rates.min(axis=0), *rates.min(axis=1)]
    assert least == pytest.approx([np.mean(least)] * 6, rel=0.2)
    assert result.tables["worst_cases"]["scenario"].tolist() == ["s3"] * 4


def test_ocba_r_beats_equal_allocation_on_the_papers_example():
    problem, seeds = robust_example(1, 5, 3), range(100)
    assert measure(problem, seeds, "ocba-r", budget=2260, n0=20, increment=20)[0] >= 0.99
    assert measure(problem, seeds, "equal", budget=2260)[0] <= 0.98


def test_rsb_finds_the_best_worst_case():
    share, _ = measure(robust_example(3, 5, 3), range(30), "rsb", budget=10**5, n0=20, delta=1)
    assert share >= 0.95


def test_adaptive_allocation_beats_equal():
    problem = normal_designs(np.arange(10.0)[::-1], 6.0)

    def share(method):
        runs = (optimize(problem, method, budget=700, seed=s, confirm=0) for s in range(120))
        return np.mean([run.best["i"] == 9 for run in runs])

    assert min(share("ocba"), share("vip")) >= share("equal") + 0.05


def test_the_approximate_pcs_matches_the_closed_form_for_two_designs():
    problem = normal_designs(least_favourable(2, 0.1, 0), 1.0)
    result = optimize(problem, "equal", budget=2000, seed=1, confirm=0, crn=False)
    table = result.tables["allocation"]
    test = stats.ttest_ind_from_stats(*table[["mean", "sd", "replications"]].to_numpy().ravel())
    assert result.approximate_pcs == pytest.approx(1 - test.pvalue / 2, abs=1e-3)
