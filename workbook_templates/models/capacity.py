"""How large a plant to build when the demand model is in doubt: scenarios (ocba-r)."""

from workbook_templates.models.sheet import (
    MONEY,
    ModelSheet,
    cases,
    chosen,
    computed,
    entries,
    given,
    objective,
    settings,
)
from xlsimopt._study.typed.study import ObjectiveRow, Study, VariableRow

_DEMAND = (
    '=CHOOSE(MATCH(Distribution,{"normal","lognormal","gamma"},0),'
    "MAX(0,NORM.INV(Chance,MeanDemand,DemandSD)),"
    "LOGNORM.INV(Chance,LN(MeanDemand)-LogVariance/2,SQRT(LogVariance)),"
    "GAMMA.INV(Chance,(MeanDemand/DemandSD)^2,DemandSD^2/MeanDemand))"
)


def draw(sheet: ModelSheet) -> Study:
    sheet.introduce(
        "How much capacity to build",
        "A plant pays for its capacity whether it is used or not. Three forecasts of demand fit "
        "the little that is known, and they differ in level, spread and shape. Which capacity has "
        "the best mean profit under the forecast that is worst for it?",
        "The method is ocba-r. The forecasts are the scenarios on the SimOpt sheet, and it spends "
        "its replications on the pairs of capacity and scenario that settle the choice.",
    )
    sheet.section("Decision", [("Capacity in tonnes a year", "Capacity", chosen(1200))])
    sheet.section(
        "Assumptions",
        [
            ("Margin on a tonne sold", "Margin", given(500, MONEY)),
            ("Yearly cost of a tonne of capacity", "CapacityCost", given(200, MONEY)),
            ("Distribution of demand", "Distribution", given("normal")),
            ("Mean demand", "MeanDemand", given(1000)),
            ("Standard deviation of demand", "DemandSD", given(120)),
        ],
    )
    profit = "=Margin*MIN(Demand,Capacity)-CapacityCost*Capacity"
    sheet.section(
        "One year",
        [
            ("Random number", "Chance", computed("=RAND()", "0.000")),
            (
                "Variance of log demand",
                "LogVariance",
                computed("=LN(1+(DemandSD/MeanDemand)^2)", "0.000"),
            ),
            ("Demand", "Demand", computed(_DEMAND)),
            ("Yearly profit", "Profit", objective(profit, MONEY)),
        ],
    )
    forecasts = {
        "Steady": ("normal", 1000, 120),
        "Volatile": ("lognormal", 1100, 450),
        "Slow start": ("gamma", 890, 200),
    }
    return Study(
        ObjectiveRow(*entries("Maximise", "Profit")),
        (VariableRow(*entries("Capacity", "stepped", 500, 1400, 150)),),
        scenarios=cases(("Distribution", "MeanDemand", "DemandSD"), forecasts),
        settings=settings(method="ocba-r", budget=100_000),
    )
