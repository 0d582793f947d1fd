"""Copies the record at one moment, with the stored files it refers to, into a folder; and back.

    backup.json                  what the backup holds and lacks. Written last, so a backup is whole or absent
    record-<hash>.jsonl.gz       the tables
    store/                       the stored files

The format is the same for SQLite and PostgreSQL, so a backup can move a workspace from one to the other.
"""

import fcntl
import hashlib
import os
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from pydantic import BaseModel, Field, ValidationError
from sqlmodel import Session

from indexfarm.errors import DamagedFileError, InputError, UnavailableError
from indexfarm.marketdata.backends import FolderBackend, Place
from indexfarm.marketdata.store import Store
from indexfarm.models.columns import now
from indexfarm.models.identity import identity_of
from indexfarm.models.inputs import head_version
from indexfarm.models.restores import note_restore
from indexfarm.models.schema import HEAD, rewound
from indexfarm.publishing.record.references import damage_among, forget_results, input_files, referenced_files
from indexfarm.runtime.patience import patiently
from indexfarm.scheduler.upkeep.record_file import is_empty, read_record, write_record
from indexfarm.version import software
from indexfarm.workspace import Workspace

_FORMAT = 1
_MANIFEST = "backup.json"
_PARTIAL = "backup.partial"
_FILES_NAMED = 5
_THREADS = 4
_TAKEN_OVER = "The store now belongs to this database, and any other that used it is refused."


class _Origin(BaseModel):
    """The part of a manifest that every release can read."""

    format: int
    revision: str = Field(alias="schema")
    software: str


class _Manifest(_Origin):
    record: str
    taken: str
    rows: int
    files: int
    stored: list[str]
    farm: str | None = None
    missing: list[str] = []
    """Files that the record refers to, and that were lost or damaged when the backup was taken."""
    missing_input: list[str] = []
    """Those of them that no run can make again."""


@dataclass(frozen=True)
class Copy:
    """What a backup or a restore did."""

    summary: dict[str, Any]
    warning: str
    """Such as the files that the backup lacks. Mostly empty."""
    lacks_input: bool


class _FallingBack(Store):
    """Reads from another store what is lost or damaged in this one."""

    def __init__(self, first: Store, second: Store) -> None:
        super().__init__(first.backend)
        self._second = second

    def read(self, name: str) -> bytes:
        try:
            return super().read(name)
        except DamagedFileError:
            return self._second.read(name)


def backup(workspace: Workspace, folder: Path) -> Copy:
    """The farm may go on working. Files that an earlier backup left in the folder are not copied again."""
    copies = FolderBackend(folder / "store")
    target = Store(copies)
    with _own_folder(folder, workspace.config.outage_seconds):
        copies.create()
        with workspace.database.reading() as session:
            taken = now()
            farm = identity_of(session).farm
            inputs = input_files(session, head_version(session))
            files = referenced_files(session, _FallingBack(workspace.store, target))
            rows = write_record(session.connection(), folder / _PARTIAL)
        copied, lost = _copy(files, workspace.store, target)
        record = folder / _record_name(folder / _PARTIAL)
        (folder / _PARTIAL).replace(record)
        manifest = _Manifest(
            format=_FORMAT,
            schema=HEAD,
            software=software(),
            record=record.name,
            taken=taken.isoformat(timespec="seconds"),
            rows=rows,
            files=len(files) - len(lost),
            stored=sorted(files - lost.keys()),
            farm=farm,
            missing=sorted(lost),
            missing_input=sorted(inputs & lost.keys()),
        )
        _write_manifest(folder, manifest)
        for earlier in set(folder.glob("record-*.jsonl.gz")) - {record}:
            earlier.unlink()
    return _report(manifest, copied)


def restore(workspace: Workspace, folder: Path) -> Copy:
    """All or nothing, into an empty database. The store is empty too, or is the one that was backed up."""
    manifest = _read_manifest(folder)
    with workspace.database.reading() as session:
        _require_empty(session)
    farm = workspace.pairing.admit_backup(manifest.farm, manifest.stored)
    copied = _restore_files(manifest.stored, folder, workspace.pairing.place)
    with workspace.database.migrating() as session:
        _require_empty(session)
        connection = session.connection()
        with nullcontext() if manifest.revision == HEAD else rewound(connection, manifest.revision):
            changed = read_record(connection, folder / manifest.record)
        forget_results(session, keeping=set(manifest.stored).issuperset)
        first_number = note_restore(session, workspace.config.user, manifest.taken).first_number
        workspace.pairing.mark(session, farm)
    was_in_use = copied < len(manifest.stored)
    remarks = [_TAKEN_OVER] if was_in_use else []
    if changed:
        remarks.append(f"PostgreSQL cannot hold a NUL, so U+FFFD stands for it. Texts changed: {changed}.")
    remarks.append(
        f"Run numbers and new revisions go on from {first_number}, so that none is given out twice."
    )
    done = _report(manifest, copied, " ".join(remarks))
    return replace(done, summary=done.summary | {"next_run": first_number})


