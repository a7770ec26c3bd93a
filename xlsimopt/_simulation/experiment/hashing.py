"""What a run is, in the user's own terms, to tell whether a journal belongs to it.

Each value becomes text that is the same in any process, which its `repr` and its pickle are not.
Journals hold these texts and their digests, so a later version must spell a value as this one does.
"""

import ast
import dataclasses
import inspect
import json
import random
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from hashlib import blake2b
from importlib.metadata import PackageNotFoundError, version
from pathlib import PurePath
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.options import RunSettings
from xlsimopt._core.problem.definition import BatchResponse, Problem
from xlsimopt._core.problem.variables import Choice, Continuous, Integer, Place, Stepped

#: The one fact of a model that is a Python function.
RESPONSE = "response"

_LONGEST = 200
_GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)


def model_facts(problem: Problem) -> dict[str, str]:
    """What decides an observation besides its inputs. A response may list these itself."""
    own = getattr(problem.response, "fingerprint", None)
    return _spelt(own if isinstance(own, dict) else {RESPONSE: problem.response})


def study_facts(problem: Problem, settings: RunSettings) -> dict[str, str]:
    """What decides which observations are asked for."""
    common = {"budget": settings.budget, "crn": settings.crn, "confirm": settings.confirm}
    options = {**settings.options, **common}
    return _spelt(
        {
            "variables": problem.variables,
            "list of designs": problem.designs,
            "objective": (problem.objective, problem.sense),
            "constraints": [
                # A workbook's rules are its formulas, which are among the model's facts.
                (c.output, c.relation, c.limit, isinstance(c.rule, BatchResponse) or c.rule)
                for c in problem.constraints
            ],
            "scenarios": problem.scenarios or None,
            "method": settings.method,
            "options": sorted((name, x) for name, x in options.items() if x is not None),
        }
    )


def software() -> str:
    """All that has a hand in turning a user's words into a problem and a course of search."""
    parts = []
    for package in ("xlsimopt", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            parts.append(f"{package} {version(package)}")
    return ", ".join([*parts, f"Python {sys.version_info.major}.{sys.version_info.minor}"])


class InputNames:
    """Spells a replication's inputs as a JSON object, by what the response is given."""

    def __init__(self, problem: Problem) -> None:
        values = [x for v in problem.variables if isinstance(v, Choice) for x in v.values]
        values += [x for inputs in (problem.scenarios or {}).values() for x in inputs.values()]
        objects = {str(id(x)): x for x in values if not is_plain(x)}
        self._objects, alike = {}, Counter[str]()
        for identity, text in _spelt(objects).items():
            # Two objects may be spelt alike and still mean different things to the response.
            alike[text] += 1
            self._objects[int(identity)] = f"[{text},{alike[text]}]"

    def __call__(self, inputs: Mapping[str, Any], count: int) -> list[str]:
        columns = [
            [f"{spell_plain(name)}:{self._spell(x)}" for x in inputs[name].tolist()]
            for name in sorted(inputs)
        ]
        return ["{" + ",".join(column[row] for column in columns) + "}" for row in range(count)]

    def _spell(self, value: Any) -> str:
        return spell_plain(value) if is_plain(value) else self._objects[id(value)]


def _spelt(parts: Mapping[str, Any]) -> dict[str, str]:
    try:
        return {name: spell(part) for name, part in parts.items()}
    except RecursionError:
        raise XlsimoptError(
            "The problem holds objects that are nested too deeply for a journal to watch. Give the "
            "response an attribute, as in response.fingerprint = 'version 1', or keep no journal."
        ) from None


def spell(value: Any) -> str:
    """Plain data as JSON, a function as its source and what it reads, and long text as a digest."""
    # The package that the value itself comes from is the user's, even if it is installed.
    return _Speller(str(getattr(value, "__module__", "")).partition(".")[0])(value)


def is_plain(value: Any) -> bool:
    return value is None or isinstance(value, str | int | float)


def spell_plain(value: str | float | None) -> str:
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)


def _digest(content: bytes) -> str:
    return blake2b(content, digest_size=16).hexdigest()


