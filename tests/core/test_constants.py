"""The constants against published values, and against simulation of their definitions."""

import numpy as np
import pytest
from scipy import stats

from xlsimopt import XlsimoptError, rinott_constant
from xlsimopt._core.stats.constants import koenig_law_constant, nelson_matejcik_constant


def test_rinott_against_the_piz_papers_table_1():
    table = [3.107, 3.908, 4.390, 4.746, 5.025, 5.260, 5.463, 5.641, 5.799]
    assert [rinott_constant(k, 5, 0.95) for k in range(2, 11)] == pytest.approx(table, abs=0.005)


@pytest.mark.parametrize(
    ("constant", "arguments", "value"),
    [
        *(
            (rinott_constant, (k, 5, 0.95), h)
            for k, h in enumerate(
                [3.1069, 3.9048, 4.3893, 4.7431, 5.0241, 5.2583, 5.4597, 5.6369, 5.7953], start=2
            )
        ),
        (rinott_constant, (10, 20, 0.95), 3.8753),
        (rinott_constant, (10, 20, 0.90), 3.4374),
        (rinott_constant, (100, 10, 0.95), 6.0096),
        (rinott_constant, (1000, 51, 0.975), 6.0563),
        (koenig_law_constant, (100, 10, 10, 0.95), 3.2749),
        (koenig_law_constant, (5, 3, 20, 0.90), 1.2434),
        (koenig_law_constant, (5, 1, 20, 0.90), 2.7471),
        (nelson_matejcik_constant, (5, 10, 0.95), 2.2384),
        (nelson_matejcik_constant, (5, 20, 0.95), 2.1967),
    ],
)
def test_reference_values(constant, arguments, value):
    assert constant(*arguments) == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("confidence", [0.6, 0.95, 0.999])
def test_closed_forms_for_two_designs(confidence):
    # With one degree of freedom t is Cauchy, and the difference of two is Cauchy of scale 2.
    cauchy = stats.cauchy(scale=2).ppf(confidence)
    assert rinott_constant(2, 2, confidence) == pytest.approx(cauchy, rel=1e-5)
    assert koenig_law_constant(2, 1, 2, confidence) == pytest.approx(cauchy, rel=2e-3)
    normal = np.sqrt(2) * stats.norm.ppf(confidence)
    assert rinott_constant(2, 10**6, confidence) == pytest.approx(normal, abs=1e-4)
    assert nelson_matejcik_constant(2, 8, confidence) == pytest.approx(stats.t.ppf(confidence, 7))


@pytest.mark.parametrize(("k", "keep", "n0"), [(30, 1, 3), (200, 20, 5), (7, 2, 40)])
def test_koenig_law_against_simulation(k, keep, n0):
    errors = np.random.default_rng(1).standard_t(n0 - 1, (20_000, k))
    ahead = (errors[:, 1:] + koenig_law_constant(k, keep, n0, 0.9) < errors[:, :1]).sum(axis=1)
    assert np.mean(ahead < keep) == pytest.approx(0.9, abs=0.007)


@pytest.mark.parametrize("arguments", [(1, 5, 0.9), (3, 1, 0.9), (3, 5, 95), ("3", 5, 0.9)])
def test_bad_arguments(arguments):
    with pytest.raises(XlsimoptError, match="Give a"):
        rinott_constant(*arguments)
