"""Adds data and definitions as a new version, all or nothing."""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from indexfarm.catalog.definitions import Catalog, shipped
from indexfarm.catalog.families import definitions_in, left_out
from indexfarm.errors import InputError
from indexfarm.marketdata.backends import ScratchBackend
from indexfarm.marketdata.incoming import Incoming
from indexfarm.marketdata.merged import Merged
from indexfarm.marketdata.merging import merges_due
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import Staged, stage
from indexfarm.marketdata.store import Store
from indexfarm.models.inputs import (
    DataVersion,
    add_merges,
    add_version,
    definition_texts,
    head_version,
    segments_between,
)
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.orphans import HOME_OF_EVENTS, load_warnings
from indexfarm.planning.pins import catalog_at, head_catalog, head_snapshot
from indexfarm.workspace import Workspace

Sources = Callable[[], Iterable[Incoming]]
"""Opens the sources afresh each time, since a load that another one overtakes starts again."""


def load(workspace: Workspace, sources: Sources, reason: str = "") -> tuple[int, Staged]:
    """Returns the version that holds the rows, and what was new in them."""
    while True:
        base, snapshot = head_snapshot(workspace)
        staged = _stage_load(workspace, snapshot, sources)
        merges = merges_due(snapshot.with_segments(staged.segments), staged.counts) if staged else []
        with workspace.database.exclusive() as session:
            head = head_version(session)
            if any(segment.table in staged.counts for _, segment in segments_between(session, base, head)):
                continue
            if staged:
                version = DataVersion(kind="load", user=workspace.config.user, reason=reason)
                head = add_version(session, version, staged)
                add_merges(session, head, merges)
            return head, staged


def preview_load(workspace: Workspace, sources: Sources) -> tuple[int, Staged]:
    """As `load`, leaving no trace."""
    version, snapshot = head_snapshot(workspace)
    with tempfile.TemporaryDirectory(prefix="indexfarm-preview-") as folder:
        scratch = Store(ScratchBackend(Path(folder), workspace.store.backend))
        return version, _stage_load(workspace, Snapshot(scratch, snapshot.segments), sources)


def _stage_load(workspace: Workspace, snapshot: Snapshot, sources: Sources) -> Staged:
    staged = stage(snapshot, sources(), correcting=False)
    names_indices = bool(staged.counts.keys() & {"decisions", "weights", *HOME_OF_EVENTS})
    if names_indices or Merged(snapshot.with_segments(staged.segments)).vendors:
        staged.doubts = load_warnings(snapshot, staged.segments, head_catalog(workspace))
    return staged


def defined_ids(texts: Mapping[str, str]) -> list[str]:
    """The indices that TOML texts, given by origin, define."""
    return [id for origin, text in texts.items() for id, _ in definitions_in(text, origin)]


def stage_definitions(
    workspace: Workspace, texts: Mapping[str, str], *, unchanged_too: bool = False
) -> tuple[int, dict[str, str | None]]:
    """Check TOML texts, given by origin. Returns the head version, and the changed definitions by id.

    A member that its family's file no longer has is among them, retired.
    """
    by_id: dict[str, str] = {}
    origins: dict[str, str] = {}
    for origin, text in texts.items():
        for id, own_text in definitions_in(text, origin):
            if origins.get(id) == origin:
                raise InputError(f"{origin} defines {id} twice.")
            if id in origins:
                raise InputError(f"{origins[id]} and {origin} both define {id}.")
            by_id[id] = own_text
            origins[id] = origin
    version, snapshot = head_snapshot(workspace)
    try:
        with workspace.database.reading() as session:
            stored = definition_texts(session, version)
            by_id |= left_out(stored, by_id)
            catalog = catalog_at(session, version, Staged(definitions=dict(by_id)))
        _refuse_clashing_names(catalog)
        touched = [id for id, lineage in catalog.lineages.items() if origins.keys() & lineage]
        PinnedContext(snapshot, catalog).with_dependencies(touched)
    except InputError as error:
        named = [origin for id, origin in origins.items() if str(error).startswith((f"{id}:", f"{id} "))]
        raise InputError(f"{', '.join(dict.fromkeys(named or origins.values()))}: {error}") from None
    return version, {id: text for id, text in by_id.items() if unchanged_too or text != stored.get(id)}


def _refuse_clashing_names(catalog: Catalog) -> None:
    owners: dict[str, str] = {}
    for id, keys in catalog.resolved.items():
        for name in {id.upper(), str(keys.get("isin", id)).upper()}:
            if owners.setdefault(name, id) != id:
                kind = "shipped index" if owners[name] in shipped() else "index"
                raise InputError(f"{id}: the name {name} already stands for the {kind} {owners[name]}.")


def define(workspace: Workspace, texts: Mapping[str, str]) -> list[str]:
    """Returns the ids whose definition is new or changed."""
    while True:
        base, changed = stage_definitions(workspace, texts)
        with workspace.database.exclusive() as session:
            if head_version(session) != base:
                continue
            if changed:
                version = DataVersion(kind="define", user=workspace.config.user)
                add_version(session, version, Staged(definitions=changed))
            return list(changed)
