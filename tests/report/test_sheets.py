import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from lxml import etree

from tests.workbook.books import MODEL, audit, flags, parts_of, results_of, rows_of, write_book
from xlsimopt import Continuous
from xlsimopt._core.notes import note, warning
from xlsimopt._core.result import Assurance
from xlsimopt._report import tables as report_tables
from xlsimopt._report.formats import spell_as, spell_domain, variable_format
from xlsimopt._report.layouts import _LAYOUTS, Layout, Plot
from xlsimopt._report.results_file import ResultsFile
from xlsimopt._report.run import run_report
from xlsimopt._report.wording import Wording, result_of
from xlsimopt._tasks.run import prepare, solve_plan
from xlsimopt._workbook.number_formats import fitted_format, spell_in


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    def dress(workbook):
        workbook["Model"]["A1"] = "=SUM(A1)_x0001_ & <b>"
        workbook["Model"]["A1"].data_type = "s"
        workbook["Model"]["B6"].number_format = '"$"#,##0'

    book = write_book(tmp_path_factory.mktemp("report") / "book.xlsx", model=MODEL, edit=dress)
    plan = prepare(book, flags())
    ran = SimpleNamespace(book=book, plan=plan, answer=solve_plan(plan))
    ran.output = rewritten(ran, book.with_name("results.xlsx"))
    return ran


def rewritten(ran, path, **changes):
    report = run_report(ran.plan, replace(ran.answer, **changes), ran.book.name)
    assert not ResultsFile(ran.book, ran.plan.content).save(report, path).texts("error")
    return path


def test_selection_gives_the_answer_and_compares_it_with_the_present(ran):
    rows = {row[0]: row[1:] for row in rows_of(ran.output, "Selection")}
    result = result_of(ran.answer, ran.plan)
    assert rows["With the best values"][1:] == pytest.approx([result.estimate, *result.interval])
    assert rows["With the best values"][1] == pytest.approx(83, abs=0.1)
    assert rows["With the current values"][1] == pytest.approx(79, abs=0.1)
    assert rows["Improvement"][0] == pytest.approx(4, abs=0.1) == result.improvement.estimate
    assert rows["Seed"] == ["1"]
    assert result.guarantee in rows


def test_a_label_that_looks_like_a_formula_stays_text(ran):
    cell = openpyxl.load_workbook(ran.output)["Selection"]["A5"]
    assert (cell.value, cell.data_type, cell.quotePrefix) == ("=SUM(A1)  & <b>", "s", True)


def test_charts_have_axes_and_cache_the_cells_that_they_plot(ran):
    workbook = openpyxl.load_workbook(ran.output)
    charts = [xml for name, xml in parts_of(ran.output).items() if "charts/chart" in name]
    assert len(charts) >= 2
    for chart in map(etree.fromstring, charts):
        assert [axis.get("val") for axis in chart.iterfind(".//{*}plotArea/*/{*}delete")] == [
            "0",
            "0",
        ]
        assert len(chart.findall(".//{*}title")) == 3
        for reference in chart.iterfind(".//{*}numRef"):
            sheet, cells = reference.findtext("{*}f").split("!")
            plotted = [row[0].value for row in workbook[sheet.strip("'")][cells]]
            assert [float(v.text) for v in reference.iterfind(".//{*}v")] == pytest.approx(plotted)


def test_any_table_is_drawn(ran, tmp_path, monkeypatch):
    monkeypatch.setattr(report_tables, "_MOST_ROWS", 4)
    odd = {
        "name": ["@a", None, "#N/A"],
        "S²": [1e-30, math.nan, math.inf],
        "is_kept": [True, False, True],
    }
    tables = {
        "odd": pd.DataFrame(odd),
        "none": pd.DataFrame({"x": []}),
        "long": pd.DataFrame({"x": np.arange(1000), "selected": np.arange(1000) == 500}),
    }
    layouts = {
        "odd": Layout("Odd/one", "Odd.", plot=Plot("bar", "Bars", "name", ("S²",), "Name")),
        "none": Layout("None", "Empty.", plot=Plot("line", "Line", "x", ("x",), "X")),
    }
    for kind, layout in layouts.items():
        monkeypatch.setitem(_LAYOUTS, kind, layout)
    estimate = replace(ran.answer.estimate, low=-math.inf, high=math.inf)
    path = rewritten(ran, tmp_path / "odd.xlsx", tables=tables, estimate=estimate)
    assert rows_of(path, "Odd one")[2:] == [
        ["Name", "S²", "Is kept"],
        ["@a", 1e-30, "yes"],
        ["no"],
        ["#N/A", "yes"],
    ]
    assert "no rows" in rows_of(path, "None")[-1][0]
    long = rows_of(path, "Long")
    assert "Of 1,000 rows, the answer, the first 2" in long[1][0]
    assert long[3:] == [[0, "no"], [1, "no"], [500, "yes"], [998, "no"], [999, "no"]]
    assert "too few replications" in rows_of(path, "Selection")[1][0]
    assert audit(path) <= audit(ran.book)


