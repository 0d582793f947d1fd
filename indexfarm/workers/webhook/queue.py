"""Each receiver's messages. One that is refused stands aside, with the reason, and holds up no other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlmodel import Session, col, select

from indexfarm.models.columns import now
from indexfarm.models.notifications import UNSENT, Message, MessageState, Notification, noted_keys
from indexfarm.models.receivers import Receiver
from indexfarm.workers.webhook.events import open_hold_keys
from indexfarm.workers.webhook.senders import ADDRESS_PREFIX, NotSentError

TIMED_TRIES = 10
"""A refused message is tried so often, with pauses that double. An open hold has no such limit."""
ALL_TRIES = 20
"""Up to this, it gets one more try whenever its receiver is seen to work."""

_LONGEST_PAUSE_SECONDS = 600
_EVERY_MESSAGE = select(Message, Notification).join(Notification).order_by(col(Notification.id))
_IS_UNSENT = col(Message.state).in_(UNSENT)

Queued = tuple[Message, Notification]


@dataclass(frozen=True)
class Unsent:
    """How the messages stand, by the record alone."""

    waiting: int
    waiting_seconds: float
    """Of the oldest."""
    refused: int
    causes: list[str]
    """Each receiver's latest."""


def summary(session: Session) -> Unsent:
    found = unsent(session)
    waiting = [noted.noted_at for message, noted in found if message.state is MessageState.WAITING]
    seconds = (now() - min(waiting)).total_seconds() if waiting else 0
    tried = sorted((one.tried_at, one.receiver, one.cause) for one, _ in found if one.tried_at)
    causes = {receiver: cause for _, receiver, cause in tried if cause}
    return Unsent(len(waiting), seconds, len(found) - len(waiting), list(causes.values()))


def unsent(session: Session) -> Sequence[Queued]:
    """Oldest first."""
    return session.exec(_EVERY_MESSAGE.where(_IS_UNSENT)).all()


def listing(session: Session, events: int) -> list[dict[str, str]]:
    """The messages of so many last events, and all that are unsent."""
    ids = select(col(Message.notification_id)).distinct().order_by(col(Message.notification_id).desc())
    is_recent = col(Message.notification_id).in_(session.exec(ids.limit(events)).all())
    return [
        {
            "time": notification.noted_at.isoformat(timespec="seconds"),
            "id": notification.key,
            "receiver": message.receiver.removeprefix(ADDRESS_PREFIX),
            "state": message.state.value,
            "text": (notification.message or {})["text"],
            "cause": message.cause,
        }
        for message, notification in session.exec(_EVERY_MESSAGE.where(is_recent | _IS_UNSENT))
    ]


def next_due(session: Session, address: str, after: int) -> Queued | None:
    is_due = (col(Message.state) == MessageState.WAITING) | (col(Message.retry_at) <= now())
    own = _EVERY_MESSAGE.where(Message.receiver == address, Message.notification_id > after)
    return session.exec(own.where(_IS_UNSENT, is_due).limit(1)).first()


def add(session: Session, first: Notification, others: Sequence[Notification] = ()) -> None:
    """For every receiver, unless another beat was quicker. Needs the farm's lock.

    If that beat had only some of them, the next look finds the rest.
    """
    if noted_keys(session, (notification.key for notification in (first, *others))):
        return
    session.add_all([first, *others])
    session.flush()
    if first.message:
        session.add_all(
            Message(notification_id=first.id, receiver=one.address) for one in _receivers(session)
        )


def enrol(session: Session, addresses: Collection[str]) -> None:
    """Makes these the receivers. A new one gets the open holds, and all that a former one has not taken.

    So mending a wrong address loses nothing. Needs the farm's lock.
    """
    known = {receiver.address: receiver for receiver in _receivers(session)}
    left = [message for message, _ in unsent(session) if message.receiver not in addresses]
    holds = select(Notification.id).where(col(Notification.key).in_(open_hold_keys(session)))
    owed = {*session.exec(holds), *(message.notification_id for message in left)}
    for message in left:
        message.state = MessageState.DISMISSED
    for address in known.keys() - set(addresses):
        session.delete(known[address])
    for address in set(addresses) - known.keys():
        session.add(Receiver(address=address))
        for id in owed:
            message = session.get(Message, (id, address)) or Message(notification_id=id, receiver=address)
            message.state = MessageState.WAITING
            session.add(message)


def note_try(session: Session, queued: Queued, error: NotSentError | None, round_seconds: float) -> None:
    message = session.get_one(Message, (queued[0].notification_id, queued[0].receiver))
    message.tried_at = now()
    message.retry_at = None
    message.cause = str(error or "")
    if error is None:
        message.state = MessageState.SENT
    elif message.state is MessageState.DISMISSED:
        return  # By a user, during the try.
    elif error.is_refusal:
        message.state = MessageState.REFUSED
        message.refusals += 1
        if message.refusals < TIMED_TRIES or queued[1].key in open_hold_keys(session):
            message.retry_at = _after_a_pause(message.refusals, round_seconds)
    else:
        message.state = MessageState.WAITING


def try_refused_again(session: Session, address: str) -> None:
    """For when the receiver works, or may have been mended."""
    for message, notification in _refused(session):
        is_wanted = message.refusals < ALL_TRIES or notification.key in open_hold_keys(session)
        if message.receiver == address and is_wanted:
            message.retry_at = now()


def decided_holds(session: Session) -> list[Message]:
    """Refused messages that ask for a decision which has been taken since."""
    holds = [
        (one, noted.key) for one, noted in _refused(session) if (noted.message or {}).get("event") == "hold"
    ]
    still_open = open_hold_keys(session) if holds else set()
    return [message for message, key in holds if key not in still_open]


def resend(session: Session) -> int:
    """Puts all refused messages back in the queue. Returns their number."""
    refused = _refused(session)
    for message, _ in refused:
        message.state = MessageState.WAITING
        message.refusals = 0
    return len(refused)


def dismiss(session: Session) -> int:
    """Gives up all that are unsent. Returns their number."""
    found = unsent(session)
    for message, _ in found:
        message.state = MessageState.DISMISSED
    return len(found)


def _after_a_pause(refusals: int, round_seconds: float) -> datetime:
    seconds = round_seconds * 2 ** min(refusals - 1, ALL_TRIES)
    return now() + timedelta(seconds=min(seconds, _LONGEST_PAUSE_SECONDS))


def _refused(session: Session) -> Sequence[Queued]:
    return session.exec(_EVERY_MESSAGE.where(Message.state == MessageState.REFUSED)).all()


def _receivers(session: Session) -> Sequence[Receiver]:
    return session.exec(select(Receiver).where(col(Receiver.address).startswith(ADDRESS_PREFIX))).all()
