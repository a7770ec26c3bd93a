"""xlsimopt new"""

import argparse
from pathlib import Path

from xlsimopt._frontends.cli.status import DONE
from xlsimopt._report.render.console import print_table, say
from xlsimopt._workbook.layout.value import Value
from xlsimopt._workbook.templates import copy_template, description, templates


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(templates())
    parser.add_argument("template", nargs="?", metavar="TEMPLATE", help=f"One of: {names}.")
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="By default the template's name."
    )


def execute(arguments: argparse.Namespace) -> int:
    if arguments.template is None:
        rows = [(name, description(path)) for name, path in templates().items()]
        print_table([Value("Template"), Value("What it shows")], rows)
        return DONE
    file = copy_template(arguments.template, arguments.file)
    word = f'"{file}"' if " " in str(file) else file
    flag = " --allow-code" if file.suffix.lower() == ".xlsm" else ""
    say(f"Wrote {file}. To optimise it: xlsimopt run {word}{flag}")
    return DONE
