"""Whether first-stage observations are close enough to normal for a guarantee to rest on them.

Each check uses the shape of a design's sample alone. Under normality that is independent of the
sample's mean and variance, so checking does not disturb the procedure that follows.
"""

from enum import IntEnum, auto

import numpy as np

from xlsimopt._core.stats import Floats

# The rivals whose differences from the leader are looked at closely.
_NEAREST = 3
# The skewness of an exponential distribution.
_LONG_TAIL = 2
# A skewness counts once it is this many of its standard errors.
_ERRORS = 3.5


class Shape(IntEnum):
    """From the least worrying to the most."""

    NORMAL = auto()
    #: Somewhat skewed. Batching helps, but the procedures stand it.
    SKEWED = auto()
    #: The leading designs did not vary: they have no noise, or an event was missed.
    CONSTANT = auto()
    #: Mostly one value, or a long tail.
    FAR_FROM_NORMAL = auto()


def shape_of(losses: Floats, *, paired: bool) -> Shape:
    """Judge a table of designs by observations, in which less is better.

    `paired` says that the designs had common random numbers.
    """
    if paired and len(losses) > 1:
        return _shape_of_differences(losses)
    return _shape_of_rows(losses, independent=not paired)


def _shape_of_differences(losses: Floats) -> Shape:
    """With common random numbers, what must be normal is each rival's difference from the leader.

    Noise that all designs share can make each look normal while a rare event alone divides them.
    """
    order = np.argsort(losses.mean(axis=1), kind="stable")
    differences = losses[order[1:]] - losses[order[0]]
    # What is left of shared noise after rounding is no variation.
    grain = 1e-12 * np.abs(losses).max() or 1.0
    differences = np.round((differences - np.median(differences, axis=1, keepdims=True)) / grain)
    varies = differences.any(axis=1)
    # A rival that moves in step with the leader must not hide one that is far from normal.
    nearest = differences[:_NEAREST][varies[:_NEAREST]]
    shape = Shape.NORMAL if varies.all() else Shape.CONSTANT
    count = losses.shape[1]
    if (np.count_nonzero(nearest, axis=1) <= count / 4).any():
        # So few cannot measure the event that made them.
        return Shape.FAR_FROM_NORMAL if count >= 10 else Shape.CONSTANT
    if all(_shape_of_rows(rival[None], independent=False) is Shape.NORMAL for rival in nearest):
        return shape
    # Near designs often differ by one of two amounts. That is no worse than a skew, once both show.
    return max(shape, Shape.SKEWED, _shape_of_rows(losses, independent=False))


def _shape_of_rows(losses: Floats, *, independent: bool) -> Shape:
    count = losses.shape[1]
    if count < 4:
        return Shape.NORMAL if np.ptp(losses, axis=1).all() else Shape.CONSTANT
    ordered = np.sort(losses, axis=1)
    varies = ordered[:, 0] < ordered[:, -1]
    span = count // 2
    lumpy = varies & (ordered[:, span:] == ordered[:, : count - span]).any(axis=1)
    # A design that never varies, such as ordering nothing, is common and harmless if it trails.
    leading = np.argsort(losses.mean(axis=1), kind="stable")[: max(2, len(losses) // 4)]
    if lumpy[leading].mean() >= 0.5 or lumpy.mean() >= 0.5:
        return Shape.FAR_FROM_NORMAL
    if not varies[leading[:2]].all() or varies[leading].mean() < 0.5:
        rare_hits = lumpy.any() and lumpy.sum() >= varies.sum() / 2
        return Shape.FAR_FROM_NORMAL if rare_hits else Shape.CONSTANT

    skewness = np.zeros(len(losses))
    skewness[varies] = _skewness(losses[varies])
    error = np.sqrt(6 * count * (count - 1) / ((count - 2) * (count + 1) * (count + 3)))
    # One long tail among many short ones is enough, if it belongs to a design that may be chosen.
    if np.abs(skewness[leading[:2]]).max() >= max(_LONG_TAIL, _ERRORS * error):
        return Shape.FAR_FROM_NORMAL
    typical = abs(skewness[varies].mean())
    if typical < max(0.8, _ERRORS * error / np.sqrt(varies.sum() if independent else 1)):
        return Shape.NORMAL
    return Shape.SKEWED if typical < _LONG_TAIL else Shape.FAR_FROM_NORMAL


def _skewness(rows: Floats) -> Floats:
    count = rows.shape[1]
    residuals = rows - rows.mean(axis=1, keepdims=True)
    residuals /= np.abs(residuals).max(axis=1, keepdims=True)
    cubes = (residuals / residuals.std(axis=1, ddof=1, keepdims=True)) ** 3
    return cubes.sum(axis=1) * count / ((count - 1) * (count - 2))
