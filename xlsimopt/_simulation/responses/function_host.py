"""A script that answers requests with a user's function: `function_host.py MODULE FUNCTION`.

A request and its reply are each a line of JSON, after a first line that says that the function was
found. An exception ends the process, with its place in the user's files on standard error.
"""

import json
import os
import sys
import traceback
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np


def _serve(module: str, name: str) -> None:
    # The model may print and read, also from compiled code, so the pipes are moved out of its way.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = os.fdopen(2, "w", 1, "utf-8", "backslashreplace", closefd=False)
    sys.path.insert(0, str(Path.cwd()))

    def reply(value: Any) -> None:
        replies.write(json.dumps(value).encode() + b"\n")
        replies.flush()

    function = getattr(import_module(module), name)
    reply("ready")
    for request in map(json.loads, requests):
        returned = function(request["x"], np.random.default_rng(request["seed"]))
        if isinstance(returned, Mapping):
            reply({str(key): _number(value) for key, value in returned.items()})
        else:
            reply(_number(returned))


def _number(value: Any) -> float | str | None:
    """Or else enough of it for a message."""
    try:
        return value[:200] if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None if value is None else repr(value)[:200]


if __name__ == "__main__":
    try:
        _serve(*sys.argv[1:])
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename.startswith(str(Path.cwd()))]
        own = [frame for frame in own if frame.filename != __file__]
        sys.exit(
            "".join([*traceback.format_list(own[-2:]), *traceback.format_exception_only(error)])
        )
