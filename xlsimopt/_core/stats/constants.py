"""The constants of two-stage selection procedures, computed for any number of designs."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.stats import Floats

# Bisection ends at this share of the constant, from where a cubic is good to about 7 digits.
_NARROW = 1 / 64


def rinott_constant(k: int, n0: int, confidence: float) -> float:
    """Rinott's h for the best of `k` designs, with `n0` first-stage observations of each."""
    for name, count in (("k", k), ("n0", n0)):
        whole = isinstance(count, Real) and float(count).is_integer()
        if not whole or count < 2:
            raise XlsimoptError(f"{name} is {count!r}. Give a whole number, 2 or more.")
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise XlsimoptError(f"The confidence is {confidence!r}. Give a number between 0 and 1.")
    dof, weights = int(n0) - 1, _variance_ratios(int(n0) - 1)[1]
    return _solve(lambda h: _any_of(int(k) - 1, _one_rival_wins(dof, h)) @ weights, confidence)


@lru_cache(maxsize=4096)
def _one_rival_wins(dof: int, h: float) -> Floats:
    """For each ratio S²/σ² that the best design may have."""
    ratios, weights = _variance_ratios(dof)
    return special.ndtr(-h * (1 / ratios[:, None] + 1 / ratios) ** -0.5) @ weights


def koenig_law_constant(k: int, keep: int, n0: int, confidence: float) -> float:
    """Koenig and Law's h for keeping the best among `keep` of `k`; Dudewicz and Dalal's for 1."""
    return _solve(_risk_of_dropping_the_best(k, keep, n0 - 1), confidence)


@lru_cache(maxsize=256)
def _risk_of_dropping_the_best(k: int, keep: int, dof: int) -> Callable[[float], float]:
    # The best design is lost when its t-distributed error is h behind the keep-th luckiest
    # rival's, whose tail probability has a beta distribution. Heavy tails need a finer grid.
    scores = np.linspace(-7.5, 7.5, 151 if dof > 8 else 601 if dof > 3 else 12001)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    tails = special.betaincinv(keep, k - keep, special.ndtr(scores))
    rival = -special.stdtrit(dof, np.clip(tails, 1e-30, 1 - 1e-15))
    return cache(lambda h: float(special.stdtr(dof, rival - h) @ weights))


@lru_cache(maxsize=4096)
def nelson_matejcik_constant(k: int, n0: int, confidence: float) -> float:
    """The quantile of the largest of k − 1 t variables with correlation ½."""
    ratios, ratio_weights = _variance_ratios((k - 1) * (n0 - 1))
    scores = np.linspace(-8, 8, 97)
    score_weights = np.exp(-(scores**2) / 2)
    score_weights /= score_weights.sum()

    def risk(g: float) -> float:
        one_exceeds = special.ndtr(scores - g * np.sqrt(2 * ratios)[:, None])
        return float(ratio_weights @ _any_of(k - 1, one_exceeds) @ score_weights)

    return _solve(risk, confidence)


def kim_nelson_h_squared(risk: float, n0: int) -> float:
    """h² for the risk allowed to one comparison, which is α/(k − 1) among k designs."""
    dof = n0 - 1
    return max(0.0, dof * ((2 * risk) ** (-2 / dof) - 1))


def t_quantile(tail: float | Floats, dof: float | Floats) -> Floats:
    """The value that Student's t exceeds with probability `tail`."""
    return -special.stdtrit(dof, tail)


@lru_cache(maxsize=256)
def _variance_ratios(dof: int) -> tuple[Floats, Floats]:
    """Nodes and weights for S²/σ². The trapezoid rule on a log scale converges geometrically."""
    half = dof / 2
    low, high = special.gammaincinv(half, 1e-14), special.gammainccinv(half, 1e-14)
    logs = np.linspace(np.log(low / half), np.log(high / half), 96 if dof > 3 else 320)
    weights = np.exp(half * (logs - np.expm1(logs)))
    return np.exp(logs), weights / weights.sum()


def _any_of(count: int, chance: Floats) -> Floats:
    return -np.expm1(count * np.log1p(-np.minimum(chance, 1 - 1e-16)))


def _solve(risk: Callable[[float], Any], confidence: float) -> float:
    """The least constant, 0 or more, at which a falling risk is down to 1 − `confidence`.

    Bisection asks for the same few points whatever the confidence, so a risk can be cached.
    """
    allowed, low, high = 1 - float(confidence), 0.0, 4.0
    if risk(0.0) <= allowed:
        return 0.0
    while risk(high) > allowed:
        low, high = high, 2 * high
    while high - low > _NARROW * max(1, low):
        middle = (low + high) / 2
        low, high = (middle, high) if risk(middle) > allowed else (low, middle)
    nodes = [2 * low - high, low, high, 2 * high - low]
    excess = [math.log(max(risk(node), 1e-300) / allowed) for node in nodes]
    # Lagrange's cubic for the constant in terms of the excess, at 0.
    terms = (
        h * math.prod(y / (y - x) for y in excess if y != x)
        for h, x in zip(nodes, excess, strict=True)
    )
    return min(max(sum(terms), low), high)
