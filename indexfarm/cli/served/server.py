"""The part of `indexfarm up` that forks a process for each command."""

import gc
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import indexfarm
from indexfarm.cli.entry import run_here
from indexfarm.cli.served.protocol import (
    GO,
    PASSED_FILES,
    READY,
    Call,
    address_file,
    circumstances,
    receive,
    send,
)
from indexfarm.runtime.config import Config
from indexfarm.workers.processes.valkey import private_folder

_PRELOADED = (
    "pandas",
    "celery.canvas",
    "indexfarm.cli.app",
    "indexfarm.api.farm",
    "indexfarm.api.inputs.loading",
    "indexfarm.api.record.published",
    "indexfarm.api.runs.status",
    "indexfarm.exports",
    "indexfarm.publishing.decisions.deciding",
    "indexfarm.tasks.runs",
    "indexfarm.tasks.sweeping",
    "indexfarm.workers.celery_app",
    "indexfarm.workers.driving",
    "indexfarm.patches.celery_results",
    "kombu.transport.redis",
    "sqlalchemy.dialects.sqlite",
)
_OFFER_SECONDS = 10


def serve(home: Path) -> None:
    """Until SIGTERM. The commands under way then get the time that the supervisor gives any part."""
    own_circumstances = circumstances()
    installed = _installation()
    _warm_up()
    folder = private_folder()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        with socket.socket(socket.AF_UNIX) as listener, suppress(KeyboardInterrupt):
            listener.bind(str(folder / "commands.sock"))
            listener.listen()
            address_file(home).write_text(listener.getsockname())
            while True:
                connection, _ = listener.accept()
                with connection:
                    if os.fork() == 0:
                        listener.close()
                        _in_child(connection, own_circumstances, installed)
    finally:
        address_file(home).unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(ChildProcessError):
        os.wait()  # Since SIGCHLD is ignored, this waits for all.


def _installation() -> list[int]:
    """Changes when indexfarm is edited or upgraded, or any package is installed."""
    sources = Path(indexfarm.__file__).parent.rglob("*.py")
    libraries = (Path(entry) for entry in sys.path if entry.endswith("-packages"))
    return [path.stat().st_mtime_ns for path in (*sources, *libraries) if path.exists()]


def _warm_up() -> None:
    """Only what depends on no workspace. No connection may be open when the process forks."""
    from sqlalchemy.orm import configure_mappers

    from indexfarm.catalog.definitions import Catalog
    from indexfarm.version import software

    gc.disable()
    for module in _PRELOADED:
        import_module(module)
    configure_mappers()
    software()
    list(Catalog.of({}))
    gc.freeze()
    gc.enable()


def _in_child(connection: socket.socket, own_circumstances: list[object], installed: list[int]) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        connection.settimeout(_OFFER_SECONDS)
        call: Call = receive(connection)
        if call["circumstances"] == own_circumstances and _installation() == installed:
            send(connection, READY)
            word, files, _, _ = socket.recv_fds(connection, len(GO), PASSED_FILES)
            if word == GO:
                connection.settimeout(None)
                _take_place_of_caller(call, files)
                threading.Thread(target=_follow_caller, args=[connection], daemon=True).start()
                send(connection, _carry_out())
    finally:
        os._exit(0)


def _take_place_of_caller(call: Call, files: Sequence[int]) -> None:
    *streams, folder = files
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    os.fchdir(folder)
    for file in files:
        os.close(file)
    # The old objects remember what kind of file they were opened on.
    sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
    sys.stderr = open(2, "w", buffering=1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    os.umask(call["umask"])
    os.environ.clear()
    os.environ.update(call["environment"])
    time.tzset()
    tempfile.tempdir = None
    sys.argv = ["indexfarm", *call["arguments"]]


def _follow_caller(connection: socket.socket) -> None:
    """Ctrl-C interrupts the command, and a caller that is killed takes it along."""
    with suppress(OSError):
        while receive(connection) is not None:
            os.kill(os.getpid(), signal.SIGTERM)
    os.kill(os.getpid(), signal.SIGKILL)


def _carry_out() -> int:
    status = 0
    try:
        run_here()
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except BaseException:
        traceback.print_exc()
        status = 1
    # A pipe's reader must see its end before the caller exits.
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
        os.close(stream.fileno())
    return status


if __name__ == "__main__":
    serve(Config.load().home)
