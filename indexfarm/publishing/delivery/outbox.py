"""Brings the outbox up to date with the record.

Publishing knows nothing of this. What is owed is the difference between the record and each index's position,
which moves only once the files are in place. So a crash or an outage delays a delivery, and loses none.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import pairwise

from sqlmodel import Session, col, select

from indexfarm.errors import IndexFarmError, InputError, UnavailableError, some_of
from indexfarm.models.inputs import last_announcement_version
from indexfarm.models.outbox import (
    EVERY_INDEX,
    OutboxPosition,
    clear_failure,
    delivered_indices,
    delivered_revisions,
    move_position,
    note_delivery,
    note_failure,
)
from indexfarm.models.published import Level, Publication
from indexfarm.models.receivers import Receiver
from indexfarm.publishing.delivery.backlog import Backlog, backlog_of, failures_in_words
from indexfarm.publishing.delivery.claims import Claim, ClaimedError, claimed
from indexfarm.publishing.delivery.destinations import open_destination
from indexfarm.publishing.delivery.notices import Change, changes_by, predecessor
from indexfarm.publishing.delivery.packing import Package, pack_day, pack_notice
from indexfarm.publishing.delivery.revisions import revision_of, seal_to_deliver
from indexfarm.publishing.record.day_reader import DayReader
from indexfarm.workspace import Workspace

_LOOK_SECONDS = 0.1
_IDLE_ROUNDS = 12
"""With nothing owed, the place itself is looked at once in so many of beat's rounds."""
_REST_PER_FAILED_SECOND = 10
"""An index that fails costs as much at the next try, and must leave time for the others."""

log = logging.getLogger(__name__)


@dataclass
class _Owed:
    days: set[date]
    notices: dict[int, list[Change]] = field(default_factory=dict)
    """One for each publication that restated something."""


class _NotWrittenError(IndexFarmError):
    """The outbox is there, and does not take this index's files."""


