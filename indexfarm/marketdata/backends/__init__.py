"""Where stored files live: a folder, or a bucket on S3."""

import uuid
from pathlib import Path
from urllib.parse import unquote, urlsplit

from indexfarm.errors import InputError, UnavailableError
from indexfarm.marketdata.backends.folder import FolderBackend, ScratchBackend
from indexfarm.marketdata.backends.interface import MARK, Backend, Files, Place, StoredFile
from indexfarm.marketdata.backends.s3 import S3Backend

__all__ = [
    "MARK",
    "PROBE_PREFIX",
    "Backend",
    "Files",
    "FolderBackend",
    "Place",
    "ScratchBackend",
    "StoredFile",
    "open_backend",
    "round_trip",
]

PROBE_PREFIX = "0" * 8
"""A probe's name has the length of the others, so that `clean` takes one that is left behind."""


def open_backend(url: str, timeout_seconds: float = 30) -> Place:
    """The backend for a folder's path, a `file://` URL or an `s3://` URL."""
    parts = urlsplit(url)
    if parts.scheme == "s3":
        return S3Backend(url, timeout_seconds)
    if parts.scheme not in ("", "file"):
        raise InputError(f"The store must be a folder or an s3:// URL, not {parts.scheme}://.")
    path = unquote(parts.path) if parts.scheme else url
    return FolderBackend(Path(path).absolute())


def round_trip(place: Place) -> None:
    """Writes, reads and deletes a file."""
    content = uuid.uuid4().bytes
    name = f"{PROBE_PREFIX}{content.hex()}.json.gz"
    place.write(name, content)
    is_kept = place.read(name) == content
    place.delete(name)
    if not is_kept:
        raise UnavailableError(f"The store at {place.address} does not give back what was written.")
