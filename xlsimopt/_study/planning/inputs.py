"""The cells that a study sets: its variables, listed designs and scenarios."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from xlsimopt._core.problem.variables import Choice, Variable, is_number
from xlsimopt._formula.address import Cell
from xlsimopt._study.planning.cases import Table, match_variables, read_cases
from xlsimopt._study.planning.labels import Shown, labelled
from xlsimopt._study.planning.observations import FromData, scenarios_from_data
from xlsimopt._study.planning.variables import variables_of
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.references import Reference
from xlsimopt._study.typed.study import Entry, Study, VariableRow


@dataclass(frozen=True)
class Inputs:
    variables: list[Variable]
    #: Both are keyed by the names that the problem uses.
    decisions: dict[str, Shown]
    set_by_scenario: dict[str, Shown]
    designs: Table
    #: All the scenarios, typed or fitted, and how the fitted ones came about.
    from_data: FromData

    @property
    def scenarios(self) -> Table:
        return self.from_data.scenarios

    @property
    def shown(self) -> dict[str, Shown]:
        return self.decisions | self.set_by_scenario

    @cached_property
    def cells(self) -> dict[str, Cell]:
        return {name: shown.cell for name, shown in self.shown.items()}

    @cached_property
    def changing(self) -> frozenset[Cell]:
        return frozenset(self.cells.values())

    @cached_property
    def decision_names(self) -> dict[Cell, str]:
        return _names(self.decisions)

    @property
    def bounds(self) -> dict[Cell, tuple[float, float]]:
        """The least and the most of each variable that takes only numbers."""
        ends = {
            self.cells[v.name]: list(v.values) if isinstance(v, Choice) else [v.low, v.high]
            for v in self.variables
        }
        return {cell: (min(x), max(x)) for cell, x in ends.items() if all(map(is_number, x))}

    @property
    def drawn(self) -> dict[str, Cell]:
        """The inputs that some scenario gives a distribution."""
        names = _names(self.set_by_scenario)
        return {names[cell]: cell for cell in self.scenarios.drawn}

    def scenario_values(self) -> dict[str, dict[str, Any]]:
        records = self.scenarios.records(_names(self.set_by_scenario))
        return dict(zip(self.scenarios.names, records, strict=True))


def read_inputs(study: Study, lookup: Lookup) -> Inputs:
    rows = study.variables or tuple(map(VariableRow, study.designs.cells if study.designs else ()))
    references = [lookup.reference(row.cell) for row in rows]
    decisions = _decisions(lookup, rows, references)
    names = _names(decisions)
    typed = read_cases(study.scenarios, "Scenario", lookup, names, apart_from=names)
    from_data = scenarios_from_data(study.data, typed, lookup, names)
    designs = read_cases(study.designs, "", lookup, names)
    if study.designs:
        match_variables(study.designs, designs, names)
    changing = frozenset([*names, *from_data.scenarios.columns])
    variables = [
        variable
        for row, reference in zip(rows, references, strict=True)
        for variable in variables_of(row, reference, lookup, changing, designs.columns)
    ]
    set_by_scenario: dict[str, Shown] = {}
    for cell in from_data.scenarios.columns:
        set_by_scenario |= labelled(lookup, Reference({str(cell): cell}, (1, 1)), Entry())
    return Inputs(variables, decisions, set_by_scenario, designs, from_data)


def _names(shown: dict[str, Shown]) -> dict[Cell, str]:
    return {one.cell: name for name, one in shown.items()}


def _decisions(
    lookup: Lookup, rows: Sequence[VariableRow], references: list[Reference]
) -> dict[str, Shown]:
    decisions: dict[str, Shown] = {}
    seen: dict[Cell, Entry] = {}
    for row, reference in zip(rows, references, strict=True):
        for cell in reference.cells.values():
            if cell in seen:
                raise row.cell.error(f"{cell} is also varied by {seen[cell].where}. Keep one.")
            seen[cell] = row.cell
        for name, shown in labelled(lookup, reference, row.label).items():
            decisions[name] = replace(shown, saved=lookup.present(shown.cell))
    repeats = Counter(shown.label for shown in decisions.values())
    return {
        name: replace(shown, label=f"{shown.label} ({name})") if repeats[shown.label] > 1 else shown
        for name, shown in decisions.items()
    }
