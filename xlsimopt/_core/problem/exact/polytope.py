"""The part of the unit cube that linear constraints leave, and the nearest point in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from xlsimopt._core.stats import Floats


@dataclass(frozen=True)
class Polytope:
    """matrix @ point ≤ limits, or = where `equal`, between `low` and `high`."""

    matrix: Floats
    limits: Floats
    equal: NDArray[np.bool_]
    low: Floats
    high: Floats

    def with_hidden_equalities(self) -> "Polytope":
        """A pair such as ≤ 1 and ≥ 1 leaves no room between, and is the same as = 1."""
        equal = self.equal.copy()
        for row in np.flatnonzero(~equal):
            least = self.extreme(self.matrix[row])
            room = np.inf if least is None else self.limits[row] - self.matrix[row] @ least
            equal[row] = room < 1e-11 * np.abs(self.matrix[row]).sum()
        return Polytope(self.matrix, self.limits, equal, self.low, self.high)

    def only(self, rows: list[int]) -> "Polytope":
        return Polytope(self.matrix[rows], self.limits[rows], self.equal[rows], self.low, self.high)

    def extreme(self, costs: Floats, cells: Floats | None = None) -> Floats | None:
        """The point of least cost, if there is any. Where a cell is above 0, in whole cells."""
        cells = np.zeros(len(costs)) if cells is None else cells
        units = np.where(cells > 0, cells, 1.0)
        norms = np.linalg.norm(self.matrix * units, axis=1) + 1e-300
        upper = (self.limits - self.matrix @ self.low) / norms
        rows = self.matrix * units / norms[:, None], np.where(self.equal, upper, -np.inf), upper
        spans = (self.high - self.low) / units
        found = optimize.milp(
            costs * units / (np.abs(costs * units).max() or 1),
            integrality=cells > 0,
            bounds=(0, np.where(cells > 0, np.round(spans), spans)),
            constraints=[rows] if len(upper) else [],
            options={"node_limit": 20_000},
        )
        return None if found.x is None else self.low + units * found.x

    def conflict(self, cells: Floats) -> list[int]:
        """Rows that cannot hold together, none of which can be spared."""
        rows = list(range(len(self.limits)))
        for row in rows.copy():
            others = [other for other in rows if other != row]
            if self.only(others).extreme(np.zeros(len(cells)), cells) is None:
                rows = others
        return rows

    def directions(self, free: NDArray[np.intp]) -> Floats:
        """Orthonormal moves of the free coordinates that keep the equalities."""
        planes = _unit_rows(self.matrix[self.equal][:, free])[0]
        return linalg.null_space(planes, rcond=1e-9) if len(planes) else np.eye(len(free))

    def nearest(self, points: Floats, free: NDArray[np.intp]) -> Floats:
        """Move the free coordinates as little as may be. A point that cannot be mended stays."""
        if not len(free):
            return points
        low, high = self.low[free], self.high[free]
        rest = points.copy()
        rest[:, free] = 0
        matrix, norms = _unit_rows(self.matrix[:, free])
        limits = (self.limits - rest @ self.matrix.T) / norms
        planes, directions = matrix[self.equal], self.directions(free)
        moved = points[:, free]
        moved = moved + (limits[:, self.equal] - moved @ planes.T) @ np.linalg.pinv(planes, 1e-9).T
        fences = np.vstack([matrix[~self.equal], np.eye(len(free)), -np.eye(len(free))])
        # A hair inside each inequality, so that it survives the model's own rounding.
        bounds = np.tile(np.concatenate([high, -low]), (len(points), 1))
        room = np.hstack([limits[:, ~self.equal] - 1e-13, bounds]) - moved @ fences.T
        reduced = fences @ directions
        for at in np.flatnonzero((room < -1e-14).any(axis=1)) if directions.size else ():
            moved[at] += directions @ _shortest(reduced, room[at])
        moved = np.where(moved < low + 1e-14, low, np.where(moved > high - 1e-14, high, moved))
        rest[:, free] = moved
        return rest


def _unit_rows(matrix: Floats) -> tuple[Floats, Floats]:
    norms = np.linalg.norm(matrix, axis=1)
    norms = np.where(norms > 0, norms, 1.0)
    return matrix / norms[:, None], norms


def _shortest(matrix: Floats, room: Floats) -> Floats:
    """The shortest step with matrix @ step ≤ room, by Lawson and Hanson's reduction to NNLS."""
    system = -np.vstack([matrix.T, room])
    target = np.append(np.zeros(matrix.shape[1]), 1.0)
    try:
        residual = system @ optimize.nnls(system, target, maxiter=20 * len(room))[0] - target
    except RuntimeError:
        return target[:-1]
    return target[:-1] if residual[-1] > -1e-9 else -residual[:-1] / residual[-1]
