"""How many agents to put on each shift: several whole numbers (np-ga)."""

from workbook_templates.models.sheet import (
    CENTS,
    MONEY,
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

_WAGES = (150, 132, 132, 144, 168)
_CALLS = ((120, 25), (330, 50), (420, 60), (360, 55), (270, 45), (90, 20))


def draw(sheet: ModelSheet) -> Study:
    sheet.introduce(
        "How many agents on each shift",
        "A call centre is open from 6:00 to midnight, with six-hour shifts that overlap. Agents "
        "cost wages, and calls that nobody answers cost business. Which roster costs least in all?",
        "The method is np-ga, which narrows a million rosters down one shift at a time, searching "
        "each part with a genetic algorithm.",
    )
    first = sheet.table("Decisions", "Shift", "Agents", "Wage a shift")
    for index, wage in enumerate(_WAGES):
        sheet.line(f"{6 + 3 * index}:00 to {12 + 3 * index}:00", chosen(5), given(wage, MONEY))
    last = first + len(_WAGES) - 1
    sheet.define("Agents", f"$B${first}:$B${last}")
    sheet.section(
        "Assumptions",
        [
            ("Calls an agent takes in 3 hours", "CallsPerAgent", given(30)),
            ("Cost of a lost call", "LostCallCost", given(9, CENTS)),
        ],
    )
    top = sheet.table(
        "One day", "Period", "Mean calls", "SD of calls", "Calls", "On duty", "Lost calls"
    )
    for index, (mean, spread) in enumerate(_CALLS):
        row = top + index
        shifts = f"B{max(first + index - 1, first)}:B{min(first + index, last)}"
        sheet.line(
            f"{6 + 3 * index}:00 to {9 + 3 * index}:00",
            given(mean),
            given(spread),
            normal_count(f"B{row}", f"C{row}"),
            computed(f"=SUM({shifts})"),
            computed(f"=MAX(0,D{row}-E{row}*CallsPerAgent)"),
        )
    lost = f"=LostCallCost*SUM(F{top}:F{top + len(_CALLS) - 1})"
    sheet.section(
        "Costs",
        [
            ("Wages", "Wages", computed(f"=SUMPRODUCT(Agents,C{first}:C{last})", MONEY)),
            ("Lost business", "LostBusiness", computed(lost, MONEY)),
            ("Daily cost", "DailyCost", objective("=Wages+LostBusiness", MONEY)),
        ],
    )
    return Study(
        ObjectiveRow(*entries("Minimise", "DailyCost")),
        (VariableRow(*entries("Agents", "integer", 0, 15)),),
        settings=settings(method="np-ga", budget=500_000),
    )
