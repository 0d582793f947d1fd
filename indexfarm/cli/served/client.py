"""Hands a command to the workspace's running farm, if there is one that can take it."""

import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from indexfarm.cli.served.protocol import (
    GO,
    INTERRUPT,
    READY,
    Call,
    address_file,
    circumstances,
    receive,
    send,
)

_NEVER_SERVED = {
    "up",
    "worker",
    "beat",
    "flower",
    "serve",
    "user",
    "doctor",
    "demo",
    "sample",
    "migrate",
    "backup",
    "restore",
    "clean",
}
"""They run or look after the farm itself, and must outlive it."""
_ANSWER_SECONDS = 2
_FAILED = 1


def hand_over(arguments: Sequence[str]) -> int | None:
    """The command's exit status. None if the farm has not taken it, and nothing has been done."""
    if not _may_be_served(arguments):
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            if not _offer(connection, arguments):
                return None
            for stream in (0, 1, 2):
                os.fstat(stream)  # One that is closed cannot be passed.
            folder = os.open(".", os.O_RDONLY)
        except (OSError, ValueError):
            return None
        return _await_status(connection, folder)


def _may_be_served(arguments: Sequence[str]) -> bool:
    if not arguments or arguments[0] in _NEVER_SERVED or arguments[0].startswith("-"):
        return False
    if os.environ.get("INDEXFARM_SERVE_COMMANDS", "").lower() in ("0", "false", "no", "off"):
        return False
    # Such paths mean another file in another process.
    return "--inline" not in arguments and not any(
        "/dev/fd/" in word or "/proc/" in word for word in arguments
    )


def _offer(connection: socket.socket, arguments: Sequence[str]) -> bool:
    home = Path(os.environ.get("INDEXFARM_HOME") or ".indexfarm").expanduser()
    path = Path(address_file(home).read_text())
    # The environment may hold passwords, so it goes to nobody else.
    if path.stat().st_uid != os.geteuid():
        return False
    connection.settimeout(_ANSWER_SECONDS)
    connection.connect(str(path))
    umask = os.umask(0o077)
    os.umask(umask)
    call = Call(
        arguments=list(arguments), environment=dict(os.environ), umask=umask, circumstances=circumstances()
    )
    send(connection, call)
    return bool(receive(connection) == READY)


def _await_status(connection: socket.socket, folder: int) -> int:
    def interrupt(*_: object) -> None:
        with suppress(OSError):
            send(connection, INTERRUPT)

    connection.settimeout(None)
    status = None
    with suppress(OSError):
        socket.send_fds(connection, [GO], [0, 1, 2, folder])
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, interrupt)
        status = receive(connection)
    if isinstance(status, int):
        return status
    print(
        "Error: the farm stopped while it carried this command out. Nothing is half stored. "
        "`indexfarm status` and `indexfarm audit` show whether it was done.",
        file=sys.stderr,
    )
    return _FAILED
