"""The best point that the regressions allow."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from xlsimopt._core.stats import Floats
from xlsimopt._methods.search.quadratics import Quadratics


@dataclass(frozen=True)
class Optimum:
    point: Floats
    #: The Lagrange multiplier of each column.
    multipliers: Floats


def best_point(
    model: Quadratics, scenarios: int, fences: tuple[Floats, Floats], reach: float
) -> Optimum:
    """Minimise the largest of the first columns, with the others at most 0 if they can be.

    `fences` are a matrix and limits: matrix @ point ≤ limits.
    """
    columns, width = model.slopes.shape
    if columns == 1 and np.linalg.eigvalsh(model.curvatures[0]).min() > 0:
        newton = np.linalg.solve(model.curvatures[0], -model.slopes[0])
        if np.abs(newton).max() <= reach and (fences[0] @ newton <= fences[1]).all():
            return Optimum(newton, np.ones(1))
    scales = np.abs(model.slopes).sum(axis=1) + np.abs(model.curvatures).sum(axis=(1, 2)) / 2
    scales[:scenarios] = scales[:scenarios].max()
    scales = np.where(scales > 0, scales, 1.0)
    levels = model.levels - np.where(
        np.arange(columns) < scenarios, model.levels[:scenarios].max(), 0
    )
    scaled = Quadratics(
        levels / scales, model.slopes / scales[:, None], model.curvatures / scales[:, None, None]
    )
    # Two more unknowns: the worst case, and an excess at a high price for when none is feasible.
    extra = np.zeros((columns, 2))
    extra[:scenarios, 0] = extra[scenarios:, 1] = 1
    costs = np.concatenate([np.zeros(width), [1.0, 100.0]])
    matrix, limits = fences
    norms = np.linalg.norm(matrix, axis=1)
    binding = norms > 1e-12 * norms.max()
    matrix, limits, norms = matrix[binding], limits[binding], norms[binding]
    matrix, limits = (
        np.hstack([matrix / norms[:, None], np.zeros((len(matrix), 2))]),
        limits / norms,
    )

    found = optimize.minimize(
        lambda v: (costs @ v, costs),
        np.concatenate([np.zeros(width), [0, max(0, scaled.levels[scenarios:].max(initial=0))]]),
        jac=True,
        method="SLSQP",
        bounds=[(-reach, reach)] * width + [(None, None), (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda v: np.concatenate(
                [extra @ v[width:] - scaled.at(v[:width]), limits - matrix @ v]
            ),
            "jac": lambda v: np.vstack([np.hstack([-scaled.gradients(v[:width]), extra]), -matrix]),
        },
        options={"ftol": 1e-12, "maxiter": 60 + 2 * width},
    )
    multipliers = np.nan_to_num(found.multipliers[:columns]).clip(0, 100) * scales[0] / scales
    if multipliers[:scenarios].sum() < 0.5:
        multipliers[np.argmax(levels[:scenarios])] = 1
    return Optimum(np.clip(np.nan_to_num(found.x[:width]), -reach, reach), multipliers)
