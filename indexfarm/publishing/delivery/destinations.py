"""Where deliveries are written, each so that no reader sees half of one."""

import hashlib
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Protocol
from urllib.parse import unquote, urlsplit

from indexfarm.config import Config
from indexfarm.errors import InputError, UnavailableError
from indexfarm.exports import written_whole
from indexfarm.marketdata.backends.folder import sync_folder, write_durably
from indexfarm.marketdata.backends.s3 import S3Backend
from indexfarm.publishing.delivery.packing import MANIFEST, NOTICE_FILE, Package

_UNFINISHED = ".unfinished-"
_ABANDONED_AFTER_SECONDS = 3600


class Destination(Protocol):
    address: str

    def put(self, index_id: str, name: str, package: Package) -> None:
        """Doing it twice is harmless. Raises UnavailableError."""


class FolderDestination:
    """A delivery is written under a hidden name, and appears by one rename."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.address = str(root)

    def put(self, index_id: str, name: str, package: Package) -> None:
        unfinished = self._root / f"{_UNFINISHED}{uuid.uuid4().hex}"
        try:
            (self._root / index_id).mkdir(parents=True, exist_ok=True)
            self._clear_abandoned()
            target = _place_for(self._root / index_id / name, package)
            if not target.exists():
                _write_files(unfinished, package)
                _move_into_place(unfinished, target)
        except OSError as error:
            raise UnavailableError(f"The outbox at {self._root} cannot be used: {error.strerror}.") from None
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)

    def _clear_abandoned(self) -> None:
        for folder in self._root.glob(f"{_UNFINISHED}*"):
            with suppress(FileNotFoundError):
                if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    shutil.rmtree(folder, ignore_errors=True)


def _place_for(target: Path, package: Package) -> Path:
    """After a restore from a backup, the name may be taken by other content, which is never replaced."""
    manifest = package.files[MANIFEST]
    with suppress(FileNotFoundError):
        if (target / MANIFEST).read_bytes() != manifest:
            return target.with_name(f"{target.name}_{hashlib.sha256(manifest).hexdigest()[:8]}")
    return target


def _write_files(folder: Path, package: Package) -> None:
    folder.mkdir()
    for name, data in package.files.items():
        write_durably(folder / name, data)
    sync_folder(folder)


def _move_into_place(unfinished: Path, target: Path) -> None:
    try:
        unfinished.rename(target)
    except OSError:
        if not (target / MANIFEST).exists():  # Otherwise another process has just delivered it.
            raise
    sync_folder(target.parent)


class BucketDestination:
    """S3 has no rename. A delivery exists once its manifest does, which is written last."""

    def __init__(self, url: str, timeout_seconds: float) -> None:
        self._bucket = S3Backend(url, timeout_seconds, role="outbox")
        self.address = self._bucket.address

    def put(self, index_id: str, name: str, package: Package) -> None:
        for file, data in package.files.items():
            self._bucket.write(f"{index_id}/{name}/{file}", data)


def open_destination(url: str, config: Config) -> Destination:
    """A relative path starts from the workspace, as that of the inbox does."""
    parts = urlsplit(url)
    if parts.scheme == "s3":
        return BucketDestination(url, config.server_timeout_seconds)
    if parts.scheme not in ("", "file"):
        raise InputError(f"The outbox must be a folder or an s3:// URL, not {parts.scheme}://.")
    path = Path(unquote(parts.path) if parts.scheme else url).expanduser()
    return FolderDestination(config.home / path)


def write_into(folder: Path, package: Package) -> None:
    """For `deliver`, whose folder may hold an earlier delivery. No manifest stands beside other files."""
    manifest = folder / MANIFEST
    try:
        folder.mkdir(parents=True, exist_ok=True)
        had_notice = manifest.is_file() and f'"{NOTICE_FILE}"'.encode() in manifest.read_bytes()
        manifest.unlink(missing_ok=True)
        if had_notice:
            (folder / NOTICE_FILE).unlink(missing_ok=True)
    except OSError as error:
        cause = "it is a file, and no folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Nothing can be delivered to {folder}: {cause}.") from None
    for name, data in package.files.items():
        with written_whole(folder / name) as file:
            file.write(data)
