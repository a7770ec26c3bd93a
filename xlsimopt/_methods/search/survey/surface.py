"""Two-level factorial designs, and the polynomials that are fitted to them."""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import optimize

from xlsimopt._core.stats import Floats

# A central composite design's corners lie inside its axial points, to measure curvature better.
_CORNER = 0.6


def factorial(factors: int, *, interactions: bool) -> Floats:
    """A fraction at ±1, of resolution V if `interactions` are to be told apart, else IV."""
    # A column is a product of base factors, named by their bits, so a product of two is a XOR.
    words: list[int] = []
    taken = {0}
    for word in count(1):
        if len(words) == factors:
            break
        if interactions:
            effects = {word, *(word ^ other for other in words)}
            if taken.isdisjoint(effects):
                words.append(word)
                taken |= effects
        elif word.bit_count() % 2:
            words.append(word)
    runs = range(1 << max(words, default=0).bit_length())
    return np.array([[(-1.0) ** (run & word).bit_count() for word in words] for run in runs])


def central_composite(factors: int, *, interactions: bool) -> Floats:
    """Corners and axial points. The centre is left to the caller."""
    axial = np.eye(factors)
    return np.vstack([_CORNER * factorial(factors, interactions=interactions), axial, -axial])


@dataclass(frozen=True)
class Surface:
    """slope·x + x·curvature·x / 2, but for a constant."""

    slope: Floats
    curvature: Floats
    #: The mean squares that the fit explains and leaves, each for one degree of freedom.
    explained: float
    residual: float

    @classmethod
    def fit(cls, points: Floats, losses: Floats, *, squares: bool, interactions: bool) -> "Surface":
        runs, factors = points.shape
        first, second = np.triu_indices(factors)
        kept = np.where(first == second, squares, interactions)
        first, second = first[kept], second[kept]
        terms = np.hstack([points, points[:, first] * points[:, second]])
        terms, losses = terms - terms.mean(axis=0), losses - losses.mean()
        coefficients, _, rank, _ = np.linalg.lstsq(terms, losses, rcond=1e-9)
        fitted = terms @ coefficients
        upper = np.zeros((factors, factors))
        upper[first, second] = coefficients[factors:]
        return cls(
            coefficients[:factors],
            upper + upper.T,
            float(fitted @ fitted) / max(1, int(rank)),
            float(((losses - fitted) ** 2).sum()) / max(1, runs - int(rank) - 1),
        )

    def lowest(self, start: Floats) -> Floats:
        """The low point of the cube from −1 to 1 that lies downhill of `start`."""
        scale = max(np.abs(self.slope).max(initial=0), np.abs(self.curvature).max(initial=0))
        if not scale:
            return start
        slope, curvature = self.slope / scale, self.curvature / scale
        found = optimize.minimize(
            lambda x: (slope @ x + x @ curvature @ x / 2, slope + curvature @ x),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-1, 1)] * len(start),
            options={"ftol": 1e-14, "gtol": 1e-9},
        )
        return np.asarray(found.x)
