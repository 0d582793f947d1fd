"""Brings the outbox up to date with the record.

Publishing knows nothing of this. What is owed is the difference between the record and each index's position,
which moves only once the files are in place. So a crash or an outage delays a delivery, and loses none.
"""

import logging
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from sqlmodel import Session, col, select

from indexfarm.errors import IndexFarmError, UnavailableError
from indexfarm.models.inputs import last_announcement_version
from indexfarm.models.outbox import (
    OutboxPosition,
    delivered_revisions,
    move_position,
    note_delivery,
    outbox_positions,
)
from indexfarm.models.published import Level, Publication, latest_publications
from indexfarm.publishing.delivery.destinations import open_destination
from indexfarm.publishing.delivery.making import FileMaker
from indexfarm.publishing.delivery.notices import Change, changes_by, predecessor
from indexfarm.publishing.delivery.packing import pack_notice
from indexfarm.publishing.delivery.revisions import revision_of
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass
class _Owed:
    days: set[date]
    notices: list[list[Change]] = field(default_factory=list)
    """One for each publication that restated something."""


class Outbox:
    def __init__(self, workspace: Workspace, url: str) -> None:
        self._workspace = workspace
        self._destination = open_destination(url, workspace.config)
        self._address = self._destination.address

    def behind(self) -> tuple[list[tuple[Publication, OutboxPosition | None]], int]:
        """The latest publication of each index that may be owed something, and the last announcement."""
        with self._workspace.database.reading() as session:
            announced = last_announcement_version(session)
            positions = outbox_positions(session, self._address)
            published = latest_publications(session)
        found = [(published[id], positions.get(id)) for id in sorted(published)]
        return [
            (latest, at) for latest, at in found if at is None or at.is_before(latest.id, announced)
        ], announced

    def fill(self) -> list[str]:
        """Returns why an index could not be delivered, for each such index. An outage raises."""
        behind, announced = self.behind()
        maker = FileMaker(self._workspace)
        problems = []
        for latest, position in behind:
            try:
                self._catch_up(maker, latest, position, announced)
            except UnavailableError:
                raise
            except Exception as error:  # An added method's fault must not hold up the other indices.
                is_expected = isinstance(error, IndexFarmError)
                log.error(
                    "not delivered: %s", error, extra={"index": latest.index_id}, exc_info=not is_expected
                )
                problems.append(f"{latest.index_id} is not delivered to the outbox: {error}")
        return problems

    def _catch_up(
        self, maker: FileMaker, latest: Publication, position: OutboxPosition | None, announced: int
    ) -> None:
        """Each day goes out as it stands now, so a level that has since been restated is never sent."""
        database = self._workspace.database
        id = latest.index_id
        with database.reading() as session:
            delivered = delivered_revisions(session, self._address, id)
            owed = self._owed(session, latest, position, set(delivered))
        for day in sorted(owed.days):
            with database.reading() as session:
                revision = revision_of(self._workspace, session, latest, day, announced)
            if revision.number > delivered.get(day, 0):
                self._destination.put(id, f"{day}_r{revision.number}", maker.package([revision]))
                with database.writing() as session:
                    note_delivery(session, self._address, id, day, revision.number)
                log.info("%s delivered, revision %s", day, revision.number, extra={"index": id})
        for changes in owed.notices:
            self._destination.put(id, f"notice_run{changes[0].run}", pack_notice(changes))
        with database.writing() as session:
            move_position(session, self._address, id, latest.id, announced)

    def _owed(
        self, session: Session, latest: Publication, position: OutboxPosition | None, delivered: set[date]
    ) -> _Owed:
        """A new outbox starts with the latest publication. The last day is looked at whatever has changed."""
        owed = _Owed({latest.last_day})
        after = latest.id - 1 if position is None else position.publication_id
        since = select(Publication).where(
            Publication.index_id == latest.index_id, col(Publication.id).between(after + 1, latest.id)
        )
        limit = self._workspace.config.outbox_days
        for publication in session.exec(since.order_by(col(Publication.id))).all():
            changes = list(changes_by(session, self._workspace.store, publication))
            changed = {change.date for change in changes}
            owed.days.update(_new_days(session, publication)[-limit:], sorted(changed)[-limit:])
            owed.days.update(changed & delivered, _days_after(changed, delivered))
            if changes:
                owed.notices.append(changes)
        return owed


def _new_days(session: Session, publication: Publication) -> list[date]:
    """Of a first history, only the last."""
    before = predecessor(session, publication)
    if before is None:
        return [publication.last_day]
    query = select(col(Level.date)).where(
        Level.index_id == publication.index_id,
        Level.publication_id == publication.id,
        Level.date > before.last_day,
    )
    return sorted(session.exec(query))


def _days_after(changed: set[date], delivered: set[date]) -> set[date]:
    """The delivered day after a changed one has another return, even if its level stands."""
    days = sorted(changed | delivered)
    return {later for earlier, later in pairwise(days) if earlier in changed} & delivered


def fill_outbox(workspace: Workspace) -> list[str]:
    """For a command that has published. Returns warnings and never raises, as the publication stands."""
    url = workspace.config.outbox
    if not url:
        return []
    try:
        return Outbox(workspace, url).fill()
    except IndexFarmError as error:
        return [f"{error} What is owed is delivered by the next run, or by beat."]
