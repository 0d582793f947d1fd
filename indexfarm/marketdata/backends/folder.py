"""A store in a folder, which may be a mounted volume."""

import math
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from indexfarm.errors import UnavailableError
from indexfarm.marketdata.backends.interface import CONTENT_NAME, MARK, Backend, StoredFile


class FolderBackend:
    steady_seconds = 0.0  # A volume can be unmounted at any moment.

    def __init__(self, root: Path) -> None:
        self.root = root
        self.address = str(root)

    def _path(self, name: str) -> Path:
        if name == MARK:
            return self.root / name
        return self.root / name[:2] / name

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(f"The store at {self.root} cannot be used: {error.strerror}.") from error

    def create(self) -> None:
        with self._reaching():
            self.root.mkdir(parents=True, exist_ok=True)

    def fingerprint(self) -> str:
        with self._reaching():
            return f"folder {self.root.stat().st_ino}"

    def read(self, name: str) -> bytes | None:
        with self._reaching(), suppress(FileNotFoundError):
            return self._path(name).read_bytes()
        return None

    def write(self, name: str, data: bytes | memoryview) -> None:
        path = self._path(name)
        partial = _partial(path)
        with self._reaching():
            if path.parent != self.root and not path.parent.is_dir():
                path.parent.mkdir(exist_ok=True)
                sync_folder(self.root)
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            sync_folder(path.parent)

    def refresh(self, name: str, data: bytes | memoryview) -> None:
        path = self._path(name)
        with suppress(OSError):
            if path.read_bytes() == bytes(data):
                os.utime(path)
                return
        self.write(name, data)

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        path = self._path(name)
        aside = _partial(path)
        with self._reaching(), suppress(FileNotFoundError):
            if path.stat().st_mtime < older_than:
                # Once it is aside, a refresh writes it anew. One that came just before shows in its time.
                path.rename(aside)
                if aside.stat().st_mtime < older_than:
                    aside.unlink()
                    return True
                aside.rename(path)
        return False

    def files(self) -> Iterator[StoredFile]:
        with self._reaching():
            for path in self.root.glob("??/*"):
                if not CONTENT_NAME.fullmatch(path.name) or path != self._path(path.name):
                    continue
                try:
                    status = path.stat()
                except FileNotFoundError:
                    continue
                if stat.S_ISREG(status.st_mode):
                    yield StoredFile(path.name, status.st_size, status.st_mtime)


class ScratchBackend(FolderBackend):
    """Reads through to another backend, but keeps what is written in a folder of its own."""

    def __init__(self, root: Path, beneath: Backend) -> None:
        super().__init__(root)
        self._beneath = beneath

    def read(self, name: str) -> bytes | None:
        return super().read(name) or self._beneath.read(name)


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.name.removesuffix('.partial')}.{uuid.uuid4().hex}.partial")


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
