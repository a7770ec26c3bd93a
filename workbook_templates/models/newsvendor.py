"""How much to bake for an uncertain day: one decision (piz)."""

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
from xlsimopt._study.typed.study import ObjectiveRow, Study, VariableRow


def draw(sheet: ModelSheet) -> Study:
    sheet.introduce(
        "How many loaves to bake",
        "A bakery bakes once, before it knows the day's demand. A loaf too few is a lost sale, and "
        "a loaf too many is sold off below cost. Which number gives the highest mean profit?",
        "The method is piz. It tries the candidates on the same days' demand and screens out those "
        "that fall behind, which settles a model this simple. To see its two-stage step at work on "
        "the Rinott sheet, add the setting crn with the value no, and raise the budget to "
        "10,000,000.",
    )
    sheet.section("Decision", [("Loaves to bake", "Loaves", chosen(180))])
    sheet.section(
        "Assumptions",
        [
            ("Price of a loaf", "Price", given(6, CENTS)),
            ("Cost of a loaf", "UnitCost", given(2.5, CENTS)),
            ("Price of a leftover loaf", "LeftoverPrice", given(1, CENTS)),
            ("Mean demand", "MeanDemand", given(200)),
            ("Standard deviation of demand", "DemandSD", given(40)),
        ],
    )
    profit = "=Price*Sold+LeftoverPrice*Leftover-UnitCost*Loaves"
    sheet.section(
        "One day",
        [
            ("Demand", "Demand", normal_count("MeanDemand", "DemandSD")),
            ("Loaves sold", "Sold", computed("=MIN(Loaves,Demand)")),
            ("Loaves left over", "Leftover", computed("=Loaves-Sold")),
            ("Daily profit", "Profit", objective(profit, CENTS)),
        ],
    )
    return Study(
        ObjectiveRow(*entries("Maximise", "Profit")),
        (VariableRow(*entries("Loaves", "integer", 100, 300)),),
        settings=settings(method="piz", budget=200_000),
    )
