"""Intelligent partitioning: which variable to fix first (the NP-GA paper's section 3.1)."""

import numpy as np
from scipy import special

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats, Indices
from xlsimopt._methods.search.np_ga.regions import Region

_SHUFFLES = 30


def entropies(
    root: Region,
    branches: int,
    designs: Designs,
    means: Floats,
    standard_error: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each variable's entropy (equation 4), as measured and corrected for its number of values.

    With few samples, more values give purer groups by chance alone. The correction adds back
    what the variable would explain if the samples were shuffled.
    """
    categories = _categories(means, standard_error)
    whole = _entropy(np.zeros(len(means), dtype=np.intp), categories)
    measured, corrected = np.full((2, len(root.low)), whole)
    for variable in np.flatnonzero(root.splits_left):
        edges = [child.low[variable] for child in root.split(int(variable), branches)]
        groups = np.searchsorted(edges, designs[:, variable], side="right") - 1
        by_chance = [_entropy(groups, rng.permutation(categories)) for _ in range(_SHUFFLES)]
        measured[variable] = _entropy(groups, categories)
        corrected[variable] = measured[variable] + whole - np.mean(by_chance)
    return measured, corrected


def _categories(means: Floats, standard_error: float) -> Indices:
    """Step 3: bands of means that noise cannot tell apart, widened until each has some samples."""
    order = np.argsort(means)
    least = max(1, round(np.sqrt(len(means)) * 1.5))
    categories = np.zeros(len(means), dtype=np.intp)
    start = band = 0
    for at, row in enumerate(order):
        if at - start >= least and means[row] - means[order[start]] > 2.8 * standard_error:
            start, band = at, band + 1
        categories[row] = band
    return categories


def _entropy(groups: Indices, categories: Indices) -> float:
    counts = np.zeros((groups.max() + 1, categories.max() + 1))
    np.add.at(counts, (groups, categories), 1)
    shares = counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
    return float(-special.xlogy(counts, shares).sum() / len(groups) / np.log(2)) + 0.0
