"""SimOpt sheets as released versions wrote them. Never rewrite these files: add newer ones."""

from pathlib import Path

import openpyxl
import pytest

from xlsimopt import Choice, Continuous, Integer, Ordering, Problem, Stepped, load_model
from xlsimopt._report.wording import Wording
from xlsimopt._tasks.run import prepare

SHEETS = Path(__file__).with_name("sheets-1")


def plan_of(name):
    return prepare(SHEETS / name, allow_code=True)


def test_a_sheet_typed_without_the_layout():
    plan = plan_of("typed.xlsx")
    assert plan.problem.variables == (
        Integer("Model!B1", 0, 6),
        Stepped("Model!B2", 1, 8, 0.5),
        Continuous("Vans", 2, 4),
        Choice("Model!B5", ["day", "night"]),
    )
    assert plan.problem.sense == "max"
    assert list(map(str, plan.problem.constraints)) == ["Model!B7 <= 8"]
    assert plan.problem.scenarios == {"calm": {"Model!B4": 1}, "wild": {"Model!B4": 9}}
    assert plan.problem.designs == (
        {"Model!B1": 3, "Model!B2": 4.5, "Vans": 2.25, "Model!B5": "day"},
    )
    assert (plan.settings.method, plan.settings.given) == (
        "auto",
        {"budget": 5000, "seed": 7, "crn": False},
    )
    assert (plan.objective.label, plan.design_names) == ("Margin", ("Lean",))


def test_every_type_of_variable():
    plan = plan_of("variables.xlsx")
    variables = [
        Stepped("Model!B1", 50, 150, 25),
        Continuous("Model!B2", 8, 12),
        Integer("Model!B3", 0, 5),
        Integer("Model!B4", 0, 1),
        Choice("Model!B5", ["day", "night"]),
        Ordering(["Model!G1", "Model!G2", "Model!G3"]),
    ]
    assert plan.problem.variables == Problem(variables, print).variables
    assert (plan.problem.sense, str(plan.objective.cell)) == ("min", "Model!B8")
    assert (plan.objective.label, plan.variables["Model!B3"].label) == ("Margin", "Fleet")


def test_statistics_rules_and_a_sweep():
    plan = plan_of("constraints.xlsx")
    assert plan.problem.objective == "p10(objective)"
    assert [(str(limit), limit.rule is not None) for limit in plan.problem.constraints] == [
        ("Profit >= 100", False),
        ("prob(Profit<0) <= 0.05", False),
        ("cvar95(Profit) >= -10", False),
        ("Model!B10 < 800", True),
    ]
    assert (list(plan.sweep.places), plan.sweep.limits) == ([0], (50, 75, 125, 150, 175, 200))


def test_correlations_and_a_sampler():
    model = load_model(SHEETS / "correlations.xlsx")
    frame = model.simulate(["Model!B6", "Model!B7"], replications=4000, seed=1)
    assert frame.corr(method="spearman").iloc[0, 1] == pytest.approx(0.5, abs=0.03)
    assert plan_of("correlations.xlsx").randomness.sampling.stratified


def test_scenarios():
    plan = plan_of("scenarios.xlsx")
    calm, wild = plan.problem.scenarios["Calm"], plan.problem.scenarios["Wild"]
    assert (plan.settings.method, calm) == ("ocba-r", {"Model!B6": 80, "Model!B5": "day"})
    demand = wild["Model!B6"]
    assert (demand.family, demand.mean, demand.sd, wild["Model!B5"]) == ("gamma", 100, 25, "night")


def test_listed_designs():
    plan = plan_of("designs.xlsx")
    assert dict(zip(plan.design_names, plan.problem.designs, strict=True)) == {
        "Lean": {"Model!B1": 80, "Model!B5": "day"},
        "Full": {"Model!B1": 120, "Model!B5": "night"},
    }
    assert (plan.settings.method, plan.settings.given) == ("kn", {"delta": 2})


def test_scenarios_from_data():
    (fitted,) = plan_of("data.xlsx").from_data.inputs
    assert (str(fitted.cell), fitted.count) == ("Model!B6", 12)


def test_outside_simulators():
    by_command, by_function = plan_of("command.xlsx"), plan_of("function.xlsx")
    assert (by_command.response.engine, by_function.response.engine) == ("outside", "outside")
    assert "shop.py" in str(by_command.response._simulator)
    assert "shop:day" in str(by_function.response._simulator)
    assert list(map(str, by_command.problem.constraints)) == ["wait() <= 4"]


def test_a_macro(soffice):
    plan = plan_of("macro.xlsm")
    assert str(plan.objective.cell) == "Takings()"
    assert "Deal" in " ".join(map(Wording().sentence, plan.notes))


def test_every_setting():
    rows = list(openpyxl.load_workbook(SHEETS / "settings.xlsx")["SimOpt"].values)
    below = rows[[row[0] for row in rows].index("Setting") + 1 :]
    typed = {name: value for name, value, *_ in below if value is not None}
    plan = plan_of("settings.xlsx")
    assert len(typed) > 30
    assert {"method": plan.settings.method, **plan.settings.given} == typed
