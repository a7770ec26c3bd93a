"""Sequential response surface methodology (Ólafsson and Kim 2002, section 3.2)."""

import numpy as np

from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.search.moves import Axes, alternatives, count_alternatives
from xlsimopt._methods.search.survey.surface import Surface, central_composite, factorial
from xlsimopt._methods.search.survey.walk import Walk, WalkOptions, path_layout
from xlsimopt._simulation.experiment import Experiment

_PATH = path_layout(
    "Each iteration fits a plane (order 1) or a quadratic (order 2) around the last design, and "
    "tries steps downhill. The radius is the region's, as a share of each range; step 1 is the "
    "one that the fit suggests."
)
_STEPS = np.array([1, 0, 0.25, 0.5, 2, 4])
_FIT_SHARE = 0.8
_FIRST_RADIUS = 0.25
# Interactions are fitted if the budget affords this many of their larger designs.
_LEAST_FITS = 8
_MOST_INTERACTING = 20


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
    walk = Walk(experiment, options, _PATH, rows=rows, iterations=20 + len(axes) + 2 * choices)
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
        fit = Surface.fit(coded, block.means, squares=curved, interactions=curved and interactions)
        if curved:
            move = middle + half * fit.lowest((here - middle) / half) - here
        else:
            move = -half * fit.slope / (np.abs(fit.slope).max(initial=0) or 1)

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
            radius = _next_radius(radius, fit, (block.error or 0) ** 2, inside=inside)
        elif step <= 1 or progress > 0.3:
            order = 2
    return walk.conclude(radius=options.radius or _FIRST_RADIUS)


def _next_radius(radius: float, fit: Surface, noise: float, *, inside: bool) -> float:
    """Narrow the region while the quadratic misfits, and widen it when noise hides its shape."""
    if fit.explained < 3 * noise:
        return min(0.5, 1.3 * radius)
    if inside and fit.residual > 1.5 * noise:
        return max(1e-6, 0.65 * radius)
    return radius


METHOD = Method(
    rsm,
    "Response surfaces: fits planes, then quadratics, to designed experiments and follows them.",
    WalkOptions,
    crn=True,
    exact=True,
    statistics=True,
)
