"""How fast a packing station should be: a VBA macro as the response (kn)."""

from workbook_templates.models.sheet import (
    CENTS,
    ModelSheet,
    chosen,
    computed,
    entries,
    given,
    settings,
)
from xlsimopt._study.typed.study import ObjectiveRow, Study, VariableRow


def draw(sheet: ModelSheet) -> Study:
    sheet.introduce(
        "How fast to pack",
        "Orders arrive at random at one packing station. A faster station costs more, and so does "
        "every hour that an order spends waiting or being packed. Which speed costs least in all?",
        "The simulation is the VBA function HourlyCost (press Alt+F11). On the command line, add "
        "--allow-code to let it run. Queueing theory gives this model's exact answer, below.",
        draws=False,
    )
    sheet.section("Decision", [("Orders packed an hour", "Speed", chosen(16))])
    sheet.section(
        "Assumptions",
        [
            ("Orders arriving an hour", "Arrivals", given(8)),
            ("Hourly cost of a unit of speed", "SpeedCost", given(9, CENTS)),
            ("Cost of an hour's delay", "DelayCost", given(18, CENTS)),
            ("Orders in one replication", "Orders", given(25)),
        ],
    )
    cost = "=SpeedCost*Speed+DelayCost*Arrivals/(Speed-Arrivals)"
    best = "=Arrivals+SQRT(Arrivals*DelayCost/SpeedCost)"
    sheet.section(
        "In theory",
        [
            ("Mean hourly cost at this speed", "ExactCost", computed(cost, CENTS)),
            ("Best speed", "ExactSpeed", computed(best, "0.0")),
        ],
    )
    return Study(
        ObjectiveRow(*entries("Minimise", "HourlyCost()", "Hourly cost")),
        (VariableRow(*entries("Speed", "stepped", 10, 18, 2)),),
        settings=settings(method="kn", budget=5000, delta=4),
    )
