"""What the templates' Model sheets and studies have in common."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from openpyxl import Workbook
from openpyxl.workbook.defined_name import DefinedName

from xlsimopt._study.typed.study import Case, Cases, Entry
from xlsimopt._workbook.layout.page import Page
from xlsimopt._workbook.layout.value import Value

MODEL = "Model"
MONEY = '"$"#,##0'
CENTS = '"$"#,##0.00'
COUNT = "#,##0"
_COLUMNS = 8


def given(value: Any, number_format: str = COUNT) -> Value:
    return Value(value, "input", number_format, align="right")


def chosen(value: Any, number_format: str = COUNT) -> Value:
    return Value(value, "answer", number_format)


def computed(formula: str, number_format: str = COUNT) -> Value:
    # A file spells the functions that came with Excel 2010 with this prefix.
    stored = re.sub(r"[A-Z]+\.INV\(", r"_xlfn.\g<0>", formula)
    return Value(None, "body", number_format, align="right", formula=stored)


def objective(formula: str, number_format: str) -> Value:
    return replace(computed(formula, number_format), look="strong")


def normal_count(mean: str, spread: str) -> Value:
    return computed(f"=MAX(0,ROUND(NORM.INV(RAND(),{mean},{spread}),0))")


def entries(*values: Any) -> tuple[Entry, ...]:
    return tuple(map(Entry, values))


def settings(**values: Any) -> dict[str, Entry]:
    return {name: Entry(value) for name, value in values.items()}


def cases(cells: Sequence[str], rows: Mapping[str, Sequence[Any]]) -> Cases:
    return Cases(entries(*cells), tuple(Case(Entry(n), entries(*row)) for n, row in rows.items()))


class ModelSheet:
    def __init__(self, workbook: Workbook) -> None:
        self._workbook = workbook
        self.page = Page(workbook, MODEL, [32] + [13] * (_COLUMNS - 1))

    def introduce(self, title: str, story: str, method: str, *, draws: bool = True) -> None:
        f9 = " The output in bold is the objective, and F9 draws it again." if draws else ""
        self.page.paragraph(title, "title")
        self.page.paragraph(story)
        self.page.paragraph(method)
        self.page.paragraph(
            f"Green cells are decisions and yellow cells are assumptions.{f9} The next sheet, "
            "SimOpt, says what to optimise. To solve it, run 'xlsimopt run' on this file, or with "
            "the add-in press Optimise on the ribbon's SimOpt tab.",
            "caption",
        )

    def section(self, heading: str, lines: Sequence[tuple[str, str, Value]]) -> None:
        """Lines of a label, a defined name for the cell, and the cell."""
        self.page.heading(heading)
        for label, name, value in lines:
            self.define(name, f"$B${self.page.row([Value(label), value])}")

    def table(self, heading: str, first: str, *others: str) -> int:
        """Start a table, and return the number of its first row."""
        self.page.heading(heading)
        headers = [Value(text, "header", align="right") for text in others]
        return self.page.row([Value(first, "header"), *headers]) + 1

    def line(self, label: str, *values: Value) -> None:
        self.page.row([Value(label), *values])

    def define(self, name: str, cells: str) -> None:
        self._workbook.defined_names[name] = DefinedName(name, attr_text=f"{MODEL}!{cells}")
