"""When and how much to reorder: a service level to meet (asdp)."""

from workbook_templates.models.sheet import (
    CENTS,
    ModelSheet,
    chosen,
    computed,
    entries,
    given,
    normal_count,
    objective,
    settings,
)
from xlsimopt._study.typed.study import ConstraintRow, ObjectiveRow, Study, VariableRow

_WEEKS = 26


def draw(sheet: ModelSheet) -> Study:
    sheet.introduce(
        "When and how much to reorder",
        "A shop counts its stock at the end of each week, and orders if it is at or below the "
        "reorder point. The order arrives before the next week starts. Demand that finds no stock "
        "is lost. Which rule costs least while serving 98% of demand, on average?",
        "The method is asdp, which searches under constraints that can only be estimated.",
    )
    sheet.section(
        "Decisions",
        [
            ("Reorder point", "ReorderPoint", chosen(200)),
            ("Order quantity", "OrderQuantity", chosen(200)),
        ],
    )
    sheet.section(
        "Assumptions",
        [
            ("Mean weekly demand", "MeanDemand", given(100)),
            ("Standard deviation of demand", "DemandSD", given(35)),
            ("Stock at the start", "OpeningStock", given(250)),
            ("Cost of placing an order", "OrderCost", given(120, CENTS)),
            ("Cost of holding a unit a week", "HoldingCost", given(0.4, CENTS)),
            ("Share of demand to serve", "ServiceTarget", given(0.98, "0.0%")),
        ],
    )
    cost = "=(OrderCost*SUM(Orders)+HoldingCost*SUM(ClosingStock))/ROWS(Orders)"
    sheet.section(
        "Half a year",
        [
            ("Weekly cost", "WeeklyCost", objective(cost, CENTS)),
            (
                "Share of demand served",
                "FillRate",
                computed("=SUM(Sales)/MAX(1,SUM(Demand))", "0.0%"),
            ),
        ],
    )
    top = sheet.table(
        "Week by week", "Week", "Opening stock", "Demand", "Sales", "Closing stock", "Orders"
    )
    for row in range(top, top + _WEEKS):
        opening = f"=E{row - 1}+F{row - 1}*OrderQuantity" if row > top else "=OpeningStock"
        sheet.line(
            f"Week {row - top + 1}",
            computed(opening),
            normal_count("MeanDemand", "DemandSD"),
            computed(f"=MIN(B{row},C{row})"),
            computed(f"=B{row}-D{row}"),
            computed(f"=IF(E{row}<=ReorderPoint,1,0)"),
        )
    for name, column in {"Demand": "C", "Sales": "D", "ClosingStock": "E", "Orders": "F"}.items():
        sheet.define(name, f"${column}${top}:${column}${top + _WEEKS - 1}")
    return Study(
        ObjectiveRow(*entries("Minimise", "WeeklyCost")),
        (
            VariableRow(*entries("ReorderPoint", "integer", 0, 250)),
            VariableRow(*entries("OrderQuantity", "stepped", 100, 500, 10)),
        ),
        (ConstraintRow(*entries("FillRate", ">=", "ServiceTarget")),),
        settings=settings(method="asdp", budget=200_000),
    )
