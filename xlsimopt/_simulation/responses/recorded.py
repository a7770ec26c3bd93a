"""A costly response that remembers its replications, so that none is run twice."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xlsimopt._core.problem.definition import OBJECTIVE, BatchResponse
from xlsimopt._core.stats import Floats
from xlsimopt._core.streams import Draws
from xlsimopt._simulation.responses import Columns, Outputs


class Recorded(BatchResponse):
    def __init__(self, inner: BatchResponse) -> None:
        self._inner = inner
        self.has_present_values, self.stratified = inner.has_present_values, inner.stratified
        self._calls: list[tuple[Columns, Draws, Floats]] = []

    @property
    def is_random(self) -> bool | None:
        return self._inner.is_random

    @property
    def fingerprint(self) -> Any:
        return getattr(self._inner, "fingerprint", None)

    def observe(self, inputs: Columns, draws: Draws) -> Outputs:
        return self._inner.observe(inputs, draws)

    def remember(self, inputs: Columns, draws: Draws, outputs: Outputs) -> None:
        self._calls.append((inputs, draws, outputs[OBJECTIVE]))

    def recall(self, values: Mapping[str, Any], draws: Draws) -> Floats:
        """The objective's cell with exactly these inputs set. NaN where that was never run."""
        seen: dict[int, float] = {}
        for inputs, given, outcomes in self._calls:
            if inputs.keys() == values.keys():
                same = np.ones(len(given), bool)
                for name, value in values.items():
                    same &= [one == value for one in inputs[name].tolist()]
                seen.update(zip(given.keys[same].tolist(), outcomes[same].tolist(), strict=True))
        return np.array([seen.get(key, np.nan) for key in draws.keys.tolist()])
