"""What a published day's `proforma.csv` shows."""

from datetime import date
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import Session, col, func, select

from indexfarm.methods.announcements import LONGEST_MOVE, LONGEST_NOTICE, OUT, TABLE
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import Announcing, announcements_of
from indexfarm.models.published import Level, Publication
from indexfarm.models.runs import get_run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.pins import run_context, snapshot_at
from indexfarm.planning.rebalances import announced_around
from indexfarm.workspace import Workspace


def announced_on(
    workspace: Workspace, session: Session, index_id: str, day: date, data_version: int
) -> tuple[pa.Table | None, set[int]]:
    """The rows for the next rebalance that is selected by that day, and the data versions that wrote them.

    Announcements count up to `data_version`. The rows' `date` is the Rebalance Day as known when the day was
    first published, so that a later holiday changes no earlier day's files.
    """
    made = [
        found
        for found in announcements_of(session, index_id, day - LONGEST_MOVE, day + LONGEST_NOTICE)
        if found.version.id <= data_version
    ]
    if not made:
        return None, set()
    snapshot = snapshot_at(workspace, session, data_version)
    for stated in sorted({found.rebalance_day for found in made}):
        rows = snapshot.read(Rows(TABLE, stated, stated, (index_id,)))
        if not len(rows) or rows["selection_day"][0].as_py() > day:
            continue
        own = [found for found in made if found.rebalance_day == stated]
        latest = rows["latest"][0].as_py()
        rebalance_day: date | None
        if latest is None:  # Releases before 0.4.0 had one a month, and delivered it as stated.
            own = [found for found in made if found.rebalance_day.month == stated.month]
            rebalance_day = stated
        else:
            rebalance_day = _rebalance_day(workspace, session, own[0], day) if day <= latest else None
        if rebalance_day is not None and rebalance_day >= day:
            rows = rows.filter(pc.field("decision") != OUT).sort_by("member")
            rows = rows.set_column(0, "date", pa.repeat(rebalance_day, len(rows)))
            return rows, {found.version.id for found in own}
    return None, set()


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
