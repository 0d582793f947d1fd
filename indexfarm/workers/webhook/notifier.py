"""Notes each event in the database, and sends what is noted. So neither an outage nor a restart loses one."""

import logging
import time
from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlmodel import col, select, update

from indexfarm.errors import UnavailableError
from indexfarm.models.columns import now
from indexfarm.models.notifications import Notification, noted_keys
from indexfarm.patience import longest_delay
from indexfarm.scheduler.timetable.due import Timetable
from indexfarm.workers.webhook.events import Event, new_late_closes, new_run_events
from indexfarm.workers.webhook.posting import TIMEOUT_SECONDS, MessageRefusedError, post
from indexfarm.workspace import Workspace

_LOOK_BACK = timedelta(days=1)
"""From the last event that was noted, or at first from now. It also covers clocks that differ."""
_START = "start"
"""A row that only says since when there is a webhook, so that it can catch up before its first message."""
_CLAIM = timedelta(seconds=6 * TIMEOUT_SECONDS)

log = logging.getLogger(__name__)


class Notifier:
    def __init__(self, workspace: Workspace, url: str, board: str) -> None:
        self._workspace = workspace
        self._url = url
        self._board = board
        self._timetable = Timetable(workspace)
        self._failures = 0
        self._next_try = 0.0

    def notify(self, moment: datetime) -> None:
        """What runs did is told even while the store, which the deadlines need, is unreachable."""
        self._note(self._run_events(moment))
        try:
            self._note(list(new_late_closes(self._workspace, self._timetable.standing(), moment)))
        finally:
            self._send()

    def _run_events(self, moment: datetime) -> list[Event]:
        last = select(Notification.noted_at).order_by(col(Notification.id).desc()).limit(1)
        with self._workspace.database.reading() as session:
            last_noted = session.exec(last).first()
            events = new_run_events(session, (last_noted or moment) - _LOOK_BACK)
        if last_noted is None:
            self._add([Notification(key=_START, noted_at=moment)])
        return events

    def _note(self, events: Sequence[Event]) -> None:
        for event in events:
            first, *others = event.keys
            message = Notification(key=first, message=event.message(self._board), is_pending=True)
            self._add([message, *(Notification(key=key) for key in others)])

    def _add(self, notifications: Sequence[Notification]) -> None:
        """Unless another beat was quicker. If it had only some of them, the next look finds the rest."""
        with self._workspace.database.exclusive() as session:
            if not noted_keys(session, (notification.key for notification in notifications)):
                session.add_all(notifications)

    def _send(self) -> None:
        """In order, so a webhook that is down keeps the later messages waiting too."""
        while time.monotonic() >= self._next_try and (notification := self._claim()):
            try:
                post(self._url, notification.message or {})
            except MessageRefusedError as error:
                log.error("the message %s is dropped: %s", notification.key, error)
            except UnavailableError as error:
                self._release(notification, is_pending=True)
                if not self._failures:
                    log.error("messages wait: %s", error)
                self._next_try = time.monotonic() + longest_delay(self._failures)
                self._failures += 1
                return
            self._failures = 0
            self._release(notification, is_pending=False)

    def _claim(self) -> Notification | None:
        """The oldest message, unless another beat is sending it."""
        pending = select(Notification).where(col(Notification.is_pending))
        with self._workspace.database.reading() as session:
            oldest = session.exec(pending.order_by(col(Notification.id)).limit(1)).first()
        if oldest is None:
            return None
        is_free = col(Notification.claimed_until).is_(None) | (col(Notification.claimed_until) < now())
        claim = update(Notification).where(
            col(Notification.id) == oldest.id, col(Notification.is_pending), is_free
        )
        with self._workspace.database.writing() as session:
            is_claimed = session.connection().execute(claim.values(claimed_until=now() + _CLAIM)).rowcount
        return oldest if is_claimed else None

    def _release(self, notification: Notification, *, is_pending: bool) -> None:
        release = update(Notification).where(col(Notification.id) == notification.id)
        with self._workspace.database.writing() as session:
            session.exec(release.values(is_pending=is_pending, claimed_until=None))
