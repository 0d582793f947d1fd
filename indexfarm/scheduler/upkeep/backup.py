"""Copies the record at one moment, with the stored files it refers to, into a folder; and back.

    backup.json                  what the backup holds. Written last, so a backup is whole or absent
    record-<hash>.jsonl.gz       the tables: for each, a line with its name and columns, then one a row
    store/                       the stored files

The format is the same for SQLite and PostgreSQL, so a backup can move a workspace from one to the other.
"""

import fcntl
import gzip
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date, datetime
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from sqlalchemy import Column, Date, Table, func, select
from sqlmodel import Session

from indexfarm.errors import DamagedFileError, InputError
from indexfarm.marketdata.backends import FolderBackend
from indexfarm.marketdata.store import Store
from indexfarm.models.base import Record
from indexfarm.models.columns import UtcTime, now
from indexfarm.models.runs import StepResult
from indexfarm.models.schema import HEAD
from indexfarm.scheduler.upkeep.references import referenced_files
from indexfarm.version import software
from indexfarm.workspace import Workspace

_FORMAT = 1
_MANIFEST = "backup.json"
_PARTIAL = "backup.partial"
_ROWS_AT_ONCE = 5000

Summary = dict[str, Any]


def backup(workspace: Workspace, folder: Path) -> Summary:
    """The farm may go on working. Files that an earlier backup left in the folder are not copied again."""
    with _own_folder(folder):
        with workspace.database.reading() as session:
            taken = now()
            files = referenced_files(session, workspace.store, strict=True)
            rows = _write_record(session, files, folder / _PARTIAL)
        record = folder / f"record-{_sha256(folder / _PARTIAL)}.jsonl.gz"
        (folder / _PARTIAL).replace(record)
        copied = _copy(files, workspace.store, Store(FolderBackend(folder / "store")))
        summary = {"taken": taken.isoformat(timespec="seconds"), "rows": rows, "files": len(files)}
        manifest = {"format": _FORMAT, "schema": HEAD, "software": software(), "record": record.name}
        with (folder / _PARTIAL).open("w") as file:
            json.dump(manifest | summary | {"stored": sorted(files)}, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        (folder / _PARTIAL).replace(folder / _MANIFEST)
        for earlier in set(folder.glob("record-*.jsonl.gz")) - {record}:
            earlier.unlink()
    return summary | {"copied": copied}


def restore(workspace: Workspace, folder: Path) -> Summary:
    """All or nothing, into a workspace whose database is empty."""
    manifest = _manifest(folder)
    with workspace.database.reading() as session:
        _require_empty(session)
    copied = _copy(manifest["stored"], Store(FolderBackend(folder / "store")), workspace.store)
    with workspace.database.exclusive() as session, gzip.open(folder / manifest["record"]) as lines:
        _require_empty(session)
        _read_record(session, map(json.loads, lines))
    return {name: manifest[name] for name in ("taken", "rows", "files")} | {"copied": copied}


@contextmanager
def _own_folder(folder: Path) -> Iterator[None]:
    lock = folder / "backup.lock"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (lock.exists() or (folder / _MANIFEST).exists()):
            raise InputError(f"{folder} holds other files. Name a new folder, or that of an earlier backup.")
        with lock.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise InputError(f"The backup cannot be written to {folder}: {error.strerror}.") from None


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_record(session: Session, files: set[str], path: Path) -> int:
    count = 0
    with path.open("wb") as file:
        with gzip.open(file, "wt", compresslevel=3) as lines:
            for table in Record.metadata.sorted_tables:
                print(json.dumps({"table": table.name, "columns": table.columns.keys()}), file=lines)
                query = table.select().order_by(*table.primary_key).execution_options(yield_per=_ROWS_AT_ONCE)
                for row in session.connection().execute(query):
                    if table.name != StepResult.__tablename__ or files.issuperset(row.outputs.values()):
                        print(json.dumps(tuple(row), default=str), file=lines)
                        count += 1
        file.flush()
        os.fsync(file.fileno())
    return count


def _copy(names: Iterable[str], source: Store, target: Store) -> int:
    """Every file is checked against its name. Returns how many the target lacked."""

    def copy(name: str) -> bool:
        try:
            target.read(name)
        except DamagedFileError:
            target.backend.write(name, source.read(name))
            return True
        return False

    if isinstance(target.backend, FolderBackend):
        target.backend.root.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(4) as pool:
        return sum(pool.map(copy, names))


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads((folder / _MANIFEST).read_bytes())
        if (manifest["format"], manifest["schema"]) != (_FORMAT, HEAD):
            raise InputError(
                f"The backup has schema {manifest['schema']}, and this release {HEAD}. "
                f"Restore it with indexfarm {manifest['software']}, then upgrade."
            )
        if manifest["record"] != f"record-{_sha256(folder / manifest['record'])}.jsonl.gz":
            raise DamagedFileError(f"The backup's {manifest['record']} does not match its hash.")
        return {name: manifest[name] for name in ("record", "stored", "taken", "rows", "files")}
    except OSError as error:
        raise InputError(f"{folder} holds no whole backup. {error.filename}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise DamagedFileError(f"{folder / _MANIFEST} is damaged.") from None


def _require_empty(session: Session) -> None:
    for table in Record.metadata.sorted_tables:
        if session.connection().execute(table.select().limit(1)).first():
            raise InputError("The workspace is not empty. Restore into a new workspace, or a new database.")


def _read_record(session: Session, lines: Iterator[Any]) -> None:
    connection = session.connection()
    for is_heading, group in groupby(lines, lambda line: isinstance(line, dict)):
        if is_heading:
            *_, heading = group  # Those before the last are of empty tables.
            continue
        table = Record.metadata.tables[heading["table"]]
        columns = [table.columns[name] for name in heading["columns"]]
        rows = ({c.name: _value(c, value) for c, value in zip(columns, row, strict=True)} for row in group)
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            connection.execute(table.insert(), some)
        _continue_numbering(session, table)


def _value(column: Column[Any], value: Any) -> Any:
    if value is not None and isinstance(column.type, UtcTime | Date):
        return (datetime if isinstance(column.type, UtcTime) else date).fromisoformat(value)
    return value


def _continue_numbering(session: Session, table: Table) -> None:
    """PostgreSQL's sequences do not see the ids that were given outright."""
    connection = session.connection()
    column = table.autoincrement_column
    if connection.dialect.name == "postgresql" and column is not None:
        sequence = func.pg_get_serial_sequence(f'"{table.name}"', column.name)
        connection.execute(select(func.setval(sequence, func.max(column))))
