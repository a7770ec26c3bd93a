"""The spread of an output's outcomes, beside those of the present decision."""

import math

import numpy as np
import pandas as pd

from xlsimopt._core.problem.statistic import Statistic
from xlsimopt._core.stats import Floats
from xlsimopt._tasks.risk.sample import Sample
from xlsimopt._workbook.number_formats import ordinal

_PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_BARS = 24
_OUTLYING = 0.002


def statistics_table(ours: Sample, present: Sample | None, sense: str | None) -> pd.DataFrame:
    """Where the sense is not known, both tails are given."""
    rows = [("Mean", Statistic(""), 1), ("Standard deviation", Statistic("", "sd"), 1)]
    rows += [
        ("Median" if p == 50 else f"{ordinal(p)} percentile", Statistic("", "p", p), 1)
        for p in _PERCENTILES
    ]
    for goal, end, sign in (("max", "lowest", -1), ("min", "highest", 1)):
        if sense in (goal, None):
            rows.append((f"95% CVaR: the {end} 5%", Statistic("", "cvar", 95), sign))
    if sense != "min":
        rows.append(("Chance of a loss (below 0)", Statistic("", "prob", 0, "<"), 1))
    elif any(one.values.min() <= 0 for one in (ours, present) if one):
        rows.append(("Chance of a loss (above 0)", Statistic("", "prob", 0, ">"), 1))
    table = pd.DataFrame({"statistic": [label for label, _, _ in rows]})
    for prefix, sample in (("", ours), ("present_", present)):
        if sample is not None:
            found = (sample.estimate(statistic, sign) for _, statistic, sign in rows)
            columns = [prefix + word for word in ("estimate", "low", "high")]
            table[columns] = [[value, *interval] for value, interval in found]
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
