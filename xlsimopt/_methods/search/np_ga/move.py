"""One move of the nested partitions: two-stage sampling of the regions (steps 2-9)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.constants import nelson_matejcik_constant, rinott_constant
from xlsimopt._methods.search.np_ga.index import Indexer
from xlsimopt._methods.selection.two_stage import narrowest_delta, sample_sizes


@dataclass(frozen=True)
class Move:
    indices: Floats
    confidence: float
    constant: float
    variances: Floats
    delta: float
    required: Floats
    used: Floats
    #: Replications that the user's delta called for and the budget did not allow.
    shortfall: float

    @property
    def chosen(self) -> int:
        """A tie goes to the earlier region, so never to the surrounding one."""
        return int(np.argmin(self.indices))


def choose_region(
    indexer: Indexer,
    *,
    n0: int,
    confidences: Sequence[float],
    delta: float | None,
    rinott: bool,
    share: int,
    most: int,
) -> Move | None:
    """Spend about `share` replications, or `most` for the user's delta. None if cut short.

    The move has the first of `confidences` that the budget affords, or else the last.
    """
    k, costs = len(indexer.costs), indexer.costs
    if not indexer.observe(np.full(k, n0)):  # steps 2-5
        return None
    first = np.array(indexer.observations)
    # Step 6, and then step 7.
    variances = first.var(axis=1, ddof=1) if rinott else np.full(k, _variance_of_differences(first))
    for confidence in confidences:
        constant = (rinott_constant if rinott else nelson_matejcik_constant)(k, n0, confidence)
        sizes = required = sample_sizes(variances, constant, delta or 0, n0)  # equation 12
        if delta and required @ costs <= share:
            break
    shortfall = 0.0
    if delta is None or required @ costs > most:
        affordable = narrowest_delta(variances, constant, n0, share, costs)
        sizes = sample_sizes(variances, constant, affordable, n0)
        shortfall = float((required - sizes) @ costs) if delta else 0.0
        delta, required = affordable, required if delta else sizes
    if not indexer.observe((sizes - n0).astype(np.intp)):  # step 8
        return None
    # Step 9, equation 13.
    indices = np.array([math.fsum(own) / len(own) for own in indexer.observations])
    return Move(
        indices, confidence, constant, variances, delta, required, sizes, max(0.0, shortfall)
    )


def _variance_of_differences(first: Floats) -> float:
    """Equation 11, whose N is the number of regions."""
    k, n0 = first.shape
    offsets = first - first[:, :1]
    residuals = offsets - offsets.mean(axis=0) - offsets.mean(axis=1)[:, None] + offsets.mean()
    return float(2 * (residuals**2).sum() / ((k - 1) * (n0 - 1)))
