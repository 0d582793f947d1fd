"""Notes each event in the database, and sends what is noted. So neither an outage nor a restart loses one."""

import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta

from sqlmodel import col, select

from indexfarm.errors import InputError
from indexfarm.models.columns import now
from indexfarm.models.notifications import MessageState, Notification
from indexfarm.publishing.delivery.claims import Claim, ClaimedError, claimed
from indexfarm.runtime.patience import longest_delay
from indexfarm.scheduler.timetable.due import Timetable
from indexfarm.workers.flower_access import web_url
from indexfarm.workers.webhook import queue
from indexfarm.workers.webhook.events import (
    Event,
    event_for_a_test,
    new_late_closes,
    new_outbox_events,
    new_run_events,
)
from indexfarm.workers.webhook.senders import ADDRESS_PREFIX, NotSentError, Sender, senders_of
from indexfarm.workspace import Workspace

_LOOK_BACK = timedelta(days=1)
"""From the last event that was noted, or at first from now. It also covers clocks that differ."""
_START = "start"
"""A row that only says since when there is a webhook, so that it can catch up before its first message."""

log = logging.getLogger(__name__)


class Notifier:
    def __init__(self, workspace: Workspace) -> None:
        config = workspace.config
        self._workspace = workspace
        self._database = workspace.database
        self._senders = senders_of(config)
        if not self._senders:
            raise InputError("There is no webhook: set INDEXFARM_WEBHOOK_URL.")
        self._board = (config.board_url or web_url(config.flower_address, config.flower_port)).rstrip("/")
        self._timetable = Timetable(workspace)
        self._is_enrolled = False
        self._outages: Counter[str] = Counter()

    def notify(self, moment: datetime) -> None:
        """What runs did is told even while the store, which the deadlines need, is unreachable."""
        self._enrol()
        self._note(self._run_events(moment))
        try:
            with suppress(InputError):  # An outbox's address that is wrong must not silence the rest.
                self._note(new_outbox_events(self._workspace))
            self._note(new_late_closes(self._workspace, self._timetable.standing(), moment))
        finally:
            self._dismiss_decided_holds()
            for sender in self._senders:
                with suppress(ClaimedError):
                    self._serve(sender)

    def test(self) -> list[dict[str, str]]:
        """Sends each receiver a message at once, past the queue. Returns what became of each."""
        answers = []
        for sender in self._senders:
            error = _tried(sender, event_for_a_test().message(self._board))
            if error is None:
                self._try_refused_again(sender)
            state = "sent" if error is None else "refused" if error.is_refusal else "failed"
            receiver = sender.address.removeprefix(ADDRESS_PREFIX)
            answers.append({"receiver": receiver, "state": state, "cause": str(error or "")})
        return answers

    def _enrol(self) -> None:
        if not self._is_enrolled:
            with self._database.exclusive() as session:
                queue.enrol(session, [sender.address for sender in self._senders])
            for sender in self._senders:
                self._try_refused_again(sender)
            self._is_enrolled = True

    def _run_events(self, moment: datetime) -> list[Event]:
        last = select(Notification.noted_at).order_by(col(Notification.id).desc()).limit(1)
        with self._database.reading() as session:
            last_noted = session.exec(last).first()
            events = new_run_events(session, (last_noted or moment) - _LOOK_BACK)
        if last_noted is None:
            with self._database.exclusive() as session:
                queue.add(session, Notification(key=_START, noted_at=moment))
        return events

    def _note(self, events: Iterable[Event]) -> None:
        for event in events:
            first, *others = (Notification(key=key) for key in event.keys)
            first.message = event.message(self._board)
            with self._database.exclusive() as session:
                queue.add(session, first, others)

    def _dismiss_decided_holds(self) -> None:
        with self._database.reading() as session:
            if not queue.decided_holds(session):
                return
        with self._database.writing() as session:
            for message in queue.decided_holds(session):
                message.state = MessageState.DISMISSED

    def _serve(self, sender: Sender) -> None:
        if self._next_due(sender):
            with claimed(self._workspace, sender.address) as claim:
                if self._send_all_due(sender, claim):
                    self._try_refused_again(sender)
                    self._send_all_due(sender, claim)

    def _send_all_due(self, sender: Sender, claim: Claim) -> bool:
        """In order, so a receiver that is down keeps the later messages waiting too. True if it took any."""
        has_taken = False
        tried = 0
        while claim.pause_until is None and (queued := self._next_due(sender, after=tried)):
            message, notification = queued
            tried = notification.id
            claim.confirm()
            error = _tried(sender, notification.message or {})
            with self._database.writing() as session:
                queue.note_try(session, queued, error, self._workspace.config.timetable_seconds)
            if error and str(error) != message.cause:
                log.error("the message %s is not sent, and is kept: %s", notification.key, error)
            claim.pause_until = self._pause_after(sender, error)
            has_taken = has_taken or error is None
        return has_taken

    def _pause_after(self, sender: Sender, error: NotSentError | None) -> datetime | None:
        if error is None or error.is_refusal:
            del self._outages[sender.address]
            return error.retry_at if error else None
        backoff = now() + timedelta(seconds=longest_delay(self._outages[sender.address]))
        self._outages[sender.address] += 1
        return max(backoff, error.retry_at or backoff)

    def _next_due(self, sender: Sender, after: int = 0) -> queue.Queued | None:
        with self._database.reading() as session:
            return queue.next_due(session, sender.address, after)

    def _try_refused_again(self, sender: Sender) -> None:
        with self._database.writing() as session:
            queue.try_refused_again(session, sender.address)


def _tried(sender: Sender, message: dict[str, object]) -> NotSentError | None:
    try:
        sender.send(message)
    except NotSentError as error:
        return error
    return None
