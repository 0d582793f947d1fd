"""Where deliveries are written. A folder and a bucket keep one contract, which `Destination` states."""

import hashlib
import os
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from indexfarm.errors import InputError, UnavailableError
from indexfarm.exports import written_whole
from indexfarm.marketdata.backends.folder import sync_folder, write_durably
from indexfarm.marketdata.backends.s3 import S3Backend
from indexfarm.publishing.delivery.packing import MANIFEST, NOTICE_FILE, Package
from indexfarm.runtime.config import Config

MARK = ".indexfarm-outbox"

_UNFINISHED = ".unfinished-"
_ABANDONED_AFTER_SECONDS = 3600


class Destination(ABC):
    """Nothing in it is ever replaced, and a delivery that has its manifest is whole.

    Every method raises UnavailableError, with the cause, if it cannot do what it says.
    """

    address: str

    @abstractmethod
    def mark(self, delivered: Collection[str] = ()) -> str:
        """Makes the place ready, and returns what to know it by. It has had the indices `delivered`."""

    @abstractmethod
    def check(self, mark: str | None) -> None:
        """That the place is there, and is the one with this mark, if it has one yet. Writes nothing."""

    def put(self, index_id: str, name: str, package: Package, mark: str) -> str:
        """Doing it twice is harmless. Returns the name that it stands under.

        After a restore from a backup, other content may have the name. This one then gets its hash added.
        """
        by_content = f"{name}_{hashlib.sha256(package.files[MANIFEST]).hexdigest()[:8]}"
        for candidate in (name, by_content):
            if self._put_if_free(index_id, candidate, package, mark, is_by_content=candidate == by_content):
                return candidate
        raise self._unusable(f"other content stands in {index_id}/{by_content}.")

    @abstractmethod
    def _put_if_free(
        self, index_id: str, name: str, package: Package, mark: str, *, is_by_content: bool
    ) -> bool:
        """False if other content has the name, or may have it."""

    def _unusable(self, cause: str) -> UnavailableError:
        return UnavailableError(f"The outbox at {self.address} cannot be used: {cause}")


class FolderDestination(Destination):
    """A delivery is written under a hidden name, and appears by one rename."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.address = str(root)
        self._next_clearing = 0.0

    def mark(self, delivered: Collection[str] = ()) -> str:
        with self._reaching():
            if found := self._read_mark():
                return found
            # A release without marks has delivered here, and may have left only the indices' folders.
            if delivered and not any((self._root / id).is_dir() for id in delivered):
                raise self._unmounted("it has none of the folders that were delivered to")
            self._root.mkdir(parents=True, exist_ok=True)
            mark = uuid.uuid4().hex
            unfinished = self._root / f"{_UNFINISHED}{mark}"
            write_durably(unfinished, f"{mark}\n".encode())
            unfinished.replace(self._root / MARK)
            sync_folder(self._root)
            return mark

    def check(self, mark: str | None) -> None:
        with self._reaching():
            found = self._read_mark()
            if mark is not None and found != mark:
                raise self._unmounted(f"its {MARK} is another one" if found else f"it lacks the file {MARK}")
            nearest = next(folder for folder in (self._root, *self._root.parents) if folder.exists())
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise self._unusable(f"{nearest} may not be written to.")

    def _put_if_free(
        self, index_id: str, name: str, package: Package, mark: str, *, is_by_content: bool
    ) -> bool:
        self.check(mark)
        target = self._root / index_id / name
        unfinished = self._root / f"{_UNFINISHED}{uuid.uuid4().hex}"
        try:
            with self._reaching():
                self._clear_abandoned()
                _make_folder(target.parent)
                _write_files(unfinished, package)
                is_there = _move_into_place(unfinished, target) or _holds(target, package)
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)
        self.check(mark)  # The share may have gone in between.
        return is_there

    def _read_mark(self) -> str | None:
        with suppress(FileNotFoundError):
            return (self._root / MARK).read_text("ascii", errors="replace").strip()
        return None

    def _clear_abandoned(self) -> None:
        """Not for each delivery, since it reads the name of every index."""
        if time.monotonic() < self._next_clearing:
            return
        self._next_clearing = time.monotonic() + _ABANDONED_AFTER_SECONDS
        for folder in self._root.glob(f"{_UNFINISHED}*"):
            with suppress(FileNotFoundError):
                if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except FileExistsError:
            raise self._unusable("a file stands where a folder belongs.") from None
        except OSError as error:
            raise self._unusable(f"{error.strerror}.") from None

    def _unmounted(self, sign: str) -> UnavailableError:
        return self._unusable(
            f"{sign}. Is its share mounted? "
            "If this is the right folder, run `indexfarm migrate --adopt-outbox`."
        )


def _make_folder(folder: Path) -> None:
    """Never its parent, which may be where a share ought to be mounted."""
    if not folder.is_dir():
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def _write_files(folder: Path, package: Package) -> None:
    folder.mkdir()
    for name, data in package.files.items():
        write_durably(folder / name, data)
    sync_folder(folder)


def _move_into_place(unfinished: Path, target: Path) -> bool:
    """False if the name is taken. A rename replaces nothing but an empty folder."""
    try:
        unfinished.rename(target)
    except OSError:
        if not target.exists():
            raise
        return False
    sync_folder(target.parent)
    return True


def _holds(folder: Path, package: Package) -> bool:
    manifest = folder / MANIFEST
    return manifest.is_file() and manifest.read_bytes() == package.files[MANIFEST]


class BucketDestination(Destination):
    """S3 has no rename. A delivery exists once its manifest does, which is written last."""

    def __init__(self, url: str, timeout_seconds: float) -> None:
        self._bucket = S3Backend(url, timeout_seconds, role="outbox")
        self.address = self._bucket.address

    def mark(self, delivered: Collection[str] = ()) -> str:
        """A bucket that is gone leaves nothing to be mistaken for it, so its name is enough."""
        return self.address

    def check(self, mark: str | None) -> None:
        self._bucket.read_if_allowed(MARK)  # Even a denial shows that the bucket and the credentials exist.

    def _put_if_free(
        self, index_id: str, name: str, package: Package, mark: str, *, is_by_content: bool
    ) -> bool:
        folder = f"{index_id}/{name}"
        manifest = self._bucket.read_if_allowed(f"{folder}/{MANIFEST}")
        if manifest is not None:
            return manifest == package.files[MANIFEST]
        for file, data in package.files.items():
            if self._bucket.write_if_absent(f"{folder}/{file}", data):
                continue
            # An earlier try may have left it. If it may not be read, only a name by content vouches for it.
            found = self._bucket.read_if_allowed(f"{folder}/{file}")
            if found != data and not (found is None and is_by_content):
                return False
        return True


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
