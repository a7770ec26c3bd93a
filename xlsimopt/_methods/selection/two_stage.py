"""Second-stage sample sizes, and Koenig and Law's weighted means (PIZ's steps 7-9)."""

import math

import numpy as np

from xlsimopt._core.stats import Floats


def sample_sizes(variances: Floats, h: float, delta: float, least: int) -> Floats:
    """Observations of each design in both stages (equation 5). Floats, as they can be vast."""
    if delta == 0:
        return np.full(len(variances), float(least))
    return np.maximum(least, np.ceil(np.minimum(h * np.sqrt(variances) / delta, 1e9) ** 2))


def narrowest_delta(
    variances: Floats, h: float, least: int, allowed: int, costs: np.ndarray | int = 1
) -> float:
    """The least delta whose sample sizes add up to at most `allowed`, each times its cost.

    A delta that depends on the first stage's variances alone leaves the guarantee exact, since
    they are independent of the means and delta cancels from the probability.
    """
    scale = h * float(np.sqrt(variances.max()))
    if scale == 0:
        return 0.0
    low, high = scale / np.sqrt(max(allowed, least)), scale / np.sqrt(least - 1e-6)
    for _ in range(30):
        middle = math.sqrt(low) * math.sqrt(high)
        if (sample_sizes(variances, h, middle, least) * costs).sum() <= allowed:
            high = middle
        else:
            low = middle
    return float(high)


def first_stage_weights(
    variances: Floats, sizes: Floats, h: float, delta: float, n0: int
) -> Floats:
    """Equation 6: the weights that make every weighted mean's error t-distributed."""
    needed = (h * np.sqrt(variances) / delta) ** 2 if delta else np.zeros(len(sizes))
    # A design with next to no noise needs none added, and equation 6 would amplify its rounding.
    needed = np.where(needed > 1e-12, needed, sizes)
    root = np.sqrt(np.maximum(1 - sizes / n0 * (1 - (sizes - n0) / needed), 0))
    return n0 / sizes * (1 + root)
