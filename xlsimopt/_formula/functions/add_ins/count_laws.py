"""Distributions of counts, and those that are given as a table."""

from functools import lru_cache, partial
from importlib import import_module

import numpy as np

from xlsimopt._formula.functions import special
from xlsimopt._formula.functions.add_ins.laws import Law
from xlsimopt._formula.functions.statistics.discrete import binomial_up_to
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.tracing import named
from xlsimopt._formula.kernels.values import Values

# Rounding may keep a cumulative probability from ever coming nearer to 1 than this.
_SURE = 1 - 1e-14
_LONGEST_TABLE = 20_000
_DOUBLINGS = 60


def _search(cumulative: ArrayFunction, u: Values, guess: Values, *given: Values) -> Values:
    """The least count at which the probability reaches u, by doubling steps and then halving."""
    shape = np.broadcast_shapes(u.shape, guess.shape, *map(np.shape, given))
    u, guess, *rest = (np.broadcast_to(x, shape).ravel() for x in (u, guess, *given))
    high = np.maximum(np.rint(guess), 0)
    low, usable = high - 1, np.flatnonzero(np.isfinite(u + guess))

    def reaches(counts: Values, rows: Values) -> Values:
        at = counts[rows]
        return (at >= 0) & (cumulative(at, *(x[rows] for x in rest)) >= u[rows])

    enough = reaches(high, usable)
    up, down = usable[~enough], usable[enough]
    for step in 2.0 ** np.arange(_DOUBLINGS):
        low[up], high[up] = high[up], high[up] + step
        up, down = up[~reaches(high, up)], down[reaches(low, down)]
        high[down], low[down] = low[down], np.maximum(low[down] - step, -1)
        if not len(up) + len(down):
            break
    high[up], rows = np.nan, usable
    for _ in range(_DOUBLINGS):
        if not len(rows := rows[high[rows] - low[rows] > 1]):
            break
        middle = np.floor((low + high) / 2)
        enough = reaches(middle, rows)
        high[rows[enough]], low[rows[~enough]] = middle[rows[enough]], middle[rows[~enough]]
    return np.where(np.isfinite(u + guess), high, np.nan).reshape(shape)


@lru_cache(maxsize=512)
def _table(cumulative: ArrayFunction, moments: ArrayFunction, *numbers: float) -> Values | None:
    given = [np.array([number]) for number in numbers]
    last = _search(cumulative, np.array([_SURE]), moments(*given)[0], *given).item()
    return cumulative(np.arange(last + 1), *given) if last < _LONGEST_TABLE else None


def _count(cumulative: ArrayFunction, moments: ArrayFunction, u: Values, *given: Values) -> Values:
    u = np.minimum(u, _SURE)
    if all(np.size(x) == 1 for x in given) and np.isfinite(u).all():
        table = _table(cumulative, moments, *(np.asarray(x).item() for x in given))
        if table is not None:
            return table.searchsorted(u).astype(float)
    mean, variance = moments(*given)
    guess = mean + np.sqrt(variance) * np.clip(special.ndtri(u), -9, 9)
    return _search(cumulative, u, guess, *given)


def _of_counts(
    name: str, letters: str, cumulative: ArrayFunction, moments: ArrayFunction, valid: ArrayFunction
) -> Law:
    return Law(
        letters,
        named(Op.QUANTILE, name, partial(_count, cumulative, moments)),
        lambda x, *given: np.where(x < 0, 0.0, cumulative(np.floor(x), *given)),
        valid,
    )


def _is_count(x: Values) -> Values:
    return (x >= 0) & (x % 1 == 0) & (x < 2.0**53)


