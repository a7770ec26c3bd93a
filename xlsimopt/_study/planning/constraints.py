"""Make the Constraints table into limits on statistics, and rules that hold exactly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.definition import OBJECTIVE, Constraint
from xlsimopt._core.stats.statistic import Statistic
from xlsimopt._formula.address import Cell
from xlsimopt._formula.refusal import Refused
from xlsimopt._simulation.responses.recalculated.reach import Reach
from xlsimopt._simulation.responses.rules import CellRules, Rule
from xlsimopt._study.planning.cases import Table
from xlsimopt._study.planning.labels import Shown, label_of, labelled, measured
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.references import Reference
from xlsimopt._study.typed.statistics import split_statistic
from xlsimopt._study.typed.study import ConstraintRow, Entry
from xlsimopt._study.typed.vocabulary import RELATIONS
from xlsimopt._workbook.reading.source import Returned


@dataclass(frozen=True)
class ReadRow:
    row: ConstraintRow
    cells: tuple[Cell, ...]
    statistic: Statistic
    #: Where the constraints that it gave are, among them all.
    places: range
    limit_moves: bool


class Constraints:
    def __init__(
        self, lookup: Lookup, variables: Mapping[Cell, str], scenarios: Table, *, has_macro: bool
    ) -> None:
        self._lookup, self._variables, self._scenarios = lookup, variables, scenarios
        self._changing = frozenset([*variables, *scenarios.columns])
        self._reach = Reach(lookup.book, self._changing) if has_macro else None
        self._rules = CellRules(lookup.engine, {name: cell for cell, name in variables.items()})
        self.all: list[Constraint] = []
        self.rows: list[ReadRow] = []
        #: What each constraint is on, and the cells that the response must give, by name.
        self.shown: dict[str, Shown] = {}
        self.simulated: dict[str, Cell] = {}
        #: The cells that the rules depend on.
        self.ruled: set[Cell] = set()

    def add(self, row: ConstraintRow) -> None:
        lookup, first = self._lookup, len(self.all)
        entry, statistic = split_statistic(row.cell, row.statistic, lookup, self._changing)
        returned = Returned.parse(entry.formula or entry.value)
        reference = (
            Reference({str(returned): returned}, (1, 1)) if returned else lookup.reference(entry)
        )
        typed = lookup.constant(row.relation)
        with row.relation.blamed():
            relation = RELATIONS.require(typed)
        limits = self._limits(row.limit, reference)
        if returned:
            label = lookup.text(row.label) or returned.function
            cells = {str(returned): Shown(returned, label, "General", None)}
        else:
            cells = labelled(lookup, reference, row.label)
        for (given, shown), limit in zip(cells.items(), limits, strict=True):
            name = str(shown.cell) if given == OBJECTIVE else given
            inputs = (
                self._inputs_of(shown.cell) if statistic.kind == "mean" and not returned else None
            )
            only_exact = isinstance(limit, Cell) or relation not in ("<=", ">=")
            if inputs is not None and (only_exact or not inputs.isdisjoint(self._variables)):
                self._add_rule(name, shown, relation, limit, inputs)
            elif isinstance(limit, Cell):
                raise row.limit.error(
                    f"{limit} changes during the run, and {self._why_noisy(shown, statistic)}. Put "
                    "their difference in a cell, and limit that."
                )
            elif only_exact:
                raise row.relation.error(
                    f"{self._why_noisy(shown, statistic)}, so '{relation}' cannot be held exactly. "
                    "Use <= or >=."
                )
            else:
                output = str(replace(statistic, output=name))
                self.simulated[name], self.shown[output] = shown.cell, measured(shown, statistic)
                with row.limit.blamed():
                    self.all.append(Constraint(output, relation, limit))
        moves = any(isinstance(limit, Cell) for limit in limits)
        places = range(first, len(self.all))
        self.rows.append(ReadRow(row, tuple(reference.cells.values()), statistic, places, moves))

    def _add_rule(
        self, name: str, shown: Shown, relation: str, limit: float | Cell, inputs: frozenset[Cell]
    ) -> None:
        less = None
        if isinstance(limit, Cell):
            less, limit = limit, 0.0
            inputs |= self._inputs_of(less) or frozenset()
            name = f"{name} - {less}"
            shown = replace(shown, label=f"{shown.label} − {label_of(self._lookup.book, less)}")
        self.ruled |= inputs
        columns = {c: values for c, values in self._scenarios.columns.items() if c in inputs}
        cases: dict[tuple[tuple[Cell, Any], ...], str] = {} if columns else {(): ""}
        for at, scenario in enumerate(self._scenarios.names if columns else ()):
            cases.setdefault(tuple((c, x[at]) for c, x in columns.items()), f" in {scenario}")
        for given, suffix in cases.items():
            self._rules.add(name + suffix, Rule(shown.cell, less, given))
            self.shown[name + suffix] = replace(shown, label=shown.label + suffix)
            self.all.append(Constraint(name + suffix, relation, limit, self._rules))

    def _limits(self, entry: Entry, of: Reference) -> Sequence[float | Cell]:
        """Numbers, or else cells that change with the variables or the scenario alone."""
        try:
            return self._lookup.numbers(entry, "the limit", of, self._changing)
        except XlsimoptError as not_fixed:
            try:
                source = self._lookup.reference(entry)
            except XlsimoptError:
                if not (entry.formula and entry.cell):
                    raise not_fixed from None
                source = Reference({"": entry.cell}, (1, 1))
            cells = list(source.cells.values())
            inputs = [self._inputs_of(cell) for cell in cells]
            if not source.fits(of) or None in inputs or not any(inputs):
                raise not_fixed from None
            return cells * (len(of.cells) // len(cells))

    def _inputs_of(self, cell: Cell) -> frozenset[Cell] | None:
        """What the cell changes with, or None if replications are needed to know its value."""
        try:
            ((inputs, is_random),) = self._lookup.engine.compile([cell], self._changing).dependences
        except Refused:
            return None
        if is_random or not inputs.isdisjoint(self._scenarios.drawn) or self._may_be_written(cell):
            return None
        return inputs

    def _may_be_written(self, cell: Cell) -> bool:
        """A macro may leave a result in any cell that is neither a formula nor an input."""
        if self._reach is None:
            return False
        nodes = self._reach.of([cell])
        uses = [self._reach.uses(node) for node in nodes]
        areas = [area for used in uses for area in used.areas]
        return (
            cell not in nodes
            or any(used.is_open_ended for used in uses)
            or any(a.size > len(nodes) or not nodes.issuperset(a.cells()) for a in areas)
        )

    def _why_noisy(self, shown: Shown, statistic: Statistic) -> str:
        if statistic.kind != "mean":
            return "a statistic can only be estimated"
        return f"{shown.cell} is random, or is known only by simulating it"
