"""Which revision of a day's files the record gives, and what they are made from.

A revision follows from the record alone. So `deliver` and the outbox agree on it, whenever they are asked.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pyarrow as pa
from sqlalchemy import Row
from sqlmodel import Session, col, select

from indexfarm.errors import InputError
from indexfarm.methods.announcements import TABLE
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import announcements_of
from indexfarm.models.published import Analytics, Level, Publication, Rebalance, current_rows
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.pins import snapshot_at
from indexfarm.publishing.delivery.notices import Change, changes_by
from indexfarm.publishing.record.compositions import Holdings, holdings_of
from indexfarm.publishing.record.replay import published_day
from indexfarm.workspace import Workspace

_ONE_DAY = timedelta(1)
_LONGEST_NOTICE = timedelta(100)
"""From a Selection Day to its Rebalance Day."""


@dataclass(frozen=True)
class Revision:
    day: date
    number: int
    """From 1. It rises with each publication or announcement that bears on the day's files."""
    publication: Publication
    """The last of those publications."""
    run: Run
    """The one that calculated the level."""
    level: Row[Any] | None
    """None for a day that is withdrawn."""
    previous_level: Row[Any] | None
    analytics: Row[Any] | None
    rebalances: list[Holdings]
    """The last two up to the day."""
    announced: pa.Table | None
    """The rows of `announcements` for a rebalance that is selected by then and not past, or None."""
    changes: list[Change]

    @property
    def index_id(self) -> str:
        return self.publication.index_id


def revision_of(
    workspace: Workspace, session: Session, latest: Publication, day: date, data_version: int
) -> Revision:
    """As of the index's publication `latest`, and the announcements up to `data_version`."""
    id = latest.index_id
    own = _publications(session, Level, latest, day, day)
    if not own:
        before, _ = published_day(workspace, session, latest, day)
        raise InputError(f"{id} has no level for {day}. The one before is of {before.date}.")
    bearing = _bearing_on(session, latest, day, first=min(own))
    publications = [session.get_one(Publication, number) for number in bearing]
    publication = publications[-1]
    *earlier, last = [None, *current_rows(session, Level, id, end=day, as_of=latest.id)[-2:]]
    has_level = last is not None and last.date == day
    run = get_run(session, publication.run_id)
    if has_level:
        _, run = published_day(workspace, session, publication, day)
    announced, versions = _announced(workspace, session, id, day, data_version)
    later_announcements = sum(version > publications[0].data_version for version in versions)
    return Revision(
        day=day,
        number=len(publications) + later_announcements,
        publication=publication,
        run=run,
        level=last if has_level else None,
        previous_level=earlier[-1] if has_level else None,
        analytics=next(iter(current_rows(session, Analytics, id, day, day, latest.id)), None),
        rebalances=holdings_of(current_rows(session, Rebalance, id, end=day, as_of=latest.id)[-2:]),
        announced=announced,
        changes=[
            change for one in publications for change in changes_by(session, workspace.store, one, only=day)
        ],
    )


def _bearing_on(session: Session, latest: Publication, day: date, first: int) -> list[int]:
    """The publications of the day's own rows, of the level before it, and of the members around it."""
    found = _publications(session, Analytics, latest, day, day)
    for model in (Level, Rebalance):
        # Both, since a day that is added or withdrawn changes which came before.
        starts = (_day_before(session, model, latest.index_id, day, as_of) for as_of in (first, latest.id))
        found |= _publications(session, model, latest, min(starts), day)
    return sorted(number for number in found if number >= first)


def _day_before(session: Session, model: type[Level | Rebalance], id: str, day: date, as_of: int) -> date:
    rows = current_rows(session, model, id, end=day - _ONE_DAY, as_of=as_of)
    found: date = rows[-1].date if rows else day
    return found


def _publications(
    session: Session, model: type[Level | Analytics | Rebalance], latest: Publication, first: date, last: date
) -> set[int]:
    query = select(model.publication_id).where(
        model.index_id == latest.index_id,
        model.publication_id <= latest.id,
        col(model.date).between(first, last),
    )
    return set(session.exec(query))


def _announced(
    workspace: Workspace, session: Session, id: str, day: date, data_version: int
) -> tuple[pa.Table | None, set[int]]:
    """The rows, and the data versions that wrote them."""
    made = [
        found
        for found in announcements_of(session, id)
        if found.version.id <= data_version and day <= found.rebalance_day <= day + _LONGEST_NOTICE
    ]
    if not made:
        return None, set()
    rebalance_day = min(found.rebalance_day for found in made)
    of_month = [found for found in made if found.rebalance_day.month == rebalance_day.month]
    span = Rows(TABLE, day, max(found.rebalance_day for found in of_month), (id,))
    rows = snapshot_at(workspace, session, data_version).read(span)
    if not len(rows) or rows["selection_day"][0].as_py() > day:
        return None, set()
    return rows.sort_by("member"), {found.version.id for found in of_month}
