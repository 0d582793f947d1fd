"""What an outbox is owed, since when, and why. It follows from the record, whether or not beat is alive."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlmodel import Session, and_, col, func, select

from indexfarm.errors import some_of
from indexfarm.models.columns import now
from indexfarm.models.inputs import ANNOUNCING, DataVersion, last_announcement_version
from indexfarm.models.outbox import (
    EVERY_INDEX,
    OutboxFailure,
    OutboxPosition,
    outbox_failures,
    outbox_positions,
)
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.receivers import Receiver

Behind = list[tuple[Publication, OutboxPosition | None]]


@dataclass(frozen=True)
class Backlog:
    receiver: Receiver | None
    """None until something has tried to deliver."""
    behind: Behind
    """The latest publication of each index that may be owed something."""
    announced: int
    """The data version of the last announcement."""
    owed_since: datetime | None
    failures: list[OutboxFailure]

    @property
    def mark(self) -> str | None:
        return self.receiver.mark if self.receiver else None

    @property
    def indices(self) -> list[str]:
        return [latest.index_id for latest, _ in self.behind]

    @property
    def causes(self) -> list[str]:
        """Why the last try failed, in sentences."""
        return failures_in_words({failure.index_id: failure.cause for failure in self.failures})

    @property
    def seconds(self) -> float:
        """For how long the oldest of it has been owed."""
        return max(0, (now() - self.owed_since).total_seconds()) if self.owed_since else 0


def failures_in_words(causes: Mapping[str, str]) -> list[str]:
    """Of causes by index. Those that fail alike share a sentence, and an outage stands for all."""
    if EVERY_INDEX in causes:
        return [causes[EVERY_INDEX]]
    alike: dict[str, list[str]] = {}
    for id, cause in causes.items():
        alike.setdefault(cause, []).append(id)
    return [f"Not delivered to the outbox: {some_of(ids)}. {cause}" for cause, ids in alike.items()]


def backlog_of(session: Session, outbox: str) -> Backlog:
    receiver = session.get(Receiver, outbox)
    announced = last_announcement_version(session)
    positions = outbox_positions(session, outbox)
    published = latest_publications(session)
    found = [(published[id], positions.get(id)) for id in sorted(published)]
    behind = [(latest, at) for latest, at in found if at is None or at.is_before(latest.id, announced)]
    since = _owed_since(session, receiver, behind) if behind else None
    return Backlog(receiver, behind, announced, since, outbox_failures(session, outbox))


def _owed_since(session: Session, receiver: Receiver | None, behind: Behind) -> datetime:
    if receiver is None:
        return min(latest.published_at for latest, _ in behind)
    sent = [(at.publication_id if at else 0, latest.id) for latest, at in behind]
    unsent_after = [id for id, latest_id in sent if id < latest_id]
    announced = [at.data_version for _, at in behind if at]
    times = (
        _first_unsent_publication(session, receiver.address, min(unsent_after)) if unsent_after else None,
        _first_announcement_after(session, min(announced)) if announced else None,
    )
    return max(receiver.known_since, min(time for time in times if time))


def _first_unsent_publication(session: Session, outbox: str, after: int) -> datetime | None:
    is_its_position = and_(OutboxPosition.outbox == outbox, OutboxPosition.index_id == Publication.index_id)
    query = select(Publication.published_at).outerjoin(OutboxPosition, is_its_position)
    is_unsent = Publication.id > func.coalesce(OutboxPosition.publication_id, 0)
    return session.exec(
        query.where(Publication.id > after, is_unsent).order_by(col(Publication.id)).limit(1)
    ).first()


def _first_announcement_after(session: Session, version: int) -> datetime | None:
    query = select(func.min(DataVersion.created_at)).where(DataVersion.id > version)
    return session.exec(query.where(col(DataVersion.kind).in_(ANNOUNCING))).one()
