"""How far an output's mean moves when one random input is low, or high."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from xlsimopt._core.stats import Floats

_MOST_BARS = 12
_END = 0.1
_FEWEST = 5
_COLUMNS = ["cell", "low_input", "high_input", "change_when_low", "change_when_high"]


def tornado_table(outcomes: Floats, inputs: Mapping[str, NDArray[Any]]) -> pd.DataFrame:
    """The inputs whose effect is more than noise, the largest first."""
    changes = outcomes - outcomes.mean()
    if not np.ptp(changes):
        return pd.DataFrame(columns=_COLUMNS)
    # Among many inputs that do not matter, some would seem to.
    beyond_noise = -special.ndtri(0.001 / max(1, len(inputs)))
    surprise = _Surprise(changes)
    rows = []
    for name, values in inputs.items():
        ends = _ends(values, changes)
        if ends is None or min(end.sum() for end in ends) < _FEWEST:
            continue
        moves = [float(changes[end].mean()) for end in ends]
        if any(surprise(end) > beyond_noise for end in ends):
            rows.append([name, *(_typical(values[end]) for end in ends), *moves])
    rows.sort(key=lambda row: -np.ptp([0, *row[-2:]]))
    return pd.DataFrame(rows[:_MOST_BARS], columns=_COLUMNS)


class _Surprise:
    """How unusual the mean of some rows is among random picks of as many, as a normal score.

    This is Chernoff's bound. Standard errors would take a few huge outcomes that fell in one end
    by luck for an effect.
    """

    def __init__(self, changes: Floats) -> None:
        self._scaled = changes / np.abs(changes).max()
        self._scaled /= self._scaled.std()
        tilts = np.geomspace(0.005, 50, 50)
        self._tilts = np.concatenate([-tilts, tilts])
        sums = [special.logsumexp(tilt * self._scaled) for tilt in self._tilts]
        self._cumulants = np.array(sums) - np.log(len(changes))

    def __call__(self, rows: NDArray[np.bool_]) -> float:
        rows = rows if rows.mean() <= 0.5 else ~rows
        rate = (self._tilts * self._scaled[rows].mean() - self._cumulants).max(initial=0)
        return float(np.sqrt(2 * rate * rows.sum() / (1 - rows.mean())))


def _ends(values: NDArray[Any], changes: Floats) -> list[NDArray[np.bool_]] | None:
    """The rows in about the lowest and the highest tenth. Texts go by their outcomes."""
    is_text = values.dtype == object
    _, levels, counts = np.unique(
        values.astype(str) if is_text else values, return_inverse=True, return_counts=True
    )
    if len(counts) < 2 or (is_text and len(counts) > 50):
        return None
    if is_text:
        means = np.bincount(levels, changes) / counts
        return [levels == means.argmin(), levels == means.argmax()]
    at_most = np.cumsum(counts[:-1]) / len(values)
    return [
        levels <= np.abs(at_most - _END).argmin(),
        levels > np.abs(1 - at_most - _END).argmin(),
    ]


def _typical(values: NDArray[Any]) -> float | str:
    return str(values[0]) if values.dtype == object else float(values.mean())
