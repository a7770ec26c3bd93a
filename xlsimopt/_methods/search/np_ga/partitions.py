"""The tree of nested partitions, and the order of its variables (the paper's section 3.1)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import special

from xlsimopt._core.problem.space import Designs, Space
from xlsimopt._core.stats import Floats, Indices

_SHUFFLES = 30


@dataclass(frozen=True)
class Region:
    """A box of designs, or with `outside` all the others. `high` is exclusive for levels."""

    space: Space
    low: Designs
    high: Designs
    #: For each variable, how many more times it is to be split.
    splits_left: NDArray[np.intp]
    outside: bool = False

    @classmethod
    def root(cls, space: Space, branches: int, continuous_splits: int) -> "Region":
        splits = [
            _splits(levels, branches) if math.isfinite(levels) else continuous_splits
            for levels in space.levels
        ]
        return cls(space, space.low, space.high, np.array(splits))

    @property
    def is_leaf(self) -> bool:
        return not self.splits_left.any()

    @property
    def is_single(self) -> bool:
        return not self.outside and bool((self.space.discrete & (self.high - self.low == 1)).all())

    def surroundings(self) -> "Region":
        return Region(self.space, self.low, self.high, self.splits_left, outside=True)

    def split(self, variable: int, branches: int) -> list["Region"]:
        """Into single values of the variable if it has few, else into ranges."""
        low, high = self.low[variable], self.high[variable]
        left, discrete = self.splits_left[variable], self.space.discrete[variable]
        parts = math.ceil((high - low) ** (1 / left) - 1e-9) if discrete else branches
        edges = np.linspace(low, high, parts + 1)
        children = []
        for start, stop in pairwise(np.round(edges) if discrete else edges):
            child = Region(self.space, self.low.copy(), self.high.copy(), self.splits_left.copy())
            child.low[variable], child.high[variable] = start, stop
            child.splits_left[variable] = _splits(stop - start, branches) if discrete else left - 1
            children.append(child)
        return children

    def contains(self, designs: Designs) -> NDArray[np.bool_]:
        below = (designs < self.high) | (self.high == self.space.high)
        return ((designs >= self.low) & below).all(axis=-1) != self.outside

    def bounds(self) -> tuple[Designs, Designs]:
        """The smallest box around the region."""
        return (self.space.low, self.space.high) if self.outside else (self.low, self.high)

    def sample(self, count: int, rng: np.random.Generator) -> Designs:
        low, high = self.bounds()
        designs = np.empty((count, len(low)))
        todo = np.arange(count)
        while len(todo):
            designs[todo] = self.space.snap(rng.uniform(low, high, (len(todo), len(low))))
            todo = todo[~self.contains(designs[todo])] if self.outside else todo[:0]
        return designs

    def values_of(self, variable: int) -> str:
        """The region's values of one variable, in words."""
        space, discrete = self.space, self.space.discrete[variable]
        numbers = np.array([self.low[variable], self.high[variable] - discrete])
        if not space.ordered[variable]:
            numbers = np.arange(numbers[0], numbers[1] + 1)
        designs = np.tile(self.low, (len(numbers), 1))
        designs[:, variable] = numbers
        values = space.columns(designs)[space.names[variable]].tolist()
        words = dict.fromkeys(f"{v:.6g}" if isinstance(v, float) else str(v) for v in values)
        return (" to " if space.ordered[variable] else ", ").join(words)


def next_variable(root: Region, region: Region, order: NDArray[np.intp]) -> int:
    """The first in the order among those split least, so that all are coarse before any is fine."""
    done = np.where(region.splits_left > 0, root.splits_left - region.splits_left, np.inf)
    return int(order[np.argmin(done[order])])


def _splits(levels: float, branches: int) -> int:
    return math.ceil(math.log(levels, branches) - 1e-9)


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
