"""What a published day's `proforma.csv` shows."""

from datetime import date
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import Session, col, func, select

from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.announcements import LONGEST_MOVE, LONGEST_NOTICE, OUT, TABLE
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import Announcing
from indexfarm.models.published import Level, Publication
from indexfarm.models.runs import get_run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.pins import run_context
from indexfarm.planning.rebalances import announced_around, announcements_by_index
from indexfarm.workspace import Workspace


def announced_on(
    workspace: Workspace, session: Session, index_id: str, day: date, data_version: int
) -> tuple[pa.Table | None, set[int]]:
    """The rows for the next rebalance that is selected by that day, and the versions that changed them.

    Announcements count up to `data_version`. The rows' `date` is the Rebalance Day as known when the day was
    first published, so that a later holiday changes no earlier day's files.
    """
    made = [
        found
        for found in announcements_by_index(workspace, data_version).get(index_id, ())
        if day - LONGEST_MOVE <= found.rebalance_day <= day + LONGEST_NOTICE
    ]
    rows = None
    shown: list[Announcing] = []
    versions = set()
    for version in sorted({found.version.id for found in made}):
        rows, wrote = _shown(workspace, session, [one for one in made if one.version.id <= version], day)
        if wrote != shown:
            versions.add(version)
        shown = wrote
    return rows, versions


def _shown(
    workspace: Workspace, session: Session, made: list[Announcing], day: date
) -> tuple[pa.Table | None, list[Announcing]]:
    """The rows, and those of the announcements that wrote them."""
    snapshot = Snapshot(workspace.store, [found.segment for found in made])
    for stated in sorted({found.rebalance_day for found in made}):
        rows = snapshot.read(Rows(TABLE, stated, stated, (made[0].index_id,)))
        if not len(rows) or rows["selection_day"][0].as_py() > day:
            continue
        own = [found for found in made if found.rebalance_day == stated]
        latest = rows["latest"][0].as_py()
        rebalance_day: date | None = stated  # Releases before 0.4.0 stored no window, and delivered this.
        if latest is not None:
            rebalance_day = _rebalance_day(workspace, session, own[0], day) if day <= latest else None
        if rebalance_day is not None and rebalance_day >= day:
            rows = rows.filter(pc.field("decision") != OUT).sort_by("member")
            return rows.set_column(0, "date", pa.repeat(rebalance_day, len(rows))), own
    return None, []


def _rebalance_day(workspace: Workspace, session: Session, made: Announcing, day: date) -> date | None:
    first = select(func.min(Level.publication_id)).where(Level.index_id == made.index_id, Level.date == day)
    publication = session.exec(select(Publication).where(col(Publication.id).in_(first))).first()
    if publication is None or publication.data_version < made.version.id:
        return made.rebalance_day
    context = _context_of(workspace, publication.run_id)
    found = announced_around(context, context.catalog[made.index_id], made.rebalance_day, made.rebalance_day)
    return next((moved for notice, moved in found.items() if notice.day == made.rebalance_day), None)


@lru_cache(maxsize=2)
def _context_of(workspace: Workspace, run_id: int) -> PinnedContext:
    """Of a run that has published, for all its indices."""
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
    return run_context(workspace, run)
