"""What a command and the farm say to each other: lines of JSON on a unix socket.

command  a `Call`
farm     READY, unless it would not act just as the command's own process would
command  GO, with its standard streams and its folder as open files. Only now does anything happen, so a
         command that has given up waiting is not done twice, and leaves no pipe open
command  INTERRUPT, for Ctrl-C
farm     the exit status

This module and the client are imported by every command, so they use nothing but the standard library.
"""

import json
import os
import resource
import socket
import sys
from pathlib import Path
from typing import Any, TypedDict

READY = "ready"
GO = b"."
INTERRUPT = "interrupt"
PASSED_FILES = 4

_READ_AT_START = ("PYTHON", "LANG", "LC_", "NUMBA_", "ARROW_", "SSL_CERT")
_LIMITS = (resource.RLIMIT_FSIZE, resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_CPU)


class Call(TypedDict):
    arguments: list[str]
    environment: dict[str, str]
    umask: int
    circumstances: list[Any]


def address_file(home: Path) -> Path:
    """Holds the path of the socket, since that of a workspace may be too long for one."""
    return home / "farm" / "commands.path"


def circumstances() -> list[Any]:
    """What a forked process cannot change, and so must have in common with the command. As JSON."""
    root = Path("/").stat()
    return [
        sys.prefix,
        __file__,
        os.geteuid(),
        sorted({os.getegid(), *os.getgroups()}),
        [root.st_dev, root.st_ino],
        [resource.getrlimit(limit)[0] for limit in _LIMITS],
        sorted(f"{name}={value}" for name, value in os.environ.items() if name.startswith(_READ_AT_START)),
    ]


def send(connection: socket.socket, message: object) -> None:
    connection.sendall(json.dumps(message).encode() + b"\n")


def receive(connection: socket.socket) -> Any:
    """None once the other side has gone. Neither side sends again before it has had an answer."""
    line = b""
    while not line.endswith(b"\n"):
        more = connection.recv(1 << 16)
        if not more:
            return None
        line += more
    return json.loads(line.partition(b"\n")[0])
