"""xlsimopt addin"""

import argparse
from pathlib import Path

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._frontends.cli.status import BAD_INPUT, DONE
from xlsimopt._frontends.excel import install
from xlsimopt._report.render.console import say
from xlsimopt._workbook.office.installed import excel_is_installed
from xlsimopt._workbook.output import check_writable, write_atomically

_TASKS = {
    "install": "Put the add-in where Excel loads it, and have it use this Python.",
    "remove": "Undo install.",
    "status": "Check the installation, and say how to mend it.",
    "build": "Only write the add-in's file.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    tasks = parser.add_subparsers(title="tasks", dest="task", metavar="TASK", required=True)
    for name, summary in _TASKS.items():
        task = tasks.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == "build":
            task.add_argument("file", type=Path, metavar="FILE", help="A name that ends in .xlam.")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.task == "build":
        return _build(arguments.file)
    places = install.Places.here()
    if arguments.task == "install":
        install.install(places)
        say(f"Installed {places.addin}, which starts {install.interpreter()}.")
        say("Restart Excel, and look for the SimOpt tab.")
    elif arguments.task == "remove":
        removed = [f"Removed {path}." for path in install.remove(places)]
        say("\n".join(removed) or "The add-in was not installed.")
    else:
        return _status(places)
    return DONE


def _build(file: Path) -> int:
    from xlsimopt._frontends.excel.build import build_addin

    if file.suffix.lower() != ".xlam":
        raise XlsimoptError(f"Excel would not load {file}. Give a name that ends in .xlam.")
    check_writable(file)
    write_atomically(file, build_addin())
    say(f"Wrote {file}.")
    return DONE


def _status(places: install.Places) -> int:
    findings = list(install.diagnose(places))
    if not excel_is_installed():
        findings.append(install.Finding("Excel was not found.", "Install Excel for the desktop."))
    for finding in findings:
        say(f"Problem: {finding.text} {finding.remedy}" if finding.remedy else finding.text)
    if any(finding.remedy for finding in findings):
        return BAD_INPUT
    where = (
        "check that Excel > Preferences > Security allows macros"
        if places.script
        else "look under File > Options > Add-ins > Manage > Disabled Items"
    )
    say(f"If there is no SimOpt tab after Excel is restarted, {where}.")
    return DONE
