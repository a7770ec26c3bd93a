"""The constants of two-stage selection procedures, computed for any number of designs."""

from collections.abc import Callable
from functools import lru_cache
from numbers import Real

import numpy as np
from scipy import optimize, special

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.stats import Floats


def rinott_constant(k: int, n0: int, confidence: float) -> float:
    """Rinott's h for the best of `k` designs, with `n0` first-stage observations of each."""
    for name, count in (("k", k), ("n0", n0)):
        whole = isinstance(count, Real) and float(count).is_integer()
        if not whole or count < 2:
            raise XlsimoptError(f"{name} is {count!r}. Give a whole number, 2 or more.")
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise XlsimoptError(f"The confidence is {confidence!r}. Give a number between 0 and 1.")
    return _rinott(int(k), int(n0) - 1, float(confidence))


@lru_cache(maxsize=4096)
def _rinott(k: int, dof: int, confidence: float) -> float:
    ratios, weights = _variance_ratios(dof)
    inverse_scale = (1 / ratios[:, None] + 1 / ratios) ** -0.5

    def risk(h: float) -> float:
        one_rival_wins = special.ndtr(-h * inverse_scale) @ weights
        return float(_any_of(k - 1, one_rival_wins) @ weights)

    return _solve(risk, 1 - confidence)


@lru_cache(maxsize=4096)
def koenig_law_constant(k: int, keep: int, n0: int, confidence: float) -> float:
    """Koenig and Law's h for keeping the best among `keep` of `k`; Dudewicz and Dalal's for 1."""
    rival, weights = _luckiest_rival(k, keep, n0 - 1)
    return _solve(lambda h: float(special.stdtr(n0 - 1, rival - h) @ weights), 1 - confidence)


@lru_cache(maxsize=256)
def _luckiest_rival(k: int, keep: int, dof: int) -> tuple[Floats, Floats]:
    """Nodes and weights for the error of the keep-th luckiest rival.

    The best design is lost when its own t-distributed error is h behind that one, whose tail
    probability has a beta distribution. Heavy tails need a finer grid.
    """
    scores = np.linspace(-7.5, 7.5, 601 if dof > 3 else 12001)
    weights = np.exp(-(scores**2) / 2)
    tails = special.betaincinv(keep, k - keep, special.ndtr(scores))
    return -special.stdtrit(dof, np.clip(tails, 1e-30, 1 - 1e-15)), weights / weights.sum()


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

    return _solve(risk, 1 - confidence)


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


def _solve(risk: Callable[[float], float], allowed: float) -> float:
    """The least constant, 0 or more, at which a falling risk is down to what is allowed."""
    if risk(0.0) <= allowed:
        return 0.0
    low, high = 0.0, 4.0
    while risk(high) > allowed:
        low, high = high, 3 * high

    def excess(constant: float) -> float:
        return float(np.log(max(risk(constant), 1e-300) / allowed))

    return float(optimize.brentq(excess, low, high, xtol=1e-8))
