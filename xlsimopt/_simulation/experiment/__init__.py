"""The one door to observations: budget, random streams, batching, progress and cancelling."""

from xlsimopt._simulation.experiment.experiment import Experiment
from xlsimopt._simulation.experiment.trial import Trial

__all__ = ["Experiment", "Trial"]
