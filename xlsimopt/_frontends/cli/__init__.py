"""The command line: run the command that the words ask for, and turn its faults into a status."""

import os
import sys
from collections.abc import Sequence

from xlsimopt._core.errors import XlsimoptError
from xlsimopt._core.text import printable
from xlsimopt._frontends.cli.encoding import prepare_streams
from xlsimopt._frontends.cli.parser import parse
from xlsimopt._frontends.cli.status import BAD_INPUT, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    prepare_streams()
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        status: int = arguments.execute(arguments)
        sys.stdout.flush()
    except XlsimoptError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status
