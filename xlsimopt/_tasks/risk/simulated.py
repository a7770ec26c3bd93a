"""What a simulation says of its outputs: summaries, statistics and risk profiles."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.problem.statistic import Statistic
from xlsimopt._formula.address import Cell
from xlsimopt._report.risk_sheet import draw_risk
from xlsimopt._report.summary import draw_summary, summarise, why_no_mean
from xlsimopt._study.planning.labels import Shown, labelled, measured
from xlsimopt._study.typed.lookup import Lookup
from xlsimopt._study.typed.statistics import already_a_mean, split_statistic
from xlsimopt._study.typed.study import Entry, Study
from xlsimopt._study.typed.vocabulary import GOALS, RELATIONS
from xlsimopt._tasks.risk.of_cells import FEWEST_OUTCOMES, profile_tables, random_inputs
from xlsimopt._tasks.risk.sample import Sample
from xlsimopt._tasks.simulate import Simulation
from xlsimopt._workbook.layout.page import blank_workbook
from xlsimopt._workbook.number_formats import replications
from xlsimopt._workbook.package.graft import free_name
from xlsimopt._workbook.reading.source import Returned

_MOST_PROFILES = 5


@dataclass(frozen=True)
class Output:
    name: str
    #: The cell's own label and format.
    shown: Shown
    statistic: Statistic
    #: "max" if low values are the bad ones, "min" if high ones, None if the study does not say.
    sense: str | None = None


def outputs_of(
    entry: Entry,
    lookup: Lookup,
    study: Study,
    column: Entry | None = None,
    inputs: Collection[Cell] = (),
) -> list[Output]:
    """One for each cell of a reference, which may stand in a statistic."""
    inner, statistic = split_statistic(entry, column or Entry(), lookup, inputs)
    if returned := Returned.parse(inner.formula or inner.value):
        cells = {str(inner.value or returned): Shown(returned, returned.function, "General", None)}
    else:
        cells = labelled(lookup, lookup.reference(inner), Entry())
    senses, outputs = _senses(study, lookup), []
    for name, shown in cells.items():
        own = Statistic(name, statistic.kind, statistic.level, statistic.relation)
        as_typed = len(cells) == 1 and inner is not entry and not entry.formula
        spelt = str(entry.value) if as_typed else str(own)
        outputs.append(Output(spelt, shown, own, senses.get(shown.cell)))
    return outputs


def _senses(study: Study, lookup: Lookup) -> dict[Cell, str]:
    rows: list[tuple[Any, Entry]] = [(row, row.relation) for row in study.constraints]
    rows += [(study.objective, study.objective.goal)] if study.objective else []
    senses: dict[Cell, str] = {}
    for row, word in rows:
        with suppress(XlsimoptError):
            entry, statistic = split_statistic(row.cell, row.statistic, lookup)
            typed = lookup.constant(word)
            sense = {"Maximise": "max", ">=": "max", "Minimise": "min", "<=": "min"}.get(
                GOALS.find(typed) or RELATIONS.find(typed) or ""
            )
            if sense and statistic.is_in_the_outputs_order:
                returned = Returned.parse(entry.formula or entry.value)
                cells = [returned] if returned else lookup.reference(entry).cells.values()
                senses |= dict.fromkeys(cells, sense)
    return senses


def cells_to_simulate(outputs: Sequence[Output]) -> list[Cell]:
    return list(dict.fromkeys(output.shown.cell for output in outputs))


class Findings:
    def __init__(self, drawn: Simulation, outputs: Sequence[Output]) -> None:
        self._drawn, self._outputs = drawn, list({one.name: one for one in outputs}.values())
        cells = cells_to_simulate(outputs)
        frame = drawn.frame(list(map(str, cells)))
        self._columns = {cell: frame.iloc[:, at] for at, cell in enumerate(cells)}
        self.count = len(frame)
        self._streams = drawn.draws(self.count).streams if drawn.stratified else None
        self.notes: list[str] = []
        #: By the outputs' names.
        self.summaries = {one.name: self._summary(one) for one in self._outputs}
        self.notes += [
            f"{cell} depends on random draws, but was the same in all {self.count:,} replications. "
            "An event too rare to have shown is not allowed for: simulate more to see one."
            for cell in cells
            if self._never_varied(cell)
        ]

    @property
    def facts(self) -> str:
        drawn = self._drawn
        how = f", {drawn.randomness.sampling.scheme} sampling" if drawn.stratified else ""
        return f"{replications(self.count)}{how}, seed {drawn.seed}, {drawn.engine} engine."

    def frame(self) -> pd.DataFrame:
        """Every replication of the outputs' cells."""
        names = (one.statistic.output for one in self._outputs)
        return pd.DataFrame(
            dict(zip(names, (self._columns[o.shown.cell] for o in self._outputs), strict=True))
        )

    def profile(self, output: Output) -> dict[str, pd.DataFrame]:
        drawn, sites = self._drawn, self._drawn.randomness.sites()
        inputs = random_inputs(drawn.compiler, sites, drawn.inputs, drawn.draws(self.count))
        return profile_tables(drawn.compiler, self._sample(output), None, output.sense, inputs)

    def tables(self, output: Output) -> dict[str, pd.DataFrame]:
        """The profile, headed by the statistic that was asked for."""
        found = self.summaries[output.name]
        if found["not_numbers"]:
            raise XlsimoptError(why_no_mean(output.name, found))
        if output.shown.cell in self._drawn.means:
            raise already_a_mean(output.shown.cell)
        tables = self.profile(output)
        if "estimate" in found:
            first = [[output.name, found["estimate"], *found["interval"]]]
            rows = [pd.DataFrame(first, columns=tables["risk"].columns), tables["risk"]]
            tables["risk"] = pd.concat(rows, ignore_index=True)
        for table in tables.values():
            table.attrs.update(seed=self._drawn.seed, notes=(*self.notes, *self._drawn.notices))
        return tables

    def render(self, taken: set[str]) -> Workbook:
        """The Simulation sheet, and a risk profile of each of the first few cells that vary."""
        workbook, drawn = blank_workbook(), self._drawn
        rows = {measured(o.shown, o.statistic): self.summaries[o.name] for o in self._outputs}
        notes = [self.facts, *(f"{cell} was set to {x}." for cell, x in drawn.inputs.items())]
        notes += [*self.notes, *drawn.notices]
        title = "The model at the values that were set" if drawn.inputs else None
        draw_summary(workbook, free_name("Simulation", taken), rows, drawn.warnings, notes, title)
        varying = {o.shown.cell: o for o in self._outputs if self._has_profile(o)}
        for number, output in enumerate(list(varying.values())[:_MOST_PROFILES], 1):
            name = free_name("Simulated risk" + f" {number}" * (number > 1), taken)
            subject = "Simulated" if drawn.inputs else "Present values"
            draw_risk(workbook, name, self.profile(output), output.shown, self.facts, subject)
        return workbook

    def _has_profile(self, output: Output) -> bool:
        if self.summaries[output.name]["not_numbers"] or self.count < FEWEST_OUTCOMES:
            return False
        return output.shown.cell not in self._drawn.means and bool(
            np.ptp(self._sample(output).values)
        )

    def _never_varied(self, cell: Cell) -> bool:
        """Whether it is random, and yet gave one number. Only a compiled cell's draws are known."""
        drawn, column = self._drawn, self._columns[cell]
        if self.count < 2 or column.dtype == object or column.min() != column.max():
            return False
        with suppress(XlsimoptError):
            sites = drawn.compiler.compile([cell], drawn.inputs).sites
            return bool(sites) and cell not in drawn.means
        return False

    def _sample(self, output: Output) -> Sample:
        return Sample(self._columns[output.shown.cell].to_numpy(dtype=float), self._streams)

    def _summary(self, output: Output) -> dict[str, Any]:
        found, statistic = summarise(self._columns[output.shown.cell]), output.statistic
        if statistic.kind == "mean":
            # Squares of larger values would overflow.
            if not found["not_numbers"] and max(-found["min"], found["max"]) < 1e100:
                found["interval"] = self._sample(output).estimate(statistic)[1]
            return found
        if output.shown.cell in self._drawn.means:
            raise already_a_mean(output.shown.cell)
        if found["not_numbers"]:
            counts = {key: found[key] for key in ("not_numbers", "commonest")}
            return {"estimate": None, "interval": None, **counts}
        sample = self._sample(output)
        value, interval = sample.estimate(statistic, 1.0 if output.sense == "min" else -1.0)
        if statistic.kind == "sd" and self._never_varied(output.shown.cell):
            interval = 0.0, math.inf
        if statistic.kind == "cvar" and output.sense is None:
            self.notes.append(
                f"{output.name} is of the lowest values, as for a profit. Of the highest, as for "
                f"a cost, it is {sample.estimate(statistic, 1.0)[0]:,.6g}."
            )
        return {"estimate": value, "interval": interval, "not_numbers": 0}
