"""Stochastic approximation (Ólafsson and Kim 2002, section 3.1)."""

from dataclasses import dataclass

import numpy as np

from xlsimopt._core.options import option
from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.search.moves import Axes, alternatives, count_alternatives
from xlsimopt._methods.search.survey.walk import Walk, WalkOptions
from xlsimopt._simulation.experiment import Experiment

# Spall's exponents, about the slowest fall with which the method still converges.
_GAIN_POWER = 0.602
_RADIUS_POWER = 0.101
_FIRST_GAIN = 0.12


@dataclass(frozen=True)
class StochasticApproximationOptions(WalkOptions):
    differences: str = option(
        "How a gradient is estimated: a variable at a time, or all at once.",
        str,
        "two-sided",
        choices=("two-sided", "one-sided", "simultaneous"),
    )


def stochastic_approximation(
    experiment: Experiment, options: StochasticApproximationOptions
) -> Conclusion:
    space, rng, kind = experiment.space, experiment.rng, options.differences
    axes, choices = Axes.of(space), count_alternatives(space)
    pairs = min(len(axes), 3) if kind == "simultaneous" else len(axes)
    probes = pairs if kind == "one-sided" else 2 * pairs
    walk = Walk(experiment, options, "stochastic_approximation_path", rows=1 + probes + choices)
    each = walk.spare / max(1, 2 * len(axes))
    first_radius = options.radius or _radius(walk, each)
    design, point = walk.start, axes.points(walk.start)
    mean_square = np.zeros(len(axes))
    for k, _ in enumerate(walk, start=1):
        gain = _FIRST_GAIN / k**_GAIN_POWER
        radius = (options.radius or _radius(walk, each)) / k**_RADIUS_POWER
        around = axes.designs(_probes(axes, point, radius, kind, pairs, rng), design)
        block = walk.observe(np.vstack([design, around, alternatives(space, design, rng)]))
        if block is None:
            break
        walk.visit(block, 0, gain=gain, radius=radius)
        points = axes.points(block.designs)
        slopes = gradient(points[: 1 + probes], block.means[: 1 + probes], kind)
        # Dividing by the recent slopes' size makes the gain free of units.
        mean_square += (slopes**2 - mean_square) * 5 / (k + 4)
        steps = slopes / np.sqrt(np.where(mean_square > 0, mean_square, 1))
        point = axes.project(point - gain * steps)  # θ ← Π(θ − α∇f)
        design = axes.designs(point[None], block.designs[block.challenger(choices, errors=2)])[0]
    return walk.conclude(differences=kind, radius=first_radius)


def _radius(walk: Walk, replications: float) -> float:
    """A difference's bias grows as its width squared, and its noise falls as the width."""
    error = walk.noise / np.sqrt(max(1, replications))
    return float(np.clip(np.cbrt(error / walk.spread), 0.02, 0.3)) if walk.spread else 0.3


def _probes(
    axes: Axes, point: Floats, radius: float, kind: str, pairs: int, rng: np.random.Generator
) -> Floats:
    """The points to difference, far enough apart not to round to one design."""
    signs = rng.choice([-1.0, 1.0], (max(1, pairs), len(axes)))
    if kind == "one-sided":
        # A side drawn at random cancels the bias that one fixed side would have.
        steps = signs[0] * np.maximum(radius, axes.level)
        outside = (point + steps < 0) | (point + steps >= 1)
        return point + np.diag(np.where(outside, -steps, steps))
    widths = np.maximum(radius, 0.501 * axes.level)
    steps = (signs * widths)[:pairs] if kind == "simultaneous" else np.diag(widths)
    return point + np.vstack([steps, -steps])


def gradient(points: Floats, losses: Floats, kind: str) -> Floats:
    """From a centre and its probes, where they fell after rounding and projection."""
    if kind == "one-sided":
        rises, runs = losses[1:] - losses[0], points[1:] - points[0]
    else:
        rises, runs = np.subtract(*np.split(losses[1:], 2)), np.subtract(*np.split(points[1:], 2))
    quotients = np.divide(rises[:, None], runs, out=np.zeros(runs.shape), where=runs != 0)
    return quotients.mean(axis=0) if kind == "simultaneous" and runs.size else np.diag(quotients)


METHOD = Method(
    stochastic_approximation,
    "Steps down a gradient that is estimated from differences, with steps that shrink.",
    StochasticApproximationOptions,
    crn=True,
    exact=True,
    statistics=True,
)
