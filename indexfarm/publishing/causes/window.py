"""The restatement window: how far back a published level may change without an override."""

import json
from datetime import date, timedelta

from sqlmodel import col, select

from indexfarm.catalog.definitions import Catalog
from indexfarm.marketdata.store import to_json_bytes
from indexfarm.models.inputs import StoredDefinition
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.pins import catalog_at, run_catalog
from indexfarm.publishing.causes.tracing import changed_keys
from indexfarm.workspace import Workspace


def beyond_window(workspace: Workspace, run: Run, previous: Publication, first_restated: date) -> str | None:
    """Why the restatement needs an override, if it does."""
    window = limit_in_force(workspace, run, previous, "restatement_window_days")
    if window is None or first_restated >= previous.last_day - timedelta(window):
        return None
    id = previous.index_id
    return f"{first_restated} is beyond {id}'s restatement window of {window} days: use --override."


def limit_in_force(workspace: Workspace, run: Run, previous: Publication, key: str) -> float | None:
    """That of the latest stored definition which still has the published rules.

    So a definition that changes the rules cannot also change the window or threshold that guards them.
    """
    id = previous.index_id
    since = (StoredDefinition.version > previous.data_version, StoredDefinition.version <= run.data_version)
    later = select(StoredDefinition.version).where(*since).distinct()
    with workspace.database.reading() as session:
        published = run_catalog(workspace, get_run(session, previous.run_id))
        in_force = published
        for version in session.exec(later.order_by(col(StoredDefinition.version).desc())).all():
            catalog = _as_stored(catalog_at(session, version))
            if not changed_keys(published, catalog, id, previous.last_day):
                in_force = catalog
                break
    limit: float | None = in_force.resolved[id].get(key)
    return limit


def _as_stored(catalog: Catalog) -> Catalog:
    """With dates as text, as a run's catalog has them."""
    return Catalog.from_json(json.loads(to_json_bytes(catalog.to_json())))
