"""scipy.special, imported on first use: many models never need it."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    globals()[name] = getattr(import_module("scipy.special"), name)
    return globals()[name]
