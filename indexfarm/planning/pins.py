"""Opens the input as it is now, or as a run saw it."""

from functools import lru_cache

from sqlmodel import Session

from indexfarm.catalog.definitions import Catalog
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import Staged
from indexfarm.models.inputs import definition_texts, head_version, segments_at
from indexfarm.models.runs import Run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.graph import Outputs, Plan
from indexfarm.workspace import Workspace


def snapshot_at(workspace: Workspace, session: Session, version: int) -> Snapshot:
    return Snapshot(workspace.store, segments_at(session, version))


def catalog_at(session: Session, version: int, staged: Staged | None = None) -> Catalog:
    texts = definition_texts(session, version) | (staged.definitions if staged else {})
    return Catalog.of({id: text for id, text in texts.items() if text is not None})


def head_snapshot(workspace: Workspace) -> tuple[int, Snapshot]:
    with workspace.database.reading() as session:
        version = head_version(session)
        return version, snapshot_at(workspace, session, version)


def head_catalog(workspace: Workspace) -> Catalog:
    with workspace.database.reading() as session:
        return catalog_at(session, head_version(session))


def head_context(workspace: Workspace, known_at: int | None = None) -> PinnedContext:
    """Of the newest data version, or of the one that is named."""
    with workspace.database.reading() as session:
        version = head_version(session) if known_at is None else known_at
        return PinnedContext(snapshot_at(workspace, session, version), catalog_at(session, version))


def run_snapshot(workspace: Workspace, run: Run) -> Snapshot:
    with workspace.database.reading() as session:
        return snapshot_at(workspace, session, run.data_version).with_segments(
            Staged.from_json(run.staged).segments
        )


def run_catalog(workspace: Workspace, run: Run) -> Catalog:
    return _stored_catalog(workspace, run.catalog_file)


@lru_cache(maxsize=4)
def _stored_catalog(workspace: Workspace, catalog_file: str) -> Catalog:
    """It keeps its validated definitions, and is the same from one close to the next."""
    return Catalog.from_json(workspace.store.json(catalog_file))


def run_context(workspace: Workspace, run: Run) -> PinnedContext:
    """The data, definitions and built-in calendars that the run had, whatever release made it."""
    holidays = workspace.store.json(run.holidays_file)
    return PinnedContext(run_snapshot(workspace, run), run_catalog(workspace, run), holidays)


@lru_cache(maxsize=4)
def stored_plan(workspace: Workspace, plan_file: str) -> Plan:
    return Plan.from_json(workspace.store.json(plan_file))


@lru_cache(maxsize=4)
def _stored_results(workspace: Workspace, results_file: str) -> dict[str, Outputs]:
    return dict(workspace.store.json(results_file)) if results_file else {}


def run_results(workspace: Workspace, run: Run) -> dict[str, Outputs]:
    return dict(_stored_results(workspace, run.results_file))
