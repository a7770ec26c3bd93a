"""A Python function as the response."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.definition import OBJECTIVE, BatchResponse, Interrupted
from xlsimopt._core.streams import Draws
from xlsimopt._simulation.responses import Columns, Outputs


class FunctionResponse(BatchResponse):
    """Calls `function(x, rng)` once a replication, with a generator of that replication's own."""

    def __init__(
        self, function: Callable[[dict[str, Any], np.random.Generator], Any], outputs: Sequence[str]
    ) -> None:
        self._function = function
        self._outputs = list(dict.fromkeys(outputs))

    def observe(self, inputs: Columns, draws: Draws) -> Outputs:
        rows: list[list[float]] = []
        columns = [values.tolist() for values in inputs.values()]
        try:
            for key, *values in zip(draws.keys.tolist(), *columns, strict=True):
                x = dict(zip(inputs, values, strict=True))
                returned = self._function(dict(x), np.random.Generator(np.random.PCG64(key)))
                rows.append([_output(returned, name, x) for name in self._outputs])
        except KeyboardInterrupt:
            raise Interrupted(self._by_name(rows)) from None
        return self._by_name(rows)

    def _by_name(self, rows: list[list[float]]) -> Outputs:
        table = np.array(rows).reshape(len(rows), len(self._outputs))
        return dict(zip(self._outputs, table.T, strict=True))


def _output(returned: Any, name: str, x: dict[str, Any]) -> float:
    outputs = returned if isinstance(returned, Mapping) else {OBJECTIVE: returned}
    if name not in outputs:
        raise XlsimoptError(
            f"The response returned no output '{name}' at {x}. "
            f"Return a dict that has the key '{name}'."
        )
    value = outputs[name]
    try:
        number = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise XlsimoptError(
            f"The response returned {value!r} as '{name}' at {x}. Make it return a finite number "
            "for every design, or narrow the variables' bounds."
        )
    return number
