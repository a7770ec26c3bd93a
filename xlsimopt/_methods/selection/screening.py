"""Subset selection by paired comparisons with the apparent best (PIZ's steps 3-5)."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.stats import Floats, Indices
from xlsimopt._core.stats.constants import t_quantile


@dataclass(frozen=True)
class Screening:
    #: Designs from the best mean to the worst.
    ranking: Indices
    #: How far each design's mean is behind the best mean.
    gaps: Floats
    #: W, the most that noise can explain of each gap.
    allowances: Floats
    #: S² of each design's differences from the apparent best.
    paired_variances: Floats

    def survivors(self, delta: float = 0.0) -> Indices:
        """Best first, the designs among which one is within `delta` of the true best."""
        kept = self.gaps <= np.maximum(self.allowances - delta, 0)  # equation 4
        return self.ranking[kept[self.ranking]]

    def loss_on_keeping(self, count: int) -> float:
        """The least delta at which equation 4 drops all but the first `count`."""
        return float((self.allowances - self.gaps)[self.ranking[count:]].max(initial=0))


def screen(losses: Floats, confidence: float) -> Screening:
    """Screen a table of designs by observations. Common random numbers are allowed."""
    k, n0 = losses.shape
    ranking = np.argsort(losses.mean(axis=1), kind="stable")  # step 3
    differences = losses - losses[ranking[0]]
    variances = differences.var(axis=1, ddof=1)  # equation 1
    # Bonferroni's level, since equation 3's needs independent designs.
    t = t_quantile((1 - confidence) / max(1, k - 1), n0 - 1)
    gaps = np.maximum(differences.mean(axis=1), 0)
    return Screening(ranking, gaps, t * np.sqrt(variances / n0), variances)  # equation 2
