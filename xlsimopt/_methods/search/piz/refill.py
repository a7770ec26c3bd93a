"""Ways to fill the next generation (PIZ's step 11). None can affect the guarantee."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.space import Designs, Space, distinct
from xlsimopt._methods.search.piz.refill_scatter import ScatterRefill
from xlsimopt._methods.search.piz.refill_tabu import TabuRefill

_RANDOM_SHARE = 0.1


class Refill(Protocol):
    def __call__(self, ranked: Designs, count: int) -> Designs:
        """`count` candidates, given the last generation from its best design to its worst."""


class PaperRefill:
    """As printed: parents drawn uniformly, a fifth of the variables swapped, no mutation."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng

    def __call__(self, ranked: Designs, count: int) -> Designs:
        children = min(count, round(0.8 * len(ranked)))
        first, second = ranked[self._rng.integers(len(ranked), size=(2, (children + 1) // 2))]
        swap = self._rng.random(first.shape) > 0.8
        pairs = np.vstack([np.where(swap, second, first), np.where(swap, first, second)])
        return np.vstack([pairs[:children], self._space.sample(count - children, self._rng)])


class AdaptiveRefill:
    """Normal steps from the better designs, with a covariance learnt from the steps that paid."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        width = len(space.names)
        # The first generation is uniform on the unit cube.
        self._centre = np.full(width, 0.5)
        self._covariance = np.eye(width) / 12

    def __call__(self, ranked: Designs, count: int) -> Designs:
        parents = self._space.to_unit(ranked[: max(2, len(ranked) // 3)])
        weights = np.log(len(parents) + 0.5) - np.log(np.arange(1, len(parents) + 1))
        weights /= weights.sum()
        self._learn(parents, weights)
        fresh = max(1, round(_RANDOM_SHARE * count)) if count > 3 else 0
        # In a discrete space near steps repeat, so wider ones follow to take their places.
        bred = [self._breed(parents, weights, count, reach) for reach in (1, 1, 2, 4)]
        candidates = distinct(np.vstack(bred))[: count - fresh]
        return np.vstack([candidates, self._space.sample(count - len(candidates), self._rng)])

    def _learn(self, parents: Designs, weights: Designs) -> None:
        steps = parents - self._centre
        seen = (steps.T * weights) @ steps
        evidence, width = 1 / (weights**2).sum(), len(self._centre)
        # Correlations are many more numbers than variances, so they are learnt more slowly.
        joint_rate = evidence / (evidence + width**2 + 2)
        own_rate = evidence / (evidence + width / 2 + 1)
        variances = (1 - own_rate) * np.diag(self._covariance) + own_rate * np.diag(seen)
        blended = (1 - joint_rate) * self._covariance + joint_rate * seen
        rescale = np.sqrt(np.maximum(variances, 1e-20) / np.diag(blended))
        self._covariance = blended * np.outer(rescale, rescale)
        self._centre = weights @ parents

    def _breed(self, parents: Designs, weights: Designs, count: int, reach: float) -> Designs:
        space, rng = self._space, self._rng
        width = len(self._centre)
        donors = rng.choice(len(parents), size=(count, width), p=weights)
        # Most children start from the parents' mean, which averages their noise away. The rest
        # start from one parent, in case the parents stand on different hills.
        starts = np.where(rng.random((count, 1)) < 0.7, self._centre, parents[donors[:, 0]])
        spread = np.sqrt(np.diag(self._covariance))
        correlation = self._covariance / np.outer(spread, spread) + 1e-9 * np.eye(width)
        steps = rng.standard_normal((count, width)) @ np.linalg.cholesky(correlation).T
        spread = np.maximum(spread, 0.3 / space.levels)
        points = starts + reach * rng.uniform(0.3, 1.1, (count, 1)) * spread * steps
        points[0] = self._centre
        inherited = np.take_along_axis(parents, donors, axis=0)
        mutated = rng.random((count, width)) < min(0.5, reach / width)
        unordered = np.where(mutated, rng.random((count, width)), inherited)
        return space.from_unit(np.where(space.ordered, points, unordered))


REFILLS: dict[str, Callable[[Space, np.random.Generator], Refill]] = {
    "adaptive": AdaptiveRefill,
    "paper": PaperRefill,
    "tabu": TabuRefill,
    "scatter": ScatterRefill,
}


def make_refill(choice: str | Callable[..., Any], space: Space, rng: np.random.Generator) -> Refill:
    """A refill by name, or a user's `function(ranked, count, rng)` on designs as dicts."""
    if isinstance(choice, str):
        return REFILLS[choice](space, rng)

    def refill(ranked: Designs, count: int) -> Designs:
        proposed = choice([space.decode(design) for design in ranked], count, rng)
        if not isinstance(proposed, list | tuple):
            raise XlsimoptError(f"The refill returned {proposed!r}. Return a list of dicts.")
        return space.encode(proposed)[:count]

    return refill


def next_generation(
    elite: Designs, candidates: Designs, size: int, space: Space, rng: np.random.Generator
) -> Designs:
    """The elite, then the candidates, with random designs in the places of any repeats."""
    population = distinct(np.vstack([elite, space.snap(candidates)]))
    if len(population) < size:
        population = distinct(np.vstack([population, space.sample_distinct(size, rng)]))
    return population[: max(size, len(elite))]
