import pickle

import numpy as np
import pytest
from scipy import stats

from tests.benchmarks.risk import coverage, error_of_the_mean, mean_profit
from xlsimopt import XlsimoptError
from xlsimopt._core.streams import Draws
from xlsimopt._simulation.sampling.scheme import Copula, Sampling

SITES = np.array([11, 22, 33], np.uint64)
STUDY = {"vary": "B1=60:140:10", "maximize": "B3", "budget": 20_000, "seed": 1}


def uniforms(scheme, draws, *copulas):
    return Sampling(scheme, tuple(SITES.tolist()), copulas).applied_to(draws).uniforms(SITES)


@pytest.mark.parametrize("scheme", ["latin", "sobol"])
def test_each_stratum_gets_one_draw_and_each_draw_is_uniform(scheme):
    for row in uniforms(scheme, Draws.run(1, 0, 512)):
        assert sorted((row * 512).astype(int)) == list(range(512))
    fifth = uniforms(scheme, Draws(Draws.run(1, 0, 4000).keys, np.full(4000, 5)))
    assert all(stats.kstest(row, "uniform").pvalue > 0.001 for row in fifth)
    assert np.abs(np.corrcoef(fifth) - np.eye(3)).max() < 0.06


def test_sobol_points_fill_a_square_evenly():
    x, y, _ = uniforms("sobol", Draws.run(2, 0, 256))
    assert (np.histogram2d(x, y, 16, [(0, 1)] * 2)[0] == 1).all()


@pytest.mark.parametrize("scheme", ["random", "latin", "sobol"])
def test_the_batch_changes_no_draw(scheme):
    tie = Copula.of([33, 11], np.array([[1, 0.5], [0.5, 1]]))
    draws = Draws.run(3, 65_500, 65_600)
    singly = np.hstack([uniforms(scheme, draws[at : at + 1], tie) for at in range(100)])
    assert (singly == uniforms(scheme, draws, tie)).all()


def test_sobol_needs_under_a_tenth_of_the_replications():
    assert error_of_the_mean("sobol", 1000, 30) < error_of_the_mean("random", 10_000, 30)


@pytest.mark.parametrize("sampler", ["latin", "sobol"])
def test_intervals_cover(sampler):
    shares = list(coverage(sampler, 1000, 40).values())
    assert min(shares) > 0.8 and 0.92 < np.mean(shares) < 0.98


def test_a_run_shows_the_gain(model):
    plain, even = (model().optimize("kn", sampler=name, **STUDY) for name in ("random", "Sobol"))
    assert np.ptp(even.interval) < np.ptp(plain.interval) / 3
    assert even.estimate == pytest.approx(mean_profit(even.best["B1"]), abs=np.ptp(even.interval))


def test_a_worker_gets_the_same_draws():
    sampling = Sampling("sobol", (11, 22), (Copula.of([22, 11], 0.5 + np.eye(2) / 2),))
    draws = sampling.applied_to(Draws.run(1, 0, 50))
    assert (pickle.loads(pickle.dumps(draws)).uniforms(SITES) == draws.uniforms(SITES)).all()


def test_a_wrong_sampler_is_named(model):
    with pytest.raises(XlsimoptError, match="Did you mean 'sobol'"):
        model().simulate("B3", sampler="sobel")
    with pytest.raises(XlsimoptError, match=r"Did you mean .sampler."):
        model().optimize(sampling="sobol", **STUDY)
