"""Which of a few sourcing plans to sign: a list of designs (kn)."""

from workbook_templates.models.sheet import (
    CENTS,
    MONEY,
    ModelSheet,
    cases,
    chosen,
    computed,
    entries,
    given,
    normal_count,
    objective,
    settings,
)
from xlsimopt._study.typed.study import ObjectiveRow, Study

# The units ordered at present, the price and the chance of a failed delivery.
_SUPPLIERS = {"Overseas": (1000, 8.0, 0.2), "Regional": (0, 9.5, 0.12), "Local": (0, 12.0, 0.01)}
_PLANS = {
    "All overseas": (1000, 0, 0),
    "All regional": (0, 1100, 0),
    "All local": (0, 0, 1000),
    "Overseas and regional": (500, 700, 0),
    "Overseas and local": (700, 0, 400),
    "Three ways": (400, 400, 350),
}


def draw(sheet: ModelSheet) -> Study:
    sheet.introduce(
        "Which sourcing plan to sign",
        "A buyer has six plans on offer for a season's parts. Cheap suppliers fail more often. A "
        "failed order is not paid for, but every missing part is then bought at a rush price. "
        "Which plan has the lowest mean cost?",
        "The method is kn. It compares the designs that are listed on the SimOpt sheet, and drops "
        "each one as soon as it is clearly beaten.",
    )
    top = sheet.table(
        "Decisions", "Supplier", "Units ordered", "Price", "Chance of failure", "Delivered"
    )
    for row, (name, (units, price, risk)) in enumerate(_SUPPLIERS.items(), top):
        delivered = computed(f"=IF(RAND()<D{row},0,B{row})")
        sheet.line(name, chosen(units), given(price, CENTS), given(risk, "0%"), delivered)
        sheet.define(name, f"$B${row}")
    bottom = top + len(_SUPPLIERS) - 1
    sheet.section(
        "Assumptions",
        [
            ("Mean need", "MeanNeed", given(1000)),
            ("Standard deviation of need", "NeedSD", given(120)),
            ("Rush price", "RushPrice", given(30, CENTS)),
        ],
    )
    cost = f"=SUMPRODUCT(C{top}:C{bottom},E{top}:E{bottom})+RushPrice*Missing"
    sheet.section(
        "One season",
        [
            ("Parts needed", "Need", normal_count("MeanNeed", "NeedSD")),
            ("Parts missing", "Missing", computed(f"=MAX(0,Need-SUM(E{top}:E{bottom}))")),
            ("Season's cost", "SeasonCost", objective(cost, MONEY)),
        ],
    )
    return Study(
        ObjectiveRow(*entries("Minimise", "SeasonCost")),
        designs=cases(list(_SUPPLIERS), _PLANS),
        settings=settings(method="kn", budget=200_000, delta=50),
    )
