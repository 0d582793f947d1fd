"""A store's files in memory, over those of another backend, which is only read."""

import math
from collections.abc import Iterator

from indexfarm.marketdata.backends.interface import Backend, Files, StoredFile


class MemoryBackend:
    def __init__(self, beneath: Backend) -> None:
        self._beneath = beneath
        self._files: dict[str, bytes] = {}

    def clear(self) -> None:
        self._files.clear()

    def read(self, name: str) -> bytes | None:
        return self._files.get(name) or self._beneath.read(name)

    def write(self, name: str, data: bytes | memoryview) -> None:
        self._files[name] = bytes(data)

    def refresh(self, files: Files) -> None:
        for name, data in files.items():
            self.write(name, data)

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        return self._files.pop(name, None) is not None

    def files(self) -> Iterator[StoredFile]:
        return (StoredFile(name, len(data), 0) for name, data in self._files.items())
