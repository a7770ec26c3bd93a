"""Sequential response surface methodology (Ólafsson and Kim 2002, section 3.2)."""

from itertools import count

import numpy as np
from scipy import optimize

from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.search.moves import Axes, alternatives, count_alternatives
from xlsimopt._methods.search.quadratics import Fit, Quadratics, fit_quadratics
from xlsimopt._methods.search.survey.walk import Block, Walk, WalkOptions
from xlsimopt._simulation.experiment import Experiment

_STEPS = np.array([1, 0, 0.25, 0.5, 2, 4])
_FIT_SHARE = 0.8
_FIRST_RADIUS = 0.25
# Interactions are fitted if the budget affords this many of their larger designs.
_LEAST_FITS = 8
_MOST_INTERACTING = 20
# A central composite design's corners lie inside its axial points, to measure curvature better.
_CORNER = 0.6


def rsm(experiment: Experiment, options: WalkOptions) -> Conclusion:
    space, rng = experiment.space, experiment.rng
    axes, choices = Axes.of(space), count_alternatives(space)
    interactions = len(axes) <= _MOST_INTERACTING and (
        _LEAST_FITS * len(central_composite(len(axes), interactions=True)) <= experiment.remaining
    )
    plans = {
        1: factorial(len(axes), interactions=False),
        2: central_composite(len(axes), interactions=interactions),
    }
    rows = 1 + len(plans[2]) + len(_STEPS) + choices
    walk = Walk(experiment, options, "rsm_path", rows=rows, iterations=20 + len(axes) + 2 * choices)
    design, order, radius = walk.start, 1, options.radius or _FIRST_RADIUS
    for progress in walk:
        half = np.minimum(np.maximum(radius, axes.level), (1 - axes.level) / 2)
        here = axes.points(design)
        # Near a bound the region moves inwards, so that the design keeps its shape.
        middle = np.clip(here, axes.level / 2 + half, 1 - axes.level / 2 - half)
        points = middle + half * np.vstack([np.zeros(len(axes)), plans[order]])
        block = walk.observe(axes.designs(points, design), _FIT_SHARE)
        if block is None:
            break
        coded = (axes.points(block.designs) - middle) / half
        curved = order == 2
        losses, products = block.means[:, None], curved and interactions
        fit = fit_quadratics(coded, losses, len(coded), squares=curved, products=products)
        if curved:
            move = middle + half * _lowest(fit.model, (here - middle) / half) - here
        else:
            slope = fit.model.slopes[0]
            move = -half * slope / (np.abs(slope).max(initial=0) or 1)

        line = axes.designs(here + _STEPS[:, None] * move, design)
        tried = walk.observe(np.vstack([line, alternatives(space, line[0], rng)]), 1 - _FIT_SHARE)
        if tried is None:
            break
        # The fit rests on more replications than any one mean, so its own step is the favourite.
        row = tried.challenger(len(tried.means) - 1, errors=2)
        step = _STEPS[row] if row < len(_STEPS) else 1.0
        design = tried.designs[row]
        walk.visit(tried, row, order=order, radius=radius, step=step)
        if curved:
            inside = step < 1 or bool((step * np.abs(move) < 0.9 * half).all())
            radius = _next_radius(radius, fit, block, inside=inside)
        elif step <= 1 or progress > 0.3:
            order = 2
    return walk.conclude(radius=options.radius or _FIRST_RADIUS)


def _next_radius(radius: float, fit: Fit, block: Block, *, inside: bool) -> float:
    """Narrow the region while the quadratic misfits, and widen it when noise hides its shape."""
    noise, fitted = (block.error or 0) ** 2, len(block.means) - fit.lost
    residual = float((fit.residuals**2).mean())
    explained = len(block.means) * block.means.var() - residual * max(1, fitted)
    if explained / max(1, fit.lost - 1) < 3 * noise:
        return min(0.5, 1.3 * radius)
    return max(1e-6, 0.65 * radius) if inside and residual > 1.5 * noise else radius


def _lowest(model: Quadratics, start: Floats) -> Floats:
    """The low point of the cube from −1 to 1 that lies downhill of `start`."""
    scale = max(np.abs(model.slopes).max(initial=0), np.abs(model.curvatures).max(initial=0))
    if not scale:
        return start
    scaled = Quadratics(np.zeros(1), model.slopes / scale, model.curvatures / scale)
    found = optimize.minimize(
        lambda x: (scaled.at(x)[0], scaled.gradients(x)[0]),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * len(start),
        options={"ftol": 1e-14, "gtol": 1e-9},
    )
    return np.asarray(found.x)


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


METHOD = Method(
    rsm,
    "Response surfaces: fits planes, then quadratics, to designed experiments and follows them.",
    WalkOptions,
    crn=True,
    exact=True,
    statistics=True,
)
