"""Runs command lines in one process, which spares each the imports. Any release's Python can run this file.

Reads a JSON list of lines from standard input, and writes what each printed as JSON. A line that starts with
`interrupt` gets a Ctrl-C once it has stored a few files.
"""

import io
import json
import os
import shlex
import signal
import socket
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from importlib.metadata import entry_points

from sqlalchemy import Engine, event

FILES_BEFORE_INTERRUPT = 7
ENGINES = set()


def interrupt_soon():
    stored = 0

    def count_files(action, arguments):
        nonlocal stored
        if action in ("os.rename", "os.link") and "store" in str(arguments[1]):
            stored += 1
            if stored == FILES_BEFORE_INTERRUPT:
                os.kill(os.getpid(), signal.SIGINT)

    sys.addaudithook(count_files)


def run(main, line):
    arguments = shlex.split(line)
    if arguments[0] == "interrupt":
        interrupt_soon()
        del arguments[0]
    sys.argv = ["indexfarm", *arguments]
    output = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    errors = io.StringIO()
    status = 0
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
        except Exception:
            status = "a traceback"
            traceback.print_exc(limit=-3)
    while ENGINES:  # As the end of a command's own process would.
        ENGINES.pop().dispose()
    printed = output.buffer.getvalue().decode()
    return {"line": line, "status": status, "printed": printed, "errors": errors.getvalue()}


if __name__ == "__main__":
    socket.gethostname = lambda: "example-host"  # A step records its worker's host.
    event.listen(Engine, "engine_connect", lambda connection: ENGINES.add(connection.engine))
    command = entry_points(group="console_scripts")["indexfarm"].load()
    json.dump([run(command, line) for line in json.load(sys.stdin)], sys.stdout)
