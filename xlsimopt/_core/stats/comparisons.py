"""Simultaneous intervals for how far each design is behind the best of the others (Hsu's MCB).

Less is better throughout. An interval that ends at 0 marks the best design, and one that starts
at 0 a design that cannot be.
"""

import numpy as np
from numpy.typing import NDArray

from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.constants import t_quantile


def behind_best_other(means: Floats) -> Floats:
    if len(means) < 2:
        return np.zeros(len(means))
    best, second = np.partition(means, 1)[:2]
    return means - np.where(means == best, second, best)


def widening_for_pairing(observations: Floats) -> float:
    """A factor on the designs' standard errors, after which they can be taken as independent.

    Common random numbers usually narrow a difference, but widen it between designs that gain and
    lose from the same draw. `observations` is by design, on common random numbers.
    """
    residuals = observations - observations.mean(axis=1, keepdims=True)
    leader = residuals[np.argmin(observations.mean(axis=1))]
    apart = (residuals**2).sum(axis=1) + leader @ leader
    together = ((residuals - leader) ** 2).sum(axis=1)
    return float(np.sqrt((together[apart > 0] / apart[apart > 0]).max(initial=1)))


def fixed_width_intervals(means: Floats, delta: float) -> tuple[Floats, Floats]:
    """What Rinott's procedure gives with its own confidence (Matejcik and Nelson 1995)."""
    behind = behind_best_other(means)
    return np.minimum(0, behind - delta), np.maximum(0, behind + delta)


def bonferroni_intervals(
    means: Floats, errors: Floats, counts: NDArray[np.intp], confidence: float, pairs: int
) -> tuple[Floats, Floats]:
    """For any sample sizes, by Banerjee's bound for each of `pairs` comparisons with the best."""
    if len(means) < 2:
        return np.zeros(len(means)), np.zeros(len(means))
    known = counts > 1
    t = t_quantile((1 - confidence) / pairs, np.maximum(counts - 1, 1))
    squares = np.where(known, (t * errors) ** 2, np.inf)
    means = np.where(known, means, 0.0)

    def against(rival: np.intp) -> tuple[Floats, Floats]:
        whiskers = np.sqrt(squares + squares[rival])
        low, high = means - means[rival] - whiskers, means - means[rival] + whiskers
        low[rival] = high[rival] = -np.inf
        return low, high

    # Leaving out weak rivals can only widen the lower limits, and keeps the work linear.
    strong = np.argsort(means + np.sqrt(squares))[:50]
    low = np.minimum(0, np.max([against(rival)[0] for rival in strong], axis=0))
    contenders = np.flatnonzero(low < 0)
    if len(contenders) > 1000:
        reach = np.sqrt(squares)
        return low, np.maximum(0, means + reach - (means - reach)[contenders].min())
    high = np.zeros(len(means))
    for rival in contenders:
        high = np.maximum(high, against(rival)[1])
    return low, high
