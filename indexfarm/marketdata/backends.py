"""Where stored files live: a folder, or a bucket on S3."""

import math
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import parse_qs, unquote, urlsplit

from indexfarm.errors import InputError, RefusedError, UnavailableError
from indexfarm.redaction import without_passwords

_S3_REFUSALS = ("NoSuchBucket", "InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidBucketName")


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

    def refresh(self, name: str, data: bytes | memoryview) -> None:
        """Leave `data` under `name` with a new modification time, so that a clean-up spares it."""

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        """False if the file is gone already, or was written or refreshed after that time."""

    def files(self) -> Iterator[StoredFile]: ...


class FolderBackend:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.was_there = root.is_dir()

    def _path(self, name: str) -> Path:
        return self.root / name[:2] / name

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(f"The store at {self.root} cannot be used: {error.strerror}.") from error

    def read(self, name: str) -> bytes | None:
        with self._reaching():
            try:
                return self._path(name).read_bytes()
            except FileNotFoundError:
                self.root.stat()  # A missing mount is an outage, not a lost file.
                return None

    def write(self, name: str, data: bytes | memoryview) -> None:
        path = self._path(name)
        partial = path.with_name(f"{name}.{uuid.uuid4().hex}.partial")
        with self._reaching():
            # A store that has vanished must not be made anew where its mount was.
            path.parent.mkdir(parents=not self.was_there, exist_ok=True)
            self.was_there = True
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def refresh(self, name: str, data: bytes | memoryview) -> None:
        path = self._path(name)
        try:
            if path.read_bytes() == bytes(data):
                os.utime(path)
                return
        except OSError:
            pass
        self.write(name, data)

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        path = self._path(name)
        aside = path.with_name(f"{name.removesuffix('.partial')}.{uuid.uuid4().hex}.partial")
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
                try:
                    status = path.stat()
                except FileNotFoundError:
                    continue
                if path == self._path(path.name) and stat.S_ISREG(status.st_mode):
                    yield StoredFile(path.name, status.st_size, status.st_mtime)


class S3Backend:
    """`s3://bucket/prefix`, with the usual AWS variables, or `?endpoint_url=` for another provider."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self._bucket = parts.hostname or ""
        self._prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._options = {name: values[-1] for name, values in parse_qs(parts.query).items()}
        if parts.username or set(self._options) - {"endpoint_url", "region_name"}:
            raise InputError(
                "An S3 store URL takes only the options endpoint_url and region_name. "
                "Give credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        if not self._options.get("endpoint_url", "http://").startswith(("http://", "https://")):
            raise InputError("The store's endpoint_url must start with https:// or http://.")
        self._clients: dict[int, Any] = {}

    @contextmanager
    def _client(self) -> Iterator[Any]:
        import boto3
        from botocore.config import Config
        from botocore.exceptions import BotoCoreError, ClientError, NoCredentialsError, ParamValidationError

        try:
            if os.getpid() not in self._clients:  # Connections do not survive a fork.
                config = Config(connect_timeout=5, read_timeout=30, retries={"max_attempts": 2})
                self._clients[os.getpid()] = boto3.Session().client("s3", config=config, **self._options)
            yield self._clients[os.getpid()]
        except (BotoCoreError, ClientError) as error:
            code = (getattr(error, "response", None) or {}).get("Error", {}).get("Code")
            is_refusal = code in _S3_REFUSALS or isinstance(error, NoCredentialsError | ParamValidationError)
            raise (RefusedError if is_refusal else UnavailableError)(
                without_passwords(
                    f"The store at s3://{self._bucket} cannot be used: {str(error).rstrip('.')}."
                )
            ) from None

    def read(self, name: str) -> bytes | None:
        with self._client() as s3:
            try:
                return bytes(s3.get_object(Bucket=self._bucket, Key=self._prefix + name)["Body"].read())
            except s3.exceptions.NoSuchKey:
                return None

    def write(self, name: str, data: bytes | memoryview) -> None:
        with self._client() as s3:
            s3.put_object(Bucket=self._bucket, Key=self._prefix + name, Body=bytes(data))

    refresh = write

    def delete(self, name: str, *, older_than: float = math.inf) -> bool:
        key = self._prefix + name
        with self._client() as s3:
            found = s3.list_objects_v2(Bucket=self._bucket, Prefix=key, MaxKeys=1).get("Contents", ())
            is_old = any(
                item["Key"] == key and item["LastModified"].timestamp() < older_than for item in found
            )
            if is_old:
                s3.delete_object(Bucket=self._bucket, Key=key)
            return is_old

    def files(self) -> Iterator[StoredFile]:
        with self._client() as s3:
            pages = s3.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=self._bucket, Prefix=self._prefix, Delimiter="/"):
                for item in page.get("Contents", ()):
                    name = item["Key"].removeprefix(self._prefix)
                    yield StoredFile(name, item["Size"], item["LastModified"].timestamp())


def open_backend(url: str) -> Backend:
    """The backend for a folder's path, a `file://` URL or an `s3://` URL."""
    parts = urlsplit(url)
    if parts.scheme == "s3":
        return S3Backend(url)
    if parts.scheme not in ("", "file"):
        raise InputError(f"The store must be a folder or an s3:// URL, not {parts.scheme}://.")
    return FolderBackend(Path(unquote(parts.path) if parts.scheme else url).absolute())


class ScratchBackend(FolderBackend):
    """Reads through to another backend, but keeps what is written in a folder of its own."""

    def __init__(self, root: Path, beneath: Backend) -> None:
        super().__init__(root)
        self._beneath = beneath

    def read(self, name: str) -> bytes | None:
        return super().read(name) or self._beneath.read(name)
