"""The samplers' errors and their intervals' coverage, and risk studies from real workbooks.

python -m tests.benchmarks.risk [RUNS] [SEEDS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import xlsimopt
from tests.books import make_book, write_book
from tests.workbook.books import rows_of
from xlsimopt._formula.engine import Engine
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._tasks.risk.summaries import Findings, cells_to_simulate, outputs_of
from xlsimopt._tasks.simulate import simulate
from xlsimopt._workbook.reading.source import Source
from xlsimopt._workbook.templates import templates

SAMPLERS = ("random", "latin", "sobol")
DEMAND = stats.norm(100, 25)
# B3 is a newsvendor's profit, B4 is the sum of five exponential draws, and B5 is lognormal.
CELLS = {
    "B1": 110,
    "B2": "=NORM.INV(RAND(),100,25)",
    "B3": "=10*MIN(B1,B2)-6*B1",
    "B4": "=-LN(RAND())-LN(RAND())-LN(RAND())-LN(RAND())-LN(RAND())",
    "B5": "=EXP(NORM.S.INV(RAND()))",
}


def mean_profit(order):
    z = (order - 100) / 25
    return 10 * (100 - 25 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) - 6 * order


def truths():
    def profit(demand):
        return 10 * np.minimum(demand, 110) - 660

    total = stats.gamma(5)
    square = DEMAND.expect(lambda d: profit(d) ** 2, ub=110) + 440**2 * DEMAND.sf(110)
    return {
        "B3": mean_profit(110),
        "sd(B3)": (square - mean_profit(110) ** 2) ** 0.5,
        "p10(B3)": profit(DEMAND.ppf(0.1)),
        "cvar95(B3)": DEMAND.expect(profit, ub=DEMAND.ppf(0.05), conditional=True),
        "prob(B3<0)": DEMAND.cdf(66),
        "B4": 5,
        "sd(B4)": total.std(),
        "p10(B4)": total.ppf(0.1),
        "cvar95(B4)": total.expect(ub=total.ppf(0.05), conditional=True),
        "prob(B4<2)": total.cdf(2),
    }


def simulations(names, sampler, replications, runs):
    """By run and output: the estimate and the ends of its interval, as `simulate` gives them."""
    engine = Engine(make_book(CELLS))
    lookup, study = Lookup(engine.book, engine), Study(settings={"sampler": Entry(sampler)})
    outputs = [one for name in names for one in outputs_of(Entry(name), lookup, study)]
    cells, found = cells_to_simulate(outputs), []
    for seed in range(runs):
        drawn = simulate(engine, Source(b""), cells, {}, replications, seed, study)
        summaries = Findings(drawn, outputs).summaries.values()
        found.append(
            [[one.get("mean", one.get("estimate")), *one["interval"]] for one in summaries]
        )
    return np.array(found)


def error_of_the_mean(sampler, replications, runs):
    estimates = simulations(["B3"], sampler, replications, runs)[:, 0, 0]
    return np.sqrt(np.mean((estimates - mean_profit(110)) ** 2))


def long_tail():
    law = stats.lognorm(1)
    return {"B5": law.mean(), "sd(B5)": law.std()}


def coverage(sampler, replications, runs, true=None):
    true = true or truths()
    _, low, high = simulations(true, sampler, replications, runs).transpose(2, 0, 1)
    values = np.array(list(true.values()))
    return dict(zip(true, ((low <= values) & (values <= high)).mean(axis=0), strict=True))


def coverage_of_runs(model, sampler, runs):
    """Of a run's interval at its own answer, and how often a guaranteed selection is right."""
    study = {"vary": "B1=84:104:5", "maximize": "B3", "sampler": sampler, "budget": 40_000}
    results = [model.optimize("kn", delta=1.7, seed=seed, **study) for seed in range(runs)]
    covered = [r.interval[0] <= mean_profit(r.best["B1"]) <= r.interval[1] for r in results]
    return np.mean(covered), np.mean([result.best["B1"] == 94 for result in results])


