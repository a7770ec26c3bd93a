"""Scatter search as PIZ's step 11."""

import numpy as np

from xlsimopt._core.problem.space import Designs, Space, distinct
from xlsimopt._core.stats import Floats

_BINS = 4
_DIVERSE_SHARE = 0.15


class ScatterRefill:
    """Combinations of pairs from a reference set of good designs and of designs unlike them."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        #: How often each quarter of each variable's range has been tried.
        self._visits = np.ones((len(space.names), _BINS))

    def __call__(self, ranked: Designs, count: int) -> Designs:
        space, rng = self._space, self._rng
        points = space.to_unit(ranked)
        bins = np.minimum(points * _BINS, _BINS - 1).astype(np.intp)
        np.add.at(self._visits, (np.arange(points.shape[1]), bins), 1)
        reference = self.reference_set(points)
        pairs = np.array(np.triu_indices(len(reference), 1) if len(reference) > 1 else [[0], [0]])
        better, worse = reference[pairs[:, rng.integers(pairs.shape[1], size=3 * count)]]
        # Between the two, or beyond the better one.
        along = better + rng.uniform(-0.6, 0.6, better.shape) * (worse - better)
        inherited = np.where(rng.random(better.shape) < 0.7, better, worse)
        combined = distinct(space.from_unit(np.where(space.ordered, along, inherited)))
        combined = combined[: count - round(_DIVERSE_SHARE * count)]
        return np.vstack([combined, self._diverse(count - len(combined))])

    def reference_set(self, points: Floats) -> Floats:
        """The best third, then one by one the farthest from those already chosen."""
        good = min(len(points), max(2, len(points) // 3))
        chosen, nearest = list(range(good)), np.full(len(points), np.inf)
        for at in range(min(len(points), good + max(1, good // 4))):
            if at >= good:
                chosen.append(int(np.argmax(nearest)))
            gaps = np.abs(points - points[chosen[at]])
            nearest = np.minimum(nearest, np.where(self._space.ordered, gaps, gaps > 0).sum(axis=1))
        return points[chosen]

    def _diverse(self, count: int) -> Designs:
        """Random designs that favour the parts of each range that were tried least."""
        odds = np.cumsum(1 / self._visits, axis=1)
        draws = self._rng.random((count, len(odds), 1)) * odds[:, -1:]
        bins = (draws > odds).sum(axis=2)
        return self._space.from_unit((bins + self._rng.random(bins.shape)) / _BINS)
