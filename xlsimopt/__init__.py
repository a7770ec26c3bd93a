"""Find the best decisions in a noisy spreadsheet model.

The names in `__all__` are the public interface. Every module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xlsimopt._core.errors import XlsimoptError
    from xlsimopt._core.problem.definition import Constraint, Problem
    from xlsimopt._core.problem.variables import Choice, Continuous, Integer, Ordering, Stepped
    from xlsimopt._core.result import Progress, Result
    from xlsimopt._core.stats.constants import rinott_constant
    from xlsimopt._frontends.model import Model, load_model
    from xlsimopt._simulation.responses.outside import Command
    from xlsimopt._tasks.optimize import optimize

# Imported on first use, so that the command line starts without SciPy and pandas.
_HOMES = {
    "_core.errors": ["XlsimoptError"],
    "_core.problem.definition": ["Constraint", "Problem"],
    "_core.problem.variables": ["Choice", "Continuous", "Integer", "Ordering", "Stepped"],
    "_core.result": ["Progress", "Result"],
    "_core.stats.constants": ["rinott_constant"],
    "_frontends.model": ["Model", "load_model"],
    "_simulation.responses.outside": ["Command"],
    "_tasks.optimize": ["optimize"],
}
__all__ = [
    "Choice",
    "Command",
    "Constraint",
    "Continuous",
    "Integer",
    "Model",
    "Ordering",
    "Problem",
    "Progress",
    "Result",
    "Stepped",
    "XlsimoptError",
    "load_model",
    "optimize",
    "rinott_constant",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"xlsimopt.{home}"), name)
    raise AttributeError(f"module 'xlsimopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
