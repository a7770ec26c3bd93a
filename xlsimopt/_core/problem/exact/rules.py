"""The values of the exact constraints at designs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.definition import BatchResponse, Constraint
from xlsimopt._core.problem.space import Designs, Space
from xlsimopt._core.problem.variables import finite_number
from xlsimopt._core.stats import Floats
from xlsimopt._core.streams import Draws


class Rules:
    """An excess is above 0 where an inequality fails, and differs from 0 where an equality does."""

    def __init__(self, space: Space, constraints: Sequence[Constraint], samples: Designs) -> None:
        self._space, self.constraints = space, tuple(constraints)
        self.equal = np.array([one.relation == "==" for one in constraints])
        self._signs = np.array([-1.0 if ">" in one.relation else 1.0 for one in constraints])
        limits = np.array([float(one.limit) for one in constraints])
        values = self.values(samples)
        sizes = np.maximum(np.abs(limits), np.median(np.abs(values), axis=0))
        sizes = np.where(sizes > 0, sizes, np.abs(values).max(axis=0))
        sizes = np.where(sizes > 0, sizes, 1.0)
        strict = np.array([one.relation in ("<", ">") for one in constraints])
        # Very wide bounds must not blur a limit by more than their rounding does.
        units, grain = np.maximum(1, np.abs(limits)), 1e-14 * sizes
        gap = np.maximum(np.minimum(1e-9 * sizes, 1e-3), grain)
        slack = np.maximum(np.minimum(1e-11 * sizes, 1e-9 * units), grain)
        self._limits = limits - self._signs * strict * gap
        #: Room for rounding, so that 0.1 + 0.2 is at most 0.3.
        self.tolerances = np.where(
            self.equal, slack, 2e-15 * np.where(limits == 0, sizes, np.abs(limits))
        )
        #: A unit in which one constraint's excess compares with another's.
        self.scales = np.where(values.std(axis=0) > 0, values.std(axis=0), sizes)

    def values(self, designs: Designs) -> Floats:
        """By design and constraint."""
        inputs, count = self._space.columns(designs), len(designs)
        rows: list[dict[str, object]] = []
        answers = {}
        table = np.empty((count, len(self.constraints)))
        for column, one in enumerate(self.constraints if count else ()):
            if isinstance(one.rule, BatchResponse):
                if id(one.rule) not in answers:
                    answers[id(one.rule)] = one.rule.observe(inputs, Draws.run(0, 0, count))
                table[:, column] = answers[id(one.rule)][one.output]
            elif one.rule is not None:
                lists = zip(*(values.tolist() for values in inputs.values()), strict=True)
                rows = rows or [dict(zip(inputs, values, strict=True)) for values in lists]
                what = f"The value of the rule {one.output}"
                table[:, column] = [finite_number(one.rule(dict(x)), what) for x in rows]
        return table

    def excess(self, designs: Designs) -> Floats:
        return self._signs * (self.values(designs) - self._limits)

    def broken(self, excess: Floats) -> NDArray[np.bool_]:
        return np.where(self.equal, np.abs(excess), excess) > self.tolerances

    def admit(self, designs: Designs) -> NDArray[np.bool_]:
        return ~np.any(self.broken(self.excess(designs)), axis=1)

    def violation(self, excess: Floats) -> Floats:
        return (np.where(self.broken(excess), np.abs(excess), 0) / self.scales).sum(axis=-1)

    def impossible(self, which: Sequence[int], *, proven: bool) -> XlsimoptError:
        named = " and ".join(str(self.constraints[at]) for at in which)
        together = " together" if len(which) > 1 else ""
        found = "No design meets" if proven else "No design was found that meets"
        return XlsimoptError(
            f"{found} {named}{together} within the variables' bounds. "
            "Loosen a limit, or widen the bounds."
        )
