import numpy as np
import pytest

from tests.benchmarks.np_ga_optima import measure
from tests.problems import lattice_problems, noisy
from xlsimopt import Choice, Continuous, Integer, optimize
from xlsimopt._core.problem.space import Space
from xlsimopt._methods.search.np_ga.method import move_confidence
from xlsimopt._methods.search.np_ga.partitions import Region


@pytest.mark.parametrize("name", lattice_problems())
def test_known_optima(name):
    assert measure(4, lattice_problems()[name], confidence=0.9)[0] == 1


def test_intelligent_partitioning_is_cheaper_than_the_reverse():
    case = lattice_problems()["weighted"]
    assert measure(4, case)[1] < measure(4, case, order="reverse")[1]


@pytest.mark.parametrize("depth", [1, 4, 30])
def test_equation_3(depth):
    p = move_confidence(0.95, depth)
    assert p**depth / ((1 - p) ** depth + p**depth) == pytest.approx(0.95)


def test_entropy_does_not_favour_a_variable_for_having_many_values():
    variables = [Integer("idle", 0, 39), Integer("flag", 0, 1), Integer("other", 0, 10**6)]
    problem = noisy(variables, lambda x: 1.0 * x["flag"], 1.0)
    table = optimize(problem, "np-ga", seed=1, branches=40, crn=False).tables["entropy"]
    assert table["variable"][0] == "flag"
    assert table.loc[table["entropy"].idxmin(), "variable"] != "flag"


@pytest.mark.parametrize("levels", [2, 5, 6, 24, 26, 125, 126])
def test_splitting_reaches_each_value_once(levels):
    todo, leaves = [Region.root(Space([Integer("x", 1, levels)]), 5, 1)], []
    while todo:
        children = todo.pop().split(0, 5)
        assert 2 <= len(children) <= 5
        todo += [child for child in children if not child.is_leaf]
        leaves += [int(child.values_of(0)) for child in children if child.is_leaf]
    assert sorted(leaves) == list(range(1, levels + 1))


def test_the_ga_stays_in_its_region_and_backtracks_to_the_parent():
    problem = noisy([Integer(name, 0, 3) for name in "abc"], lambda x: 0.1 * sum(x.values()), 1.0)
    backtracks = 0
    for seed in range(6):
        tables = optimize(problem, "np-ga", budget=6000, seed=seed, crn=False).tables
        fixed = {}
        for iteration, regions in tables["partitions"].groupby("iteration"):
            assert regions["depth"].iloc[0] == len(fixed)
            variable = regions["variable"].iloc[0]
            for _, row in tables["populations"].query(f"iteration == {iteration}").iterrows():
                inside = all(row[name] == value for name, value in fixed.items())
                assert inside != (row["region"] == "surrounding")
                assert not inside or row[variable] == int(row["region"])
            chosen = regions.loc[regions["index"].idxmin()]
            if chosen["move"] == "backtrack":
                backtracks += 1
                fixed.popitem()
            else:
                fixed[variable] = int(chosen["region"])
    assert backtracks


@pytest.mark.parametrize("procedure", ["nelson-matejcik", "rinott"])
def test_the_guarantee_names_equal_noise_only_where_it_needs_it(procedure):
    problem = noisy([Integer("n", 0, 3)], lambda x: x["n"], 1.0)
    result = optimize(problem, "np-ga", budget=2000, seed=1, crn=False, procedure=procedure)
    assert ("equally noisy" in result.guarantee) == (procedure != "rinott")


def test_wide_continuous_and_unordered_variables():
    variables = [Integer("n", 0, 100_000), Continuous("r", -5, 5), Choice("c", list("abcdefgh"))]

    def truth(x):
        return np.abs(x["n"] - 61_234) / 1e4 + (x["r"] - 1.5) ** 2 + (x["c"] != "f")

    result = optimize(noisy(variables, truth, 0.5), "np-ga", budget=50_000, seed=1)
    assert truth(result.best) < 0.02
    assert result.tables["partitions"].groupby("iteration").size().max() <= 6
