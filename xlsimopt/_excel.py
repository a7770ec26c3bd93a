"""What the add-in starts: `job FOLDER` for the ribbon or a macro, `serve CLSID` for functions.

`addin status` starts `try ADDIN` in the same way. Add-in files that are already installed name this
module and its `udf_server`, so both names must stay.
"""

import os
import sys
from pathlib import Path

from xlsimopt._frontends.excel.jobs import accepted
from xlsimopt._workbook.office.xlwings_calls import load_xlwings

# The add-in asks xlwings for `xlsimopt._excel.udf_server`, which is found through this.
__path__ = [str(Path(__file__).with_name("_frontends") / "excel")]


def main(command: str, argument: str) -> None:
    # Excel's current folder may be the workbook's, where a worker process would look for modules.
    os.chdir(sys.prefix)
    if command == "serve":
        load_xlwings().serve(argument)
    elif command == "try":
        _try(Path(argument))
    else:
        _do(Path(argument))


def _try(addin: Path) -> None:
    """For `addin status`: load all that the add-in needs, and see that it is this version's."""
    from xlsimopt._frontends.excel import build, ribbon, udf_server  # noqa: F401

    if sys.platform in ("win32", "darwin") and load_xlwings().engines.active is None:
        sys.exit("xlwings cannot reach Excel. It needs pywin32 on Windows, and appscript on macOS.")
    if addin.read_bytes() != build.build_addin():
        sys.exit("the add-in is damaged, or is from another version of xlsimopt or xlwings.")


def _do(folder: Path) -> None:
    # Excel waits until the job is accepted, so nothing heavy is imported before that.
    with accepted(folder) as job:
        if job.action == "answer":
            from xlsimopt._frontends.excel.vba_call import answer

            answer(job)
        else:
            from xlsimopt._frontends.excel.connect import connected

            with connected(job) as app:
                from xlsimopt._frontends.excel.ribbon import perform

                perform(app, job)


if __name__ == "__main__":
    main(*sys.argv[1:])
