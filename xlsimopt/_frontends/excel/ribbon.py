"""The ribbon's actions, by the word that a button sends."""

import sys
from collections.abc import Callable
from typing import Any

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.installation import installed_version
from xlsimopt._frontends.excel import apply_best, check_and_simulate, define, optimise, risk
from xlsimopt._frontends.excel.jobs import Job
from xlsimopt._frontends.excel.live_workbook import LiveWorkbook

_HELP = """\
1. Select the cells that you may choose, and press Add Variables. Correct the guessed bounds on \
the SimOpt sheet.
2. Select the result that changes on F9, and press Set Objective.
3. If you need them, add constraints, scenarios, or something from the Risk group.
4. Press Optimise. You can go on working, and Stop keeps the best so far.
5. Read the Selection sheet: the best values, and how sure they are.
6. Apply Best puts them in your model. Restore Originals undoes that.

New from Template has worked examples. Under Insert Function, see the category SimOpt.
"""


def _show_help(live: LiveWorkbook) -> str:
    return f"{_HELP}\nxlsimopt {installed_version()}, in {sys.prefix}"


#: An action may return what a dialog is to say.
ACTIONS: dict[str, Callable[[LiveWorkbook], str | None]] = {
    "variables": define.add_variables,
    "ordering": define.add_ordering,
    "objective": define.set_objective,
    "macro": define.set_macro_objective,
    "constraint": define.add_constraint,
    "scenarios": define.add_scenarios,
    "template": define.new_from_template,
    "sampler": risk.set_sampler,
    "correlate": risk.correlate,
    "data": risk.add_data,
    "sweep": risk.set_sweep,
    "check": check_and_simulate.check_model,
    "simulate": check_and_simulate.simulate_outputs,
    "optimise": optimise.optimise,
    "apply": apply_best.apply_best,
    "restore": apply_best.restore_originals,
    "help": _show_help,
}


def perform(app: Any, job: Job) -> None:
    live = LiveWorkbook(app, job)
    try:
        if job.action not in ACTIONS:
            raise XlsimoptError("The add-in is from another version. Run: xlsimopt addin install")
        message = ACTIONS[job.action](live)
    except XlsimoptError as error:
        live.tell(str(error), fault=True)
    except Exception as error:
        live.tell(
            f"That could not be finished ({type(error).__name__}: {error}). If a sheet is "
            "protected, or a cell is being edited, put that right and try again.",
            fault=True,
        )
    else:
        if message:
            live.tell(message)
