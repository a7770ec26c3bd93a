"""Ways to fill the next generation (PIZ's step 11). None can affect the guarantee."""

from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.space import Designs, Space, distinct
from xlsimopt._core.stats import Floats
from xlsimopt._methods.search.moves import TabuList, random_neighbours

_BINS = 4
_DIVERSE_SHARE = 0.15
_RANDOM_SHARE = 0.1


class TabuRefill:
    """Neighbours of the leaders that neither undo their last move nor repeat a recent design."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._moves = TabuList(space, tenure=1)
        self._recent: deque[set[bytes]] = deque(maxlen=5)
        self._leader: Designs | None = None
        self._reach, self._shrink = 0.4, 1 - 1 / (8 + 3 * len(space.names))
        self._barred = np.zeros(len(space.names), dtype=bool)

    def __call__(self, ranked: Designs, count: int) -> Designs:
        space, rng = self._space, self._rng
        # The one best design is mostly the luckiest, so the search stands amid the best few.
        middle = space.to_unit(ranked[: max(1, len(ranked) // 4)]).mean(axis=0)
        leader = space.from_unit(np.where(space.ordered, middle, space.to_unit(ranked[:1])))[0]
        if self._leader is not None:
            self._remember(self._leader, leader)
            stayed = np.array_equal(leader, self._leader)
            self._reach = max(0.01, self._reach * (0.8 if stayed else self._shrink))
        self._leader = leader
        self._recent.append({design.tobytes() for design in ranked})
        reaches = self._reach * 0.1 ** rng.random(6 * count)
        near = distinct(random_neighbours(space, leader, reaches, rng))
        repeats = [any(design.tobytes() in seen for seen in self._recent) for design in near]
        return near[~(self._moves.forbids(leader, near) | np.array(repeats, dtype=bool))][:count]

    def _remember(self, origin: Designs, destination: Designs) -> None:
        """Bar the largest change, unless the list forced it: the search would run on and on."""
        changes = np.abs(self._space.to_unit(destination) - self._space.to_unit(origin))
        changes[self._barred] = 0
        self._barred = (changes > 0) & (np.arange(len(changes)) == changes.argmax())
        self._moves.add(origin, np.where(self._barred, destination, origin))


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
