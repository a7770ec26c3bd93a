"""Find the best decisions in a noisy spreadsheet model.

The names in `__all__` are the public interface. Every module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xlsimopt._core.errors import XlsimoptError
    from xlsimopt._core.problem.definition import Constraint, Problem
    from xlsimopt._core.problem.variables import Choice, Continuous, Integer, Ordering, Stepped
    from xlsimopt._core.result import Result
    from xlsimopt._core.stats.constants import rinott_constant
    from xlsimopt._frontends.model import load_model
    from xlsimopt._simulation.responses.outside import Command
    from xlsimopt._tasks.optimize import optimize

__all__ = [
    "Choice",
    "Command",
    "Constraint",
    "Continuous",
    "Integer",
    "Ordering",
    "Problem",
    "Result",
    "Stepped",
    "XlsimoptError",
    "load_model",
    "optimize",
    "rinott_constant",
]

# Imported on first use, so that the command line starts without SciPy and pandas.
_HOMES = {
    "Choice": "_core.problem.variables",
    "Command": "_simulation.responses.outside",
    "Constraint": "_core.problem.definition",
    "Continuous": "_core.problem.variables",
    "Integer": "_core.problem.variables",
    "Ordering": "_core.problem.variables",
    "Problem": "_core.problem.definition",
    "Result": "_core.result",
    "Stepped": "_core.problem.variables",
    "XlsimoptError": "_core.errors",
    "load_model": "_frontends.model",
    "optimize": "_tasks.optimize",
    "rinott_constant": "_core.stats.constants",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'xlsimopt' has no attribute {name!r}")
    return getattr(import_module(f"xlsimopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