class _Speller:
    def __init__(self, home: str) -> None:
        self._home = home
        # Each value is kept too, so that no other can get its id.
        self._met: dict[int, tuple[Any, str]] = {}

    def __call__(self, value: Any) -> str:
        value = value.item() if isinstance(value, np.generic) else value
        if is_plain(value):
            return spell_plain(value)
        if id(value) not in self._met:
            self._met[id(value)] = value, '"itself"'
            text = f"[{','.join(map(self, self._parts(value)))}]"
            short = text if len(text) <= _LONGEST else f'"{_digest(text.encode())}"'
            self._met[id(value)] = value, short
        return self._met[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if inspect.ismodule(value):
            return [value.__name__]
        if inspect.isclass(value):
            return [value.__name__, *(self._members(value) if self._is_users(value) else ())]
        if isinstance(fingerprint := getattr(value, "fingerprint", None), str | dict):
            return [fingerprint]
        parts = self._data(value)
        return parts if parts is not None else self._code(value) or self._state(value)

    def _data(self, value: Any) -> list[Any] | None:
        match value:
            case Continuous() | Integer():
                whole = isinstance(value, Integer)
                return [value.name, value.low, value.high, 1 if whole else None]
            case Stepped():
                return [value.name, value.low, value.high, value.step]
            case Choice():
                return [value.name, value.values, value.among if isinstance(value, Place) else ()]
            case bytes() | bytearray():
                return [_digest(bytes(value))]
            case PurePath():
                return [value.as_posix()]
            case Mapping():
                return list(value.items())
            case list() | tuple():
                return list(value)
            case set() | frozenset():
                return sorted(map(self, value))
            case np.ndarray() if value.dtype.kind in "biuf":
                return [value.shape, value.astype("<f8").tobytes()]
            case np.ndarray():
                return [value.tolist()]
        kind = type(value)
        # Such as a scenario's distribution: as the user writes it, and not as we hold it.
        if kind.__module__.startswith("xlsimopt.") and "__str__" in vars(kind):
            return [str(value)]
        if kind.__module__.startswith("pandas") and hasattr(value, "__array__"):
            labels = [np.asarray(axis) for axis in getattr(value, "axes", ())]
            return [np.asarray(value), *labels]
        # A generator's state is chance, and no part of a model.
        return ["generator"] if isinstance(value, _GENERATORS) else None

    def _code(self, value: Any) -> list[Any] | None:
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, cached_property):
            return [value.func]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if inspect.isfunction(value) and self._is_users(value):
            defaults = value.__defaults__, value.__kwdefaults__
            return [_source(value), sorted(dict(self._reads(value)).items()), *defaults]
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if inspect.isfunction(value):
            return [value.__name__, *dict(_enclosed(value)).values()]
        return None

    def _state(self, value: Any) -> list[Any]:
        """What a copy would be made from. A file or a lock has only its type."""
        try:
            recipe = value.__reduce_ex__(2)
        except Exception:
            return [type(value)]
        if isinstance(recipe, str):
            return [recipe]
        contents = [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]
        return [type(value), *contents]

    def _is_users(self, thing: Any) -> bool:
        """Whether a function, class or module is neither ours, nor Python's, nor a library's."""
        module = thing.__name__ if inspect.ismodule(thing) else str(thing.__module__)
        package = module.partition(".")[0]
        folders = PurePath(getattr(sys.modules.get(module), "__file__", None) or "").parts
        if package == "xlsimopt" or package in sys.stdlib_module_names:
            return False
        return package == self._home or not {"site-packages", "dist-packages"} & set(folders)

    def _reads(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        """What it names outside itself, also within the user's modules."""
        names = {name for code in _codes(function.__code__) for name in code.co_names}
        # Such as __file__ and __name__, which say only how a script was started.
        names = {name for name in names if not name.startswith("__")}
        found = [(name, function.__globals__[name]) for name in names & function.__globals__.keys()]
        found += _enclosed(function)
        opened = set()
        while found:
            name, value = found.pop()
            if not inspect.ismodule(value) or not self._is_users(value):
                yield name, value
            elif value not in opened:
                opened.add(value)
                inside = names & vars(value).keys()
                found += [(f"{value.__name__}.{key}", vars(value)[key]) for key in inside]

    def _members(self, kind: type) -> Iterator[Any]:
        """Those that were written, since what Python adds to a class differs by version."""
        yield from kind.__bases__
        for name, member in sorted(vars(kind).items()):
            code = getattr(member, "__code__", None)
            written = code and code.co_qualname == f"{kind.__qualname__}.{name}"
            if written or not (name.startswith("_") and name.endswith("_")):
                yield name, member
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if field.default_factory is not dataclasses.MISSING:
                yield field.default_factory


def _codes(code: CodeType) -> list[CodeType]:
    codes = [code]
    for one in codes:
        codes += filter(inspect.iscode, one.co_consts)
    return codes


def _enclosed(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            yield name, cell.cell_contents


def _source(function: FunctionType) -> Any:
    """Where there is none, as at a prompt, its bytecode, which another Python spells otherwise."""
    code = function.__code__
    with suppress(OSError, SyntaxError, LookupError):
        return _lambda_source(code) if code.co_name == "<lambda>" else inspect.getsource(code)
    return [
        (one.co_code, one.co_names, [c for c in one.co_consts if not inspect.iscode(c)])
        for one in _codes(code)
    ]


def _lambda_source(code: CodeType) -> str | None:
    """Without the rest of its line, to which resuming adds an argument."""
    source = "".join(inspect.findsource(code)[0])
    spans = [
        ((line, column), (last, end))
        for line, last, column, end in code.co_positions()
        if line and last and column is not None and end
    ]
    # An outer lambda comes first, and holds the spans of an inner one too.
    around = [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Lambda)
        and spans
        and (node.body.lineno, node.body.col_offset) <= min(start for start, _ in spans)
        and max(end for _, end in spans) <= (node.end_lineno, node.end_col_offset)
    ]
    return ast.get_source_segment(source, around[-1])
