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
from indexfarm.publishing.delivery.contents import DayFiles
from indexfarm.publishing.delivery.notices import Change, notice_table, published_at
from indexfarm.publishing.delivery.revisions import Revision

MANIFEST = "manifest.json"
NOTICE_FILE = "notice.csv"


@dataclass(frozen=True)
class Package:
    manifest: dict[str, Any]
    files: dict[str, bytes]
    """In the order in which to write them: the manifest is last."""


def pack_day(parts: Sequence[DayFiles]) -> Package:
    """The revision of several indices together rises whenever that of one does."""
    revisions = [part.revision for part in parts]
    names = dict.fromkeys(name for part in parts for name in part.tables)
    tables = {
        f"{name}.csv": _stacked([part.tables[name] for part in parts if name in part.tables])
        for name in names
    }
    heading = {
        "date": revisions[0].day.isoformat(),
        "run": max(revision.publication.run_id for revision in revisions),
        "revision": 1 + sum(revision.number - 1 for revision in revisions),
        "indices": [_about(revision) for revision in revisions],
    }
    return _pack(heading, tables)


def pack_notice(changes: list[Change]) -> Package:
    """Of one publication."""
    first = changes[0]
    heading = {"index": first.index, "run": first.run, "reason": first.reason, "days": len(changes)}
    return _pack(heading, {NOTICE_FILE: notice_table(changes)})


def _about(revision: Revision) -> dict[str, Any]:
    status = "restated" if revision.changes else "published"
    return {
        "index": revision.index_id,
        "status": "withdrawn" if revision.level is None else status,
        "level": None if revision.level is None else revision.level.level,
        "revision": revision.number,
        "run": revision.publication.run_id,
        "published_at": published_at(revision.publication),
        "data_version": revision.publication.data_version,
        "software": revision.run.software,
    }


def _stacked(tables: Sequence[pa.Table]) -> pa.Table:
    """A column that only some methods have is empty for the others."""
    return pa.concat_tables(pieces_of(tables), promote_options="permissive")


def _pack(heading: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Package:
    files = {name: _csv(table) for name, table in tables.items()}
    listed = {
        name: {"sha256": hashlib.sha256(data).hexdigest(), "bytes": len(data), "rows": len(tables[name])}
        for name, data in files.items()
    }
    manifest = {"format": 1, **heading, "files": listed}
    return Package(manifest, files | {MANIFEST: f"{json.dumps(manifest, indent=2)}\n".encode()})


def _csv(table: pa.Table) -> bytes:
    file = io.BytesIO()
    write_text([table], "csv", file)
    return file.getvalue()
