import numpy as np
import pytest
from scipy import stats

from xlsimopt._core.streams import Draws, key_of

SITES = np.array([key_of("M", row, 1, 0) for row in range(1, 41)], dtype=np.uint64)


def test_keys_are_splitmix64s_published_outputs():
    draws = Draws(np.full(3, np.uint64(1234567)), np.arange(3))
    assert draws.keys.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_a_draw_does_not_depend_on_its_batch():
    whole = Draws.run(7, 0, 100).uniforms(SITES)
    assert (Draws.run(7, 60, 61).uniforms(SITES[5:6]) == whole[5, 60]).all()


def test_uniform_and_strictly_inside():
    uniforms = Draws.run(1, 0, 5000).uniforms(SITES).ravel()
    assert uniforms.min() > 0 and uniforms.max() < 1
    assert stats.kstest(uniforms, "uniform").pvalue > 0.01


@pytest.mark.parametrize("across", ["sites", "replications", "seeds"])
def test_independence(across):
    count = 20_000
    series = {
        "sites": lambda: Draws.run(1, 0, count).uniforms(SITES),
        "replications": lambda: Draws.run(1, 0, 40 * count).uniforms(SITES[:1]).reshape(-1, 40).T,
        "seeds": lambda: np.vstack([Draws.run(s, 0, count).uniforms(SITES[:1]) for s in range(40)]),
    }[across]()
    correlations = np.corrcoef(series)[np.triu_indices(40, 1)]
    assert stats.kstest(correlations * np.sqrt(count), "norm").pvalue > 0.01
    cells = np.histogram2d(series[:-1].ravel(), series[1:].ravel(), 30, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.01
