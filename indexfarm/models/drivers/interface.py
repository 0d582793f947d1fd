"""What `Database` asks of a driver."""

import os
import socket
from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from sqlalchemy import Connection, Engine

from indexfarm.errors import IndexFarmError

LOCK_PATIENCE = 3
"""The longest wait for the farm's lock, in timeouts. It outlasts a frozen holder that waits for another."""


class Purpose(Enum):
    READING = auto()
    WRITING = auto()
    EXCLUSIVE = auto()
    MIGRATING = auto()
    """Exclusive, and a statement may take any time."""


@dataclass(frozen=True)
class LockHolder:
    who: str
    seconds: float
    """Since its transaction began. 0 if that is unknown."""
    activity: str = ""
    pid: int | None = None
    """On SQLite, where it is a process of this machine."""

    def __str__(self) -> str:
        duration = f" for {self.seconds:.0f} s" if self.seconds else ""
        activity = f" ({self.activity})" if self.activity else ""
        return f"The farm's lock has been held{duration} by {self.who}{activity}."


class Driver(Protocol):
    engine: Engine

    def transaction(self, connection: Connection, purpose: Purpose) -> AbstractContextManager[None]:
        """Begins with the settings and the lock that the purpose needs. The caller commits within it."""

    def lock_holder(self, connection: Connection) -> LockHolder | None:
        """Needs a transaction that reads."""

    def fingerprint(self, connection: Connection) -> str:
        """Differs between a database and a copy of it, and not between two ways of reaching one."""

    def diagnose(self, error: BaseException) -> tuple[type[IndexFarmError], str] | None:
        """The kind and cause of an error of the library beneath. None if the fault lies in our statement."""

    def is_lock_timeout(self, error: BaseException) -> bool: ...


def process_name() -> str:
    return f"indexfarm {socket.gethostname()[:40]}:{os.getpid()}"


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
