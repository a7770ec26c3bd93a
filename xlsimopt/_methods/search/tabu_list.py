"""Tabu search's short-term memory."""

from collections import deque

import numpy as np

from xlsimopt._core.problem.space import Designs, Space
from xlsimopt._methods.search.moves import free_variables


class TabuList:
    """The last few moves, which may not be reversed."""

    def __init__(self, space: Space, tenure: int | None = None) -> None:
        self.tenure = tenure or int(np.clip(len(free_variables(space)) // 2, 1, 7))
        self._ordered = space.ordered
        self._moves: deque[tuple[Designs, Designs]] = deque(maxlen=self.tenure)

    def add(self, origin: Designs, destination: Designs) -> None:
        self._moves.append((origin, np.sign(destination - origin)))

    def clear(self) -> None:
        self._moves.clear()

    def forbids(self, current: Designs, candidates: Designs) -> np.ndarray:
        """Whether each would turn a variable back, or return a choice to the value that it left."""
        directions = np.sign(candidates - current)
        undone = np.zeros(candidates.shape, dtype=bool)
        for origin, went in self._moves:
            returns = (candidates == origin) & (directions != 0)
            undone |= (went != 0) & np.where(self._ordered, directions == -went, returns)
        return np.asarray(undone.any(axis=1))