def newsvendors(model, seed, **options):
    """The relative errors of the percentile's order, and of the chance constraint's."""
    options |= {"vary": "B1=0:300", "seed": seed}
    percentile = model.optimize(maximize="p10(B3)", **options)
    chance = model.optimize(maximize="B3", subject_to="prob(B3<0)<=0.02", **options)
    orders = percentile.best["B1"] / DEMAND.ppf(0.1), chance.best["B1"] * 0.6 / DEMAND.ppf(0.02)
    return orders[0] - 1, orders[1] - 1, chance.feasible


class Portfolio:
    """The template, by an exact solver. Its returns are jointly normal."""

    def __init__(self):
        rows = rows_of(templates()["portfolio"], "Model")
        first, second = (at + 1 for at, row in enumerate(rows) if row[0] == "Asset")
        self.means, sds = np.array([row[2:4] for row in rows[first : first + 5]]).T
        ranks = np.array([[*row[1:], 0, 0, 0, 0][:5] for row in rows[second : second + 5]])
        self.covariance = 2 * np.sin(np.pi / 6 * np.tril(ranks, -1)) * np.outer(sds, sds)
        self.covariance += self.covariance.T + np.diag(sds**2)

    def cvar(self, weights):
        sd = np.sqrt(weights @ self.covariance @ weights)
        return self.means @ weights - stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05 * sd

    def best_mean(self, limit):
        constraints = [
            {"type": "eq", "fun": lambda w: w.sum() - 1},
            {"type": "ineq", "fun": lambda w: self.cvar(w) - limit},
        ]
        how = {"bounds": [(0, 1)] * 5, "constraints": constraints, "tol": 1e-12}
        return -optimize.minimize(lambda w: -self.means @ w, np.full(5, 0.2), **how).fun

    def solve(self, **options):
        """The mean's shortfall, the sum's error, and whether the CVaR holds and is shown to."""
        result = xlsimopt.load_model(templates()["portfolio"]).optimize(**options)
        weights = np.array(list(result.best.values()))
        short = 1 - self.means @ weights / self.best_mean(-0.12)
        return short, abs(weights.sum() - 1), self.cvar(weights) >= -0.12, result.feasible


def main(runs=1000, seeds=10):
    with tempfile.TemporaryDirectory() as folder:
        model = xlsimopt.load_model(write_book(Path(folder, "newsvendor.xlsx"), CELLS))
    for sampler in SAMPLERS:
        errors = (f"{n:,}: {error_of_the_mean(sampler, n, runs):.3f}" for n in (100, 1000, 10_000))
        print(f"{sampler}. Error of the newsvendor's mean, by replications:", *errors)
        for count, true in ((1000, None), (10_000, None), (100, long_tail()), (2000, long_tail())):
            shares = coverage(sampler, count, runs, true).items()
            print(f"  Coverage at {count:,}:", *(f"{name} {share:.3f}" for name, share in shares))
        covered, right = coverage_of_runs(model, sampler, runs // 4)
        print(f"  Runs of kn: interval covers {covered:.3f}, selection right {right:.3f}")
    for sampler in SAMPLERS[::2] if seeds else ():
        found = [
            newsvendors(model, seed, sampler=sampler, budget=1_000_000) for seed in range(seeds)
        ]
        percentile, chance, shown = np.array(found).T
        print(f"{sampler}. Percentile newsvendor: order off by up to {abs(percentile).max():.2%}")
        print(f"  Chance newsvendor: order off by {chance.min():.2%} to {chance.max():.2%},")
        print(f"    {shown.sum():.0f} of {seeds} shown to be feasible")
        found = [Portfolio().solve(seed=seed, sampler=sampler) for seed in range(seeds)]
        short, error, holds, shown = np.array(found).T
        print(f"  Portfolio: mean short by {short.mean():.2%} (worst {short.max():.2%}),")
        print(
            f"    sum off by {error.max():.0e}, {holds.sum():.0f} feasible, {shown.sum():.0f} shown"
        )
    options = {"vary": "B1=0:300", "maximize": "B3", "subject_to": "prob(B3<0)<=0.01"}
    rare = [model.optimize(budget=200_000, seed=seed, **options) for seed in range(4 * seeds)]
    off = np.array([run.best["B1"] for run in rare]) * 0.6 / DEMAND.ppf(0.01) - 1
    print("A chance of 1%: order off by", *(f"{share:.1%}" for share in np.sort(off)))
    print(f"  {sum(run.feasible for run in rare)} of {len(rare)} shown to be feasible")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
