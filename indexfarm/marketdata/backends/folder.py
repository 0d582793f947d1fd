"""A store in a folder, which may be a mounted volume."""

import math
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from indexfarm.errors import UnavailableError
from indexfarm.marketdata.backends.interface import CONTENT_NAME, MARK, Backend, Files, StoredFile
from indexfarm.marketdata.backends.waiting import side_by_side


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
        self._write_all({name: data})

    def refresh(self, files: Files) -> None:
        self._write_all({name: data for name, data in files.items() if not self._touch(name, data)})

    def _touch(self, name: str, data: bytes | memoryview) -> bool:
        """False unless the file is there, and sound."""
        path = self._path(name)
        with suppress(OSError):
            if path.read_bytes() == bytes(data):
                os.utime(path)
                return True
        return False

    def _write_all(self, files: Files) -> None:
        """Stage by stage, so that the file system can commit each for all files together."""
        paths = {name: self._path(name) for name in files}
        partials = {name: _partial(path) for name, path in paths.items()}
        folders = {path.parent for path in paths.values()}
        with self._reaching():
            self._make_folders(folders - {self.root})
            try:
                side_by_side(lambda name: write_durably(partials[name], files[name]), files)
                for name, path in paths.items():
                    partials[name].replace(path)
                    del partials[name]
            finally:
                for partial in partials.values():
                    partial.unlink(missing_ok=True)
            for folder in folders:
                sync_folder(folder)

    def _make_folders(self, folders: Iterable[Path]) -> None:
        missing = [folder for folder in folders if not folder.is_dir()]
        for folder in missing:
            folder.mkdir(exist_ok=True)
        if missing:
            sync_folder(self.root)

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


def write_durably(path: Path, data: bytes | memoryview) -> None:
    """A new file. Its name lasts only once its folder is synced too."""
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
