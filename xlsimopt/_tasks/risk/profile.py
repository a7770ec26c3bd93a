"""The spread of an output's outcomes, beside those of the present decision."""

import math

import numpy as np
import pandas as pd

from xlsimopt._core.stats import Floats
from xlsimopt._core.stats.sample import Sample
from xlsimopt._report.risk import RISK_ROWS

_BARS = 24
_OUTLYING = 0.002


def statistics_table(ours: Sample, present: Sample | None, sense: str | None) -> pd.DataFrame:
    """Where the sense is not known, both tails are given."""
    samples = {"": ours, "present_": present} if present else {"": ours}
    # A cost that is never negative has no chance of a loss worth giving.
    may_gain = any(sample.values.min() <= 0 for sample in samples.values())
    bad_sides = {
        "cvar": {"max": [-1], "min": [1], None: [-1, 1]}[sense],
        "prob": [1] * may_gain if sense == "min" else [-1],
    }
    rows = {
        label: (one, sign)
        for label, (one, sign) in RISK_ROWS.items()
        if sign in bad_sides.get(one.kind, [1])
    }
    table = pd.DataFrame({"statistic": list(rows)})
    for prefix, sample in samples.items():
        found = (sample.estimate(*row) for row in rows.values())
        columns = [prefix + word for word in ("estimate", "low", "high")]
        table[columns] = [[estimate.value, *estimate.interval] for estimate in found]
    return table


def histogram_table(ours: Floats, present: Floats | None) -> pd.DataFrame:
    """Shares of the outcomes from `start` to below `end`, or at `start` if the two are equal."""
    series = {"share": ours} | ({} if present is None else {"present_share": present})
    pooled = np.concatenate(list(series.values()))
    starts = ends = np.unique(pooled)
    if len(starts) > _BARS:
        edges = _edges(pooled, ours)
        edges = np.r_[[-np.inf] * int(starts[0] < edges[0]), edges]
        edges = np.r_[edges, [np.inf] * int(starts[-1] >= edges[-1])]
        starts, ends = edges[:-1], edges[1:]
    shares = {
        name: np.bincount(np.searchsorted(starts, values, "right") - 1, minlength=len(starts))
        / len(values)
        for name, values in series.items()
    }
    return pd.DataFrame({"start": starts, "end": ends, **shares})


def _edges(pooled: Floats, ours: Floats) -> Floats:
    low, high = np.quantile(pooled, [_OUTLYING, 1 - _OUTLYING])
    if low == high:
        low, high = pooled.min(), pooled.max()
    wanted = max((high - low) / _BARS, 1e-13 * max(abs(low), abs(high)))
    power = 10.0 ** math.floor(math.log10(wanted))
    width = next(power * times for times in (1, 2, 2.5, 5, 10) if power * times >= wanted)
    # Outcomes that come in steps would fill some bars with one step more than others.
    gaps = np.diff(np.unique(ours))
    gaps = gaps[gaps > 1e-9 * width]
    if len(gaps) > 2 and gaps.min() < 2 * width and np.median(gaps) < 1.001 * gaps.min():
        step = float(f"{gaps.min():.9g}")
        width = step * math.ceil(wanted / step)
    return width * np.arange(math.floor(low / width), math.floor(high / width) + 2)
