"""Starts LibreOffice and relays calls to it, one line of JSON each way.

`uno` imports only in LibreOffice's own Python, which runs this file. It may be an old one, and it
has none of our packages. Usage: uno_relay.py FOLDER PIPE COMMAND...
"""

from __future__ import annotations

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import uno  # type: ignore[import-not-found]

objects: list[Any] = []


def connect(office: subprocess.Popen[bytes], pipe: str) -> Any:
    local = uno.getComponentContext()
    resolver = local.ServiceManager.createInstance("com.sun.star.bridge.UnoUrlResolver")
    while office.poll() is None:
        try:
            context = resolver.resolve(f"uno:pipe,name={pipe};urp;StarOffice.ComponentContext")
        except Exception:
            time.sleep(0.05)
        else:
            return context.ServiceManager.createInstance("com.sun.star.frame.Desktop")
    raise ChildProcessError


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(decode, value))
    if not isinstance(value, dict):
        return value
    if "object" in value:
        return objects[value["object"]]
    struct = uno.createUnoStruct(value["struct"])
    for name, field in value["fields"].items():
        setattr(struct, name, decode(field))
    return struct


def encode(value: Any) -> Any:
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    objects.append(value)
    return {"object": len(objects) - 1}


def listen(
    requests: queue.Queue[str], office: subprocess.Popen[bytes], folder: str, pipe: str
) -> None:
    """The input ends when xlsimopt does, however it does, and LibreOffice must not outlive it."""
    for line in sys.stdin:
        requests.put(line)
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/T", "/F", "/PID", str(office.pid)], capture_output=True)
        # Its files stay locked until it has gone.
        office.wait()
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform != "win32":
        with suppress(OSError):
            Path(f"/tmp/OSL_PIPE_{os.getuid()}_{pipe}").unlink()
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def main(folder: str, pipe: str, *command: str) -> None:
    nothing = subprocess.DEVNULL
    office = subprocess.Popen(command, cwd=folder, stdin=nothing, stdout=nothing, stderr=nothing)
    requests: queue.Queue[str] = queue.Queue()
    threading.Thread(target=listen, args=(requests, office, folder, pipe)).start()
    try:
        reply = {"value": encode(connect(office, pipe))}
    except ChildProcessError:
        reply = {"error": "it ended at once"}
    while True:
        print(json.dumps(reply), flush=True)
        target, name, arguments = decode(json.loads(requests.get()))
        try:
            member = getattr(office if target is None else target, name)
            reply = {"value": encode(member(*arguments) if callable(member) else member)}
        except Exception as error:
            reply = {"error": f"{type(error).__name__}: {error}"}


if __name__ == "__main__":
    main(*sys.argv[1:])
