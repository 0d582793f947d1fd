"""What the store asks of the place where its files live."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

MARK = "indexfarm-store.json"
"""Says which database the store belongs to. It is the only file that is not named by its content."""

CONTENT_NAME = re.compile(r"[0-9a-f]{40}\.(arrow|parquet|json\.gz)((\.[0-9a-f]{32})+\.partial)?")

Files = Mapping[str, bytes | memoryview]
"""Contents by name."""


@dataclass(frozen=True)
class StoredFile:
    name: str
    size: int
    modified: float


class Backend(Protocol):
    """Every method raises UnavailableError when the place cannot be reached or refuses."""

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""

    def write(self, name: str, data: bytes | memoryview) -> None:
        """Durable and atomic: a reader sees the whole file or none."""

    def refresh(self, files: Files) -> None:
        """Leave each under its name with a new modification time, so that a clean-up spares it."""

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        """False if the file is gone already, or was written or refreshed after that time."""

    def files(self) -> Iterator[StoredFile]:
        """Those that are named by their content, and what is left of unfinished ones."""


class Place(Backend, Protocol):
    """A folder or a bucket."""

    address: str
    """For messages."""
    steady_seconds: float
    """For how long it can be taken to be the same place as at the last look."""

    def create(self) -> None:
        """Writing never makes the place itself, which might be where a volume ought to be mounted."""

    def fingerprint(self) -> str:
        """Differs between a store and a copy of it, and not between two ways of reaching one."""
