"""Rank correlation between call sites, by a Gaussian copula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from xlsimopt._core.stats import Floats

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Copula:
    sites: tuple[int, ...]
    #: The symmetric square root of the normal scores' correlation matrix.
    root: Floats

    @classmethod
    def of(cls, sites: Sequence[int], ranks: Floats) -> "Copula":
        """`ranks` holds Spearman's correlations of the sites' uniforms."""
        values, vectors = np.linalg.eigh(2 * np.sin(np.pi * ranks / 6))
        # A matrix on the edge of the possible ones may be carried just over it by the sine.
        root = vectors * np.sqrt(np.where(values > _ROUNDING, values, 0)) @ vectors.T
        return cls(tuple(sites), root / np.linalg.norm(root, axis=1, keepdims=True))

    def joined(self, independent: Floats) -> Floats:
        """Uniforms by site and row."""
        scores = np.zeros_like(independent)
        # A matrix product would round differently for batches of different sizes.
        for weights, normal in zip(self.root.T, special.ndtri(independent), strict=True):
            scores += weights[:, None] * normal
        return np.clip(special.ndtr(scores), 2.0**-53, 1 - 2.0**-53)


def contradiction(matrix: Floats) -> list[int]:
    """A few rows whose correlations cannot all hold, with none to spare. Empty if all can."""

    def impossible(rows: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(rows, rows)])[0] < -_ROUNDING)

    rows = list(range(len(matrix)))
    if not impossible(rows):
        return []
    for row in np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0])).tolist():
        if impossible(others := [other for other in rows if other != row]):
            rows = others
    return rows
