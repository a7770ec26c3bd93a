"""What a run is, in the user's own terms, to tell whether a journal belongs to it."""

import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.options import RunSettings
from xlsimopt._core.problem.definition import BatchResponse, Problem
from xlsimopt._core.problem.variables import Choice
from xlsimopt._simulation.experiment.hashing import is_plain, spell, spell_plain

#: The one fact of a model that is a Python function.
RESPONSE = "response"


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
