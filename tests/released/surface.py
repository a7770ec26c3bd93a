"""What programs may rely on, a line each: `python -m tests.released.surface` prints it."""

import argparse
import dataclasses
import inspect
import re
from importlib import import_module

import xlsimopt
from xlsimopt._core.options import RunSettings, options_of
from xlsimopt._core.result import Progress
from xlsimopt._frontends.model import Model
from xlsimopt._methods.registry import METHODS
from xlsimopt._workbook.templates import templates


def surface():
    for name in xlsimopt.__all__:
        yield name
        if name not in ("Model", "Progress", "Result", "XlsimoptError"):
            yield from _parameters(name, getattr(xlsimopt, name))
    for name, method in inspect.getmembers(Model, inspect.isfunction):
        if not name.startswith("_"):
            yield from _parameters(f"model.{name}", method)
    for name, kind in (("result", xlsimopt.Result), ("progress", Progress)):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(kind) if f.name[0] != "_")
    classes = {"any": RunSettings} | {name: method.options for name, method in METHODS.items()}
    for method, options in classes.items():
        yield f"method {method}"
        for name, option in options_of(options).items():
            yield from (f"method {method}: {name}={c}" for c in option.choices or ["..."])
    for command in ("run", "compare", "simulate", "check"):
        parser = argparse.ArgumentParser()
        import_module(f"xlsimopt._frontends.cli.{command}").add_arguments(parser)
        flags = set(re.findall(r"(?:^  |, )(--[\w-]+)", parser.format_help(), re.M))
        yield from (f"xlsimopt {command} {flag}" for flag in sorted(flags))
    yield from (f"xlsimopt new {name}" for name in templates())


def _parameters(name, function):
    """Where each stands, if that matters, and its default."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        at = f"{place}: " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        if not parameter.name.startswith("_"):
            yield f"{name}({at}{parameter.replace(annotation=parameter.empty)})"


if __name__ == "__main__":
    print(*surface(), sep="\n")
