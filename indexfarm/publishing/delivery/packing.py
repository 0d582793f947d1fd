"""Turns tables into a delivery: CSV files, and a manifest with their hashes.

Nothing in it depends on when it is made, so the same revision gives the same bytes.
"""

import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from indexfarm.exports import write_text
from indexfarm.exports.pieces import pieces_of
from indexfarm.models.seals import Seal
from indexfarm.publishing.delivery.contents import day_files
from indexfarm.publishing.delivery.notices import Change, notice_table, published_at
from indexfarm.publishing.delivery.revisions import Revision
from indexfarm.publishing.record.day_reader import DayReader
from indexfarm.publishing.review.missing_values import notices_of_day

MANIFEST = "manifest.json"
NOTICE_FILE = "notice.csv"


@dataclass(frozen=True)
class Package:
    manifest: dict[str, Any]
    files: dict[str, bytes]
    """In the order in which to write them: the manifest is last."""


def pack_day(reader: DayReader, revisions: Sequence[Revision]) -> Package:
    """The revision of several indices together rises whenever that of one does."""
    parts = [day_files(reader, revision) for revision in revisions]
    names = dict.fromkeys(name for part in parts for name in part.tables)
    tables = {
        f"{name}.csv": _stacked([part.tables[name] for part in parts if name in part.tables])
        for name in names
    }
    heading = {
        "date": revisions[0].version.day.isoformat(),
        "run": max(revision.version.publication.run_id for revision in revisions),
        "revision": 1 + sum(revision.number - 1 for revision in revisions),
        "indices": [_about(revision) | _missing_values(reader, revision) for revision in revisions],
    }
    seals = [revision.seal for revision in revisions if revision.seal]
    return _pack(heading, tables, max(seals, key=lambda seal: seal.id, default=None))


def pack_notice(changes: list[Change], seal: Seal | None) -> Package:
    """Of one publication."""
    first = changes[0]
    heading = {"index": first.index, "run": first.run, "reason": first.reason, "days": len(changes)}
    return _pack(heading, {NOTICE_FILE: notice_table(changes)}, seal)


def _about(revision: Revision) -> dict[str, Any]:
    level = revision.version.level
    publication = revision.version.publication
    status = "restated" if revision.changes else "published"
    return {
        "index": publication.index_id,
        "status": "withdrawn" if level is None else status,
        "level": None if level is None else level.level,
        "revision": revision.number,
        "run": publication.run_id,
        "published_at": published_at(publication),
        "data_version": publication.data_version,
        "software": revision.software,
    } | ({"ended": True, "notice": revision.ending.reason} if revision.ending else {})


def _missing_values(reader: DayReader, revision: Revision) -> dict[str, Any]:
    """What an earlier release published has no seal, and its manifests stay the same."""
    version = revision.version
    if version.level is None or revision.seal is None:
        return {}
    notices = notices_of_day(reader.workspace, reader.run_of(version.maker), version.maker, version.day)
    return {"missing_values": notices} if notices else {}


def _stacked(tables: Sequence[pa.Table]) -> pa.Table:
    """A column that only some methods have is empty for the others."""
    known = {field.name: field for table in tables for field in table.schema if field.type != pa.null()}
    typed = (
        table.cast(pa.schema([known.get(f.name, f) if f.type == pa.null() else f for f in table.schema]))
        for table in tables
    )
    return pa.concat_tables(pieces_of(typed), promote_options="permissive")


def _pack(heading: Mapping[str, Any], tables: Mapping[str, pa.Table], seal: Seal | None) -> Package:
    files = {name: _csv(table) for name, table in tables.items()}
    listed = {
        name: {"sha256": hashlib.sha256(data).hexdigest(), "bytes": len(data), "rows": len(tables[name])}
        for name, data in files.items()
    }
    manifest = {"format": 1, **heading, **({"seal": seal.hash} if seal else {}), "files": listed}
    return Package(manifest, files | {MANIFEST: f"{json.dumps(manifest, indent=2)}\n".encode()})


def _csv(table: pa.Table) -> bytes:
    file = io.BytesIO()
    write_text([table], "csv", file)
    return file.getvalue()
