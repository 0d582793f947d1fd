"""Restores from a backup, after which run and revision numbers jump.

Nothing in a backup tells which numbers were given out after it was taken, or after another restore of it.
So they go on from the clock, in seconds, and are never let run ahead of it.
"""

import time
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

from sqlmodel import Session, col, func, select

from indexfarm.models.base import Record
from indexfarm.models.columns import now, serial, stamped
from indexfarm.models.inputs import head_version
from indexfarm.models.published import last_publication_id
from indexfarm.models.runs import Run

_EPOCH = datetime(2024, 1, 1, tzinfo=UTC)
"""The seconds since then fit a 32-bit column until 2092."""
_LONGEST_WAIT = 3
"""Seconds. A number that is further ahead comes from another machine's clock."""


class Restore(Record, table=True):
    __tablename__ = "restore"

    id: int = serial()
    at: datetime = stamped()
    user: str
    backup_taken: str
    first_number: int
    """Of the runs after it, and of the revisions that they make."""
    publication_id: int
    """The last that the backup held."""
    data_version: int
    """The last that the backup held."""


def _clock() -> float:
    return (now() - _EPOCH).total_seconds()


def _last_run(session: Session) -> int:
    return session.exec(select(func.max(Run.id))).one() or 0


def note_restore(session: Session, user: str, backup_taken: str) -> Restore:
    restore = Restore(
        user=user,
        backup_taken=backup_taken,
        first_number=max(int(_clock()), _last_run(session)) + 1,
        publication_id=last_publication_id(session),
        data_version=head_version(session),
    )
    session.add(restore)
    return restore


def number_run(session: Session, run: Run) -> None:
    """Needs the farm's lock. Without a restore, the database counts on by itself."""
    first = session.exec(select(func.max(Restore.first_number))).one()
    if first is not None:
        run.id = max(first, _last_run(session) + 1)
        ahead = run.id - _clock()
        if 0 < ahead <= _LONGEST_WAIT:
            time.sleep(ahead)


def revision_number(session: Session, day: date, publications: Sequence[int], versions: Sequence[int]) -> int:
    """For a day's files, which these publications and data versions have each made or changed.

    It is their count, but starts anew from the last restore that any of them came after. A day that lay ahead
    at that time was never delivered, and needs no jump.
    """
    for restore in session.exec(select(Restore).order_by(col(Restore.id).desc())):
        since = sum(number > restore.publication_id for number in publications)
        since += sum(number > restore.data_version for number in versions)
        if since and day <= restore.at.date() + timedelta(1):  # It is tomorrow somewhere.
            return restore.first_number + since - 1
    return len(publications) + len(versions)