class Outbox:
    def __init__(self, workspace: Workspace, url: str) -> None:
        self._workspace = workspace
        self._destination = open_destination(url, workspace.config)
        self._address = self._destination.address
        self._next_look = 0.0
        self._next_tries: dict[str, float] = {}
        self._renamed: list[str] = []

    def backlog(self) -> Backlog:
        """From the record alone."""
        with self._workspace.database.reading() as session:
            return backlog_of(session, self._address)

    def check(self) -> None:
        """Raises UnavailableError unless this machine can reach the outbox. Writes nothing."""
        self._destination.check(self.backlog().mark)

    def adopt(self) -> None:
        """On the user's word, takes the place as it is for the one that has had the deliveries so far."""
        self._begin()
        self._keep_mark(self._destination.mark())

    def fill(self, patience_seconds: float = 0) -> list[str]:
        """Returns warnings, such as why an index was not delivered. An outage raises.

        While another process delivers, this waits up to `patience_seconds`, and then raises ClaimedError.
        """
        deadline = time.monotonic() + patience_seconds
        while self._has_work(self.backlog()):
            try:
                with claimed(self._workspace, self._address) as claim, self._outage_recorded():
                    return self._deliver(claim)
            except ClaimedError:
                self._next_look = time.monotonic() + patience_seconds  # The other process looks.
                if time.monotonic() >= deadline:
                    raise
            time.sleep(_LOOK_SECONDS)
        return []

    def _has_work(self, backlog: Backlog) -> bool:
        if backlog.receiver is None:
            if backlog.behind:
                self._begin()
            return bool(backlog.behind)
        return bool(backlog.behind or backlog.failures) or time.monotonic() >= self._next_look

    def _begin(self) -> None:
        """A new outbox is owed each index's latest publication, and all that follows, even if it is down."""
        with self._workspace.database.exclusive() as session:
            if session.get(Receiver, self._address):
                return
            session.add(Receiver(address=self._address))
            announced = last_announcement_version(session)
            for latest, position in backlog_of(session, self._address).behind:
                if position is None:
                    move_position(session, self._address, latest.index_id, latest.id - 1, announced)

    def _keep_mark(self, mark: str) -> str:
        with self._workspace.database.exclusive() as session:
            session.get_one(Receiver, self._address).mark = mark
        return mark

    def _reach(self, known_mark: str | None) -> str:
        """Returns the place's mark, which the first time is written."""
        if known_mark is None:
            with self._workspace.database.reading() as session:
                delivered = delivered_indices(session, self._address)
            known_mark = self._keep_mark(self._destination.mark(delivered))
        self._destination.check(known_mark)
        self._next_look = time.monotonic() + _IDLE_ROUNDS * self._workspace.config.timetable_seconds
        return known_mark

    @contextmanager
    def _outage_recorded(self) -> Iterator[None]:
        try:
            yield
        except UnavailableError as error:
            with suppress(UnavailableError):  # The database itself may be what is down.
                self._note_failure(EVERY_INDEX, str(error))
            raise
        with self._workspace.database.writing() as session:
            clear_failure(session, self._address, EVERY_INDEX)

    def _note_failure(self, index_id: str, cause: str) -> None:
        with self._workspace.database.writing() as session:
            note_failure(session, self._address, index_id, cause)

    def _deliver(self, claim: Claim) -> list[str]:
        backlog = self.backlog()  # Anew, as another process may have delivered up to the claim.
        put = partial(self._put, claim, self._reach(backlog.mark))
        known_causes = {failure.index_id: failure.cause for failure in backlog.failures}
        reader = DayReader(self._workspace)
        self._renamed = []
        causes: dict[str, str] = {}
        for latest, position in backlog.behind:
            id = latest.index_id
            started = time.monotonic()
            if started < self._next_tries.get(id, 0):
                continue
            try:
                self._catch_up(reader, partial(put, id), latest, position, backlog.announced)
            except (UnavailableError, ClaimedError):
                raise
            except Exception as error:  # One index's fault must not hold up the others.
                self._next_tries[id] = started + _REST_PER_FAILED_SECOND * (time.monotonic() - started)
                is_expected = isinstance(error, IndexFarmError)
                cause = causes[id] = str(error) if is_expected else f"{error!r}."
                if cause != known_causes.get(id):
                    log.error("not delivered: %s", cause, extra={"index": id}, exc_info=not is_expected)
                    self._note_failure(id, cause)
        warnings = failures_in_words(causes)
        if self._renamed:
            warnings.append(
                "The outbox already has other files under the same revision, as it may after a restore. "
                f"They stand, and the new ones are in {some_of(self._renamed)}. Tell its readers."
            )
        return warnings

    def _put(self, claim: Claim, mark: str, index_id: str, name: str, package: Package) -> None:
        claim.confirm()
        try:
            given = self._destination.put(index_id, name, package, mark)
        except UnavailableError as error:
            self._destination.check(mark)  # If that fails too, no other index needs a try.
            raise _NotWrittenError(str(error)) from None
        if given != name:
            log.warning(
                "other files have the name %s: delivered as %s", name, given, extra={"index": index_id}
            )
            self._renamed.append(f"{index_id}/{given}")

    def _catch_up(
        self,
        reader: DayReader,
        put: Callable[[str, Package], None],
        latest: Publication,
        position: OutboxPosition | None,
        announced: int,
    ) -> None:
        """Each day goes out as it stands now, so a level that has since been restated is never sent."""
        database = self._workspace.database
        id = latest.index_id
        with database.reading() as session:
            delivered = delivered_revisions(session, self._address, id)
            owed = self._owed(session, latest, position, set(delivered))
        for day in sorted(owed.days):
            revision = revision_of(reader, latest, day, announced)
            if revision.number > delivered.get(day, 0):
                put(f"{day}_r{revision.number}", pack_day(reader, [revision]))
                with database.writing() as session:
                    note_delivery(session, self._address, id, day, revision.number)
                log.info("%s delivered, revision %s", day, revision.number, extra={"index": id})
        for publication_id, changes in owed.notices.items():
            with database.reading() as session:
                seal = seal_to_deliver(session, publication_id)
            put(f"notice_run{changes[0].run}", pack_notice(changes, seal))
            self._move(id, publication_id, announced)
        self._move(id, latest.id, announced)

    def _move(self, index_id: str, publication_id: int, announced: int) -> None:
        with self._workspace.database.writing() as session:
            move_position(session, self._address, index_id, publication_id, announced)
            clear_failure(session, self._address, index_id)

    def _owed(
        self, session: Session, latest: Publication, position: OutboxPosition | None, delivered: set[date]
    ) -> _Owed:
        """The last day is looked at whatever has changed."""
        owed = _Owed({latest.last_day})
        after = 0 if position is None else position.publication_id
        since = select(Publication).where(
            Publication.index_id == latest.index_id, col(Publication.id).between(after + 1, latest.id)
        )
        limit = self._workspace.config.outbox_days
        for publication in session.exec(since.order_by(col(Publication.id))).all():
            changes = list(changes_by(session, self._workspace.store, publication))
            changed = {change.date for change in changes}
            owed.days.update(_new_days(session, publication)[-limit:], sorted(changed)[-limit:])
            owed.days.update(changed & delivered, _days_around(changed, delivered))
            if changes:
                owed.notices[publication.id] = changes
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


def _days_around(changed: set[date], delivered: set[date]) -> set[date]:
    """The delivered day after a changed one has another return, and the one before may open otherwise."""
    days = sorted(changed | delivered)
    return {day for pair in pairwise(days) if not changed.isdisjoint(pair) for day in pair} & delivered


def fill_outbox(workspace: Workspace) -> list[str]:
    """For a command that has published. Returns warnings and never raises, as the publication stands."""
    url = workspace.config.outbox
    if not url:
        return []
    try:
        return Outbox(workspace, url).fill(workspace.config.outage_seconds)
    except ClaimedError:
        return [
            "Another process is still delivering to the outbox. `indexfarm doctor outbox` says what is owed."
        ]
    except IndexFarmError as error:
        return [f"{error} What is owed is delivered by the next run, or by beat."]


def adopt_outbox(workspace: Workspace) -> list[str]:
    """And delivers what is owed. Returns warnings."""
    if not workspace.config.outbox:
        raise InputError("There is no outbox to adopt: set INDEXFARM_OUTBOX.")
    Outbox(workspace, workspace.config.outbox).adopt()
    return fill_outbox(workspace)
