"""Chick and Inoue's (2001) sequential allocation by the expected value of information.

This is their procedure for linear loss: it lowers the expected cost of a wrong choice.
"""

import numpy as np
from scipy import special

from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.selection.fixed_budget import AllocationOptions, allocate, guarded_variances
from xlsimopt._methods.selection.indifference_zone import MOST_DESIGNS
from xlsimopt._simulation.experiment import Experiment, Trial


def vip(experiment: Experiment, options: AllocationOptions) -> Conclusion:
    return allocate(experiment, options, _allocation)


def _allocation(trial: Trial, step: int) -> Floats:
    variances, counts = guarded_variances(trial), trial.counts
    weights = np.sqrt(variances / variances.max() * _sensitivities(trial, variances))
    # A design that already has more than its share gets none, and the rest divide again.
    active = np.ones(len(counts), dtype=bool)
    while True:
        total = step + counts[active].sum()
        more = np.where(active, total * weights / weights[active].sum() - counts, 0)
        if (more >= 0).all():
            return more
        active &= more >= 0


def _sensitivities(trial: Trial, variances: Floats) -> Floats:
    """Each design's γ, up to a common factor. In logs, since the densities underflow."""
    best, counts = int(np.argmin(trial.means)), trial.counts
    errors = variances / variances.max() / counts
    spreads = errors + errors[best]
    welch = spreads**2 / (errors**2 / (counts - 1) + errors[best] ** 2 / (counts[best] - 1))
    dof = np.maximum(welch, 1.5)
    squares = (trial.means - trial.means[best]) ** 2 / (spreads * variances.max())
    log_density = (
        -special.betaln(0.5, dof / 2) - np.log(dof) / 2 - (dof + 1) / 2 * np.log1p(squares / dof)
    )
    logs = np.log((dof + squares) / (dof - 1)) - np.log(spreads) / 2 + log_density
    logs[best] = -np.inf
    gammas = np.exp(logs - logs.max())
    gammas[best] = gammas.sum()
    return gammas


METHOD = Method(
    vip,
    "Bayesian allocation among a list of designs, to lower the expected cost of a wrong choice.",
    AllocationOptions,
    most_designs=MOST_DESIGNS,
    statistics=True,
)