def _restore_files(names: list[str], folder: Path, place: Place) -> int:
    copied, lost = _copy(names, Store(FolderBackend(folder / "store")), Store(place))
    if lost:
        raise DamagedFileError(f"The backup in {folder} is not whole. {lost[min(lost)]}")
    if not {file.name for file in place.files()}.issuperset(names):
        raise UnavailableError(f"The store at {place.address} lost files meanwhile. Is its volume mounted?")
    return copied


def _report(manifest: _Manifest, copied: int, remark: str = "") -> Copy:
    summary = manifest.model_dump(include={"taken", "rows", "files"})
    summary |= {"copied": copied, "missing": len(manifest.missing)}
    warning = f"{_describe_gap(manifest)} {remark}".strip()
    return Copy(summary, warning, bool(manifest.missing_input))


def _describe_gap(manifest: _Manifest) -> str:
    if not manifest.missing:
        return ""
    named = ", ".join((manifest.missing_input or manifest.missing)[:_FILES_NAMED])
    if manifest.missing_input:
        consequence = f"Input is among them, which only another backup can replace: {named}."
    else:
        consequence = f"They belong to runs, and no input or published level is lost: {named}."
    return (
        f"The backup has all but {len(manifest.missing)} of the stored files, which were missing or damaged. "
        f"{consequence} {_MANIFEST} lists them all."
    )


@contextmanager
def _own_folder(folder: Path, patience_seconds: float) -> Iterator[None]:
    lock = folder / "backup.lock"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (lock.exists() or (folder / _MANIFEST).exists()):
            raise InputError(f"{folder} holds other files. Name a new folder, or that of an earlier backup.")
        with lock.open("a") as file:
            patiently(lambda: _lock(file, folder), patience_seconds)
            yield
    except OSError as error:
        raise InputError(f"The backup cannot be written to {folder}: {error.strerror}.") from None


def _lock(file: IO[str], folder: Path) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise UnavailableError(f"Another backup is still being written to {folder}.") from None


def _record_name(path: Path) -> str:
    with path.open("rb") as file:
        return f"record-{hashlib.file_digest(file, 'sha256').hexdigest()}.jsonl.gz"


def _copy(names: Collection[str], source: Store, target: Store) -> tuple[int, dict[str, DamagedFileError]]:
    """Every file is checked against its name. Returns the number copied, and those whole in neither."""
    lost = {}

    def copy(name: str) -> bool:
        if not damage_among(target, [name]):
            return False
        try:
            target.backend.write(name, source.read(name))
        except DamagedFileError as error:
            lost[name] = error
            return False
        return True

    with ThreadPoolExecutor(_THREADS) as pool:
        copied = sum(pool.map(copy, names))
    return copied, lost


def _write_manifest(folder: Path, manifest: _Manifest) -> None:
    with (folder / _PARTIAL).open("w") as file:
        file.write(manifest.model_dump_json(indent=1, by_alias=True))
        file.flush()
        os.fsync(file.fileno())
    (folder / _PARTIAL).replace(folder / _MANIFEST)


def _read_manifest(folder: Path) -> _Manifest:
    try:
        text = (folder / _MANIFEST).read_bytes()
        origin = _Origin.model_validate_json(text)
        if origin.format != _FORMAT or origin.revision > HEAD:
            raise InputError(
                f"The backup has schema {origin.revision}, and this release {HEAD}. "
                f"Restore it with indexfarm {origin.software} or later."
            )
        manifest = _Manifest.model_validate_json(text)
        if manifest.record != _record_name(folder / manifest.record):
            raise DamagedFileError(f"The backup's {manifest.record} does not match its hash.")
    except OSError as error:
        raise InputError(f"{folder} holds no whole backup. {error.filename}: {error.strerror}.") from None
    except ValidationError:
        raise DamagedFileError(f"{folder / _MANIFEST} is damaged.") from None
    return manifest


def _require_empty(session: Session) -> None:
    if not is_empty(session.connection()):
        raise InputError("The workspace is not empty. Restore into a new workspace, or a new database.")