POISSON = _of_counts(
    "poisson",
    "n",
    lambda k, mean: special.gammaincc(k + 1, mean),
    lambda mean: (mean, mean),
    lambda mean: (mean >= 0) & (mean < 1e15),
)
BINOMIAL = _of_counts(
    "binomial",
    "nn",
    binomial_up_to,
    lambda n, p: (n * p, n * p * (1 - p)),
    lambda n, p: _is_count(n) & (p >= 0) & (p <= 1),
)
#: The failures before so many successes.
NEGATIVE_BINOMIAL = _of_counts(
    "negative binomial",
    "nn",
    lambda k, r, p: np.where(r > 0, special.betainc(r, k + 1, p), 1.0),
    lambda r, p: (r * (1 - p) / p, r * (1 - p) / p**2),
    lambda r, p: _is_count(r) & (p > 0) & (p <= 1),
)
HYPERGEOMETRIC = _of_counts(
    "hypergeometric",
    "nnn",
    lambda k, n, marked, size: import_module("scipy.stats").hypergeom.cdf(k, size, marked, n),
    lambda n, marked, size: (n * marked / size, n * marked / size * (1 - marked / size)),
    lambda n, marked, size: (
        _is_count(n) & _is_count(marked) & _is_count(size - 1) & (np.maximum(n, marked) <= size)
    ),
)
WHOLE_UNIFORM = Law(
    "nn",
    lambda u, low, high: np.minimum(low + np.floor(u * (high - low + 1)), high),
    lambda x, low, high: np.clip((np.floor(x) - low + 1) / (high - low + 1), 0, 1),
    lambda low, high: (low <= high) & (low % 1 == 0) & (high % 1 == 0),
)


def _accumulated(weights: Values) -> Values:
    sums = np.add.accumulate(weights, axis=0)
    return sums / sums[-1]


def _weighted(u: Values, values: Values, weights: Values) -> Values:
    values, weights = np.broadcast_arrays(values, np.nan_to_num(weights))
    order = np.argsort(values, axis=0, kind="stable")
    levels = _accumulated(np.take_along_axis(weights, order, axis=0))
    passed = ((levels < u) | (levels == 0)).sum(axis=0)
    return v.take(np.take_along_axis(values, order, axis=0), np.minimum(passed, len(values) - 1))


def _are_weights(weights: Values) -> Values:
    return np.asarray(~(weights < 0).any(axis=0) & (weights > 0).any(axis=0))


DISCRETE = Law(
    "LL",
    _weighted,
    lambda x, values, weights: np.nansum(weights * (values <= x), 0) / np.nansum(weights, 0),
    lambda values, weights: _are_weights(weights) & (np.isnan(values) == np.isnan(weights)).all(0),
)


def _resampled(u: Values, values: Values) -> Values:
    count = np.isfinite(values).sum(axis=0)
    place = np.clip(np.nan_to_num(np.floor(u * count)), 0, np.maximum(count - 1, 0))
    return v.take(np.sort(values, axis=0), place.astype(np.intp))


RESAMPLED = Law(
    "L",
    _resampled,
    lambda x, values: (values <= x).sum(axis=0) / np.isfinite(values).sum(axis=0),
    lambda values: np.isfinite(values).any(axis=0),
)


def _along(at: Values, xs: Values, ys: Values, inclusive: bool) -> Values:
    """The broken line through the points, which is level beyond its ends."""
    passed = (xs <= at if inclusive else xs < at).sum(axis=0)
    after = np.clip(passed, 1, len(xs) - 1)
    x0, x1, y0, y1 = (v.take(z, place) for z in (xs, ys) for place in (after - 1, after))
    share = np.where(x1 > x0, np.clip((at - x0) / (x1 - x0), 0, 1), (passed > after) * 1.0)
    return y0 + share * (y1 - y0)


def _framed(first: Values | float, middle: Values, last: Values | float) -> Values:
    return np.array(np.broadcast_arrays(first, *middle, last))


def _histogram(low: Values, high: Values, weights: Values) -> tuple[Values, Values]:
    edges = np.array([low + (high - low) * k / len(weights) for k in range(len(weights) + 1)])
    levels = np.where(_are_weights(weights), _accumulated(weights), np.nan)
    edges = np.array(np.broadcast_arrays(*edges, levels[0]))[:-1]
    return edges, _framed(0.0, levels[:-1], levels[-1])


_BROKEN_LINE = Law(
    "LL",
    lambda u, xs, levels: _along(u, levels, xs, inclusive=False),
    lambda x, xs, levels: _along(x, xs, levels, inclusive=True),
    lambda xs, levels: (np.diff(xs, axis=0) >= 0).all(0) & (np.diff(levels, axis=0) >= 0).all(0),
)
CUMULATIVE = _BROKEN_LINE.given(
    "nnLL", lambda low, high, xs, levels: (_framed(low, xs, high), _framed(0.0, levels, 1.0))
)
HISTOGRAM = _BROKEN_LINE.given("nnL", _histogram)