def test_a_warning_does_not_move_the_answer(ran, tmp_path):
    path = rewritten(ran, tmp_path / "stopped.xlsx", notes=(warning("stopped"),))
    sheet = openpyxl.load_workbook(path)["Selection"]
    assert "stopped early" in sheet["A3"].value and "so far" in sheet["A1"].value
    assert sheet["C5"].value == 3


def test_an_answer_that_breaks_a_constraint_is_not_recommended(tmp_path):
    book = write_book(tmp_path / "book.xlsx")
    output = results_of(
        book, flags(subject_to=["Model!B6>=1000"], method="elimination", budget=500)
    )
    text = [row[0] for row in rows_of(output, "Selection")]
    assert text[0].startswith("No acceptable decision")
    assert "do not meet the constraint Profit >= 1,000" in text[2]
    caption = rows_of(output, "Allocation")[1][0]
    assert "may trail an infeasible design" in caption
    assert "Improvement" not in text and not any("Model!B6" in line for line in text)


def test_the_progress_chart_sets_the_answer_against_the_present_values(ran):
    result = result_of(ran.answer)
    charts = [xml for name, xml in parts_of(ran.output).items() if "charts/chart" in name]
    chart = etree.fromstring(next(xml for xml in charts if b"Progress of the run" in xml))
    _, present, *answer = ([float(v.text) for v in y.iter("{*}v")] for y in chart.iter("{*}yVal"))
    assert present == pytest.approx([79] * len(result.tables["progress"]), abs=0.1)
    assert answer == [[result.estimate], *([end] for end in result.interval)]


def test_a_needless_second_stage_says_so_and_variables_of_one_label_differ(tmp_path):
    model = [["Ovens", 1], ["Ovens", 1], ["Profit", "=RAND()-(B1-1)^2-(B2-1)^2"]]
    book = write_book(tmp_path / "book.xlsx", model=model)
    output = results_of(book, flags(["Model!B1=0:2:1", "Model!B2=0:2:1"], "Model!B3"))
    header, *rows = rows_of(output, "Rinott")[2:]
    assert header[1:3] == ["Ovens (Model!B1)", "Ovens (Model!B2)"]
    assert [row[-1] for row in rows] == ["needless after screening", *["screened out"] * 8]
    assert all(row[header.index("h")] > 0 for row in rows)


def formatted(shown, code):
    return replace(shown, number_format=code)


@pytest.mark.parametrize(
    ("code", "spelt"),
    [("0%", "1.23%"), ('"$"0', "$0.0123"), ("d-mmm-yy", "0.0123 days"), ("h:mm", "0:17:43")],
)
def test_a_guarantees_bound_is_in_the_objectives_unit(ran, code, spelt):
    plan = replace(ran.plan, outputs={"objective": formatted(ran.plan.objective, code)})
    for caveats in ([], [note("indifference_zone")], [note("among_feasible")]):
        assurance = Assurance(0.95, 0.012201, "list", 12, tuple(caveats))
        plain = Wording().guarantee(assurance)
        assert " 0.0123 " in plain
        assert Wording(plan).guarantee(assurance) == plain.replace("0.0123", spelt)


def test_a_decision_is_shown_in_its_cells_unit(ran):
    plan, weight = ran.plan, Continuous("Model!B1", 0, 0.5)
    shown = formatted(plan.variables[weight.name], "0%")
    assert spell_domain(shown, weight) == "0% to 50%"
    plan = replace(plan, variables={weight.name: shown})
    assert variable_format(plan, weight, [1e-15, 2e-15, 0.123456]) == "0.00%"
    assert spell_as(formatted(shown, "h:mm"), -1 / 48) == "-0:30:00"


@pytest.mark.parametrize(
    ("source", "values", "resolution", "expected"),
    [
        ("General", [104], math.inf, "#,##0"),
        ("General", [11737.7312], 0.2, "#,##0.0"),
        ("0", [2.5], math.inf, "0.0"),
        ("0%", [0.9512], 0.0001, "0.00%"),
        ('"$"#,##0_);[Red]\\("$"#,##0\\)', [7.25], 0.01, '"$"#,##0.00_);[Red]\\("$"#,##0.00\\)'),
        ('0.000" m0"', [2], math.inf, '0.000" m0"'),
        ('#,##0,,"M"', [1234567], math.inf, "#,##0"),
        (";;;", [3], math.inf, "#,##0"),
        ("d-mmm-yy", [45000], math.inf, "d-mmm-yy"),
        ("h:mm", [-0.25], math.inf, '#,##0.00" days"'),
        ("0.00E+00", [5.8912e-8], 1e-10, "0.00E+00"),
        ('"$"#,##0', [4530.01], 1.5, '"$"#,##0'),
        ("0.00", [1.234e-14], math.inf, "0.000E+00"),
    ],
)
def test_formats_hide_no_digit_that_matters(source, values, resolution, expected):
    assert fitted_format(source, values, resolution) == expected


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("0%", "-125%"),
        ("[$€-407]0", "-€1.25"),
        ("[$-409]0", "-1.25"),
        ('0" %"', "-1.25 %"),
        ('0,"k"', "-1.25"),
        ("[$CHF-807] 0", "-1.25 CHF"),
    ],
)
def test_sentences_keep_a_cells_unit(code, text):
    assert spell_in(code, -1.25, 2) == text
