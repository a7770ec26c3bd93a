"""Tabu search as PIZ's step 11."""

from collections import deque

import numpy as np

from xlsimopt._core.problem.space import Designs, Space, distinct
from xlsimopt._methods.search.moves import random_neighbours
from xlsimopt._methods.search.tabu_list import TabuList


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
