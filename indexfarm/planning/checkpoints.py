"""Which published calculation of an index a plan can carry on from.

Each publication lists its checkpoints, and their basis: the rules and the ids that they rest on. One is
offered only while the basis stands, and no row that it can have read has changed. In doubt none is, and the
index is calculated from its start date, to the same bits.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cache, partial
from typing import Any

from sqlmodel import Session

from indexfarm.marketdata.snapshot import Segment
from indexfarm.marketdata.store import Store, digest_of, to_json_bytes
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import find_method, version_of
from indexfarm.methods.sources import table_of
from indexfarm.methods.steps import STATE, Checkpoint, Json, Rows, Step
from indexfarm.models.inputs import segments_between
from indexfarm.models.published import Publication
from indexfarm.planning.graph import Outputs, checkpoint_from_json

Reads = dict[str, list[str] | None]
"""By input table, the ids that are read. None: any."""


def rules_digest(keys: Json, holidays: str, beneath: Sequence[str]) -> str:
    """Of an index's software, definition and built-in calendars, and those of the indices beneath it."""
    return digest_of(to_json_bytes([version_of(keys["method"]), keys, holidays, beneath]))


def basis_of(rules: str, index: IndexDefinition, steps: Sequence[Step], built_on: Iterable[Json]) -> Json:
    """`built_on` has the bases of the indices beneath, and of the checkpoint that the steps continue."""
    declared = [source for step in steps for source in step.inputs.values() if isinstance(source, Rows)]
    reads: Reads = {}
    for rows in declared:
        _add_reads(reads, rows.table, rows.ids)
    tables = find_method(index.method).tables
    # The planner may read any of the method's tables, and tells no ids.
    reads |= {table: None for table in (*tables, "decisions") if table not in reads}
    methods = {index.method}
    scaled_on = index.base_day.isoformat()
    for basis in built_on:
        methods.update(basis["methods"])
        scaled_on = max(scaled_on, basis["scaled_on"])
        for table, ids in basis["reads"].items():
            _add_reads(reads, table, ids)
    return {"rules": rules, "methods": sorted(methods), "reads": reads, "scaled_on": scaled_on}


def _add_reads(reads: Reads, table: str, ids: Sequence[str] | None) -> None:
    known = reads.get(table, [])
    reads[table] = None if known is None or ids is None else sorted({*known, *ids})


class Checkpoints:
    """Those of the latest publications, against one version of the input."""

    def __init__(
        self,
        session: Session,
        store: Store,
        published: Mapping[str, Publication],
        version: int,
        staged: Sequence[Segment] = (),
    ) -> None:
        self._published = {
            id: found
            for id, found in published.items()
            if found.checkpoints and found.data_version <= version
        }
        oldest = min((found.data_version for found in self._published.values()), default=version)
        self._changes = [*segments_between(session, oldest, version), *((version + 1, s) for s in staged)]
        self._store = store
        self._suspects = cache(self._suspects_since)

    def find(self, index_id: str, rules: str, end: date) -> Checkpoint | None:
        """Without a new day, the one that the publication itself used, whose steps are then stored."""
        publication = self._published.get(index_id)
        if publication is None or self.basis(index_id)["rules"] != rules:
            return None
        listed = publication.checkpoints or {}
        for name in ("own", "used") if end > publication.last_day else ("used",):
            checkpoint = checkpoint_from_json(listed.get(name))
            is_early = checkpoint and checkpoint.day <= publication.last_day and checkpoint.day < end
            if checkpoint and is_early and self._stands(publication, checkpoint.day):
                return checkpoint
        return None

    def basis(self, index_id: str) -> Json:
        basis: Json = (self._published[index_id].checkpoints or {})["basis"]
        return basis

    def _stands(self, publication: Publication, day: date) -> bool:
        basis = self.basis(publication.index_id)
        if day.isoformat() < basis["scaled_on"]:
            return False  # Input up to a base date scales the levels before it.
        for segment in self._suspects(publication.data_version, day, tuple(basis["methods"])):
            if segment.table == "holidays":
                return False
            ids = basis["reads"].get(table_of(segment.table), [])
            if ids is None or (ids and (segment.ids is None or not set(ids).isdisjoint(segment.ids))):
                return False
        return True

    def _suspects_since(self, version: int, day: date, methods: tuple[str, ...]) -> list[Segment]:
        """The later changes that can matter up to the day. A holiday can move a selection before it."""
        return [
            segment
            for number, segment in self._changes
            if number > version
            and (segment.first <= day or segment.table == "holidays" or self._is_foreseen(segment, methods))
        ]

    def _is_foreseen(self, segment: Segment, methods: Iterable[str]) -> bool:
        rows = partial(self._store.table, segment.file)
        return segment.kind != "repeats" and any(
            find_method(name).foresees(table_of(segment.table), rows) for name in methods
        )


def checkpoints_of(store: Store, step: Step, outputs: Outputs, basis: Json) -> dict[str, Any]:
    """For `Publication.checkpoints`, from an index's last step. Closes share one until the state moves on."""
    used = step.continues
    if STATE not in outputs or not basis:
        return {}
    listed: dict[str, Any] = {"basis": basis}
    if used is not None:
        listed["used"] = {"day": used.day.isoformat(), "files": used.files, "outline": used.outline}
    if used is None or used.files[STATE] != outputs[STATE]:
        # An added method may have a table of that name for ends of its own.
        for row in store.table(outputs[STATE], ["date", "outline"]).slice(0, 1).to_pylist():
            outline = json.loads(row.get("outline", "{}"))
            listed["own"] = {"day": str(row["date"]), "files": outputs, "outline": outline}
    return listed
