"""Reads the stored input and definitions back."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of, frame_of_rows
from indexfarm.api.inputs.known import version_limit
from indexfarm.catalog.changes import Timeline
from indexfarm.catalog.definitions import Catalog
from indexfarm.catalog.keys import flat_keys
from indexfarm.errors import InputError, suggestion
from indexfarm.marketdata.merged import SOURCE
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.tables import table_spec
from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import DEFAULT, OVERRIDE, PRICE_COLUMNS, source_of, stored_name
from indexfarm.methods.steps import Rows
from indexfarm.models.columns import now
from indexfarm.models.inputs import head_version
from indexfarm.planning.owed_days import has_ended
from indexfarm.planning.pins import head_catalog, head_context, snapshot_at
from indexfarm.planning.scope import indices_in_use
from indexfarm.planning.submit import attempted_indices, published_days
from indexfarm.workspace import Workspace


def data_by_month(
    workspace: Workspace,
    table: str,
    id: str | None,
    start: date | None,
    end: date | None,
    as_of: AsOf,
    source: str | None = None,
) -> Iterator[pd.DataFrame]:
    """In key order. There is always one frame at least."""
    spec = table_spec(table)
    with workspace.database.reading() as session:
        known = version_limit(session, as_of)
        snapshot = snapshot_at(workspace, session, head_version(session) if known is None else known)
    ids = (id,) if id is not None and spec.key[1] == "id" else None
    names = _stored_names(snapshot, table, source)
    segments = [one for name in names for one in snapshot.select(Rows(name, start, end, ids), repeats=True)]
    months = sorted({segment.first.replace(day=1) for segment in segments})
    # Small tables are quicker in one piece.
    spans = [(month, (month + timedelta(31)).replace(day=1) - timedelta(1)) for month in months]
    if ids or sum(segment.rows for segment in segments) < 1_000_000:
        spans = [(date.min, date.max)]
    for first, last in spans:
        span = max(first, start or first), min(last, end or last)
        parts = {name: snapshot.read(Rows(name, *span, ids), repeats=True) for name in names}
        if source is None and names != [table]:
            parts = {
                name: part.append_column(SOURCE, pa.repeat(source_of(name), len(part)))
                for name, part in parts.items()
            }
        rows = pa.concat_tables(parts.values())
        if id is not None and ids is None:
            keys = [pc.utf8_upper(rows[name]) for name in spec.key[1:]]
            if table == "fx":
                keys += [pc.binary_join_element_wise(*keys, joint) for joint in ("", "/")]
            matches = pc.equal(keys[0], id.upper())
            for key in keys[1:]:
                matches = pc.or_(matches, pc.equal(key, id.upper()))
            rows = rows.filter(matches)
        yield frame_of(rows.sort_by([(name, "ascending") for name in spec.key]))


def _stored_names(snapshot: Snapshot, table: str, source: str | None) -> list[str]:
    stored = snapshot.sources(table)
    if source is None:
        return [stored_name(table, name) for name in stored if name != OVERRIDE] or [table]
    if source not in (*stored, DEFAULT, *([OVERRIDE] if table in PRICE_COLUMNS else [])):
        raise InputError(f"{table} has no rows of the source '{source}'.{suggestion(source, stored)}")
    return [stored_name(table, source)]


def list_indices(workspace: Workspace) -> pd.DataFrame:
    context = head_context(workspace)
    with workspace.database.reading() as session:
        published = published_days(session)
        attempted = attempted_indices(session)
    in_use = set(indices_in_use(context, published, attempted))

    def use_of(index: IndexDefinition) -> str:
        if has_ended(context, index, published.get(index.id)):
            return "ended"
        return "yes" if index.id in in_use else "no"

    columns = dict.fromkeys(("id", "method", "currency", "isin", "source", "in_use"), "text")
    rows = (
        (
            *(index.id, index.method, index.currency, index.isin),
            "shipped" if context.is_shipped(index.id) else "user",
            use_of(index),
            *(published.get(index.id), index.name),
        )
        for index in context.catalog
    )
    return frame_of_rows(columns | {"last_published": "date", "name": "text"}, rows)


def describe_indices(workspace: Workspace, names: Sequence[str], day: date | None) -> list[dict[str, Any]]:
    """With the rules of the day, by default today. An index whose rules change also has its `changes`."""
    catalog = head_catalog(workspace)
    indices = [catalog[name] for name in names]
    stopped = _stopped_by_ends(workspace) if any(map(end_of, indices)) else {}
    return [_described(catalog, index, day, stopped.get(index.id, [])) for index in indices]


def _described(
    catalog: Catalog, index: IndexDefinition, day: date | None, stopped: list[str]
) -> dict[str, Any]:
    day = day or min(now().date(), end_of(index) or date.max)
    rules = index.rules_on(day)
    keys = rules.model_dump(mode="json", exclude_none=True, by_alias=True)
    keys["base_date"] = index.base_day.isoformat()
    described = {name: keys[name] for name in IndexDefinition.model_fields if name in keys} | keys
    resolved = catalog.resolved[index.id]
    if "member_of" in resolved:
        described["member_of"] = resolved["member_of"]
    if len(index.rule_versions()) > 1:
        described["rules_on"] = day.isoformat()
        described["changes"] = _described_changes(Timeline.of(resolved))
    assumptions = list(find_method(index.method).assumptions(rules))
    return described | {"assumptions": assumptions, "warnings": _warnings(index, day) + stopped}


def _stopped_by_ends(workspace: Workspace) -> dict[str, list[str]]:
    """By index with an end_date, a warning for each that would go on beyond it, and cannot."""
    context = head_context(workspace)
    with workspace.database.reading() as session:
        in_use = indices_in_use(context, published_days(session), attempted_indices(session))
    warnings = defaultdict[str, list[str]](list)
    for other in (context.catalog[id] for id in in_use):
        for ended in dict.fromkeys(context.ending_inputs(other)):
            if (end_of(other) or date.max) > ended.end_date:
                warnings[ended.id].append(
                    f"{other.id} is built on it, and will stop on {ended.end_date} too. "
                    "Give that a successor or an end_date."
                )
    return warnings


def _described_changes(timeline: Timeline) -> Any:
    """Each with the values `before` it. Through JSON, for dates as text."""
    changes = []
    for change in timeline.changes:
        before = flat_keys(timeline.keys_on(change.effective - timedelta(1)))
        changes.append(change.to_table() | {"before": {path: before.get(path) for path in change.paths}})
    return json.loads(json.dumps(changes, default=str))


def _warnings(index: IndexDefinition, day: date) -> list[str]:
    """Of the day's rules, and of those to come."""
    method = find_method(index.method)
    found = {warning: warning for warning in method.warnings(index.rules_on(day))}
    for version in index.rule_versions()[1:]:
        if version.effective > (end_of(index) or date.max):
            found[str(version.effective)] = f"The change of {version.effective} comes after the end_date."
        elif version.effective > day:
            for warning in method.warnings(version.rules):
                found.setdefault(warning, f"From {version.effective}: {warning}")
    return list(found.values())
