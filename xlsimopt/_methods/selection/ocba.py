"""Optimal computing budget allocation (Chen, Lin, Yücesan and Chick 2000)."""

import numpy as np

from xlsimopt._core.stats import Floats
from xlsimopt._methods.contract import Conclusion, Method
from xlsimopt._methods.selection.fixed_budget import AllocationOptions, allocate, guarded_variances
from xlsimopt._methods.selection.indifference_zone import MOST_DESIGNS
from xlsimopt._simulation.experiment import Experiment, Trial


def ocba(experiment: Experiment, options: AllocationOptions) -> Conclusion:
    return allocate(experiment, options, _shortfalls)


def _shortfalls(trial: Trial, step: int) -> Floats:
    return shortfalls(trial.means, guarded_variances(trial), trial.counts, step)


def shortfalls(losses: Floats, variances: Floats, counts: np.ndarray, step: int) -> Floats:
    """How far each design is below its share. Equations are the OCBA_R paper's."""
    unit = np.sqrt(variances.max())
    variances = variances / unit**2
    best = int(np.argmin(losses))
    gaps = np.maximum((losses - losses[best]) / unit, 1e-9)
    shares = variances / gaps**2  # equation 8
    shares[best] = 0
    shares[best] = np.sqrt(variances[best] * (shares**2 / variances).sum())  # equation 6
    return np.maximum(0, shares / shares.sum() * (counts.sum() + step) - counts)


METHOD = Method(
    ocba,
    "Spends the budget on the designs of a list that are hardest to tell from the best.",
    AllocationOptions,
    most_designs=MOST_DESIGNS,
    statistics=True,
)
