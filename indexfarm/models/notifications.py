"""The events that webhooks are told of, and what became of each message."""

from collections.abc import Iterable
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlmodel import Field, Session, col, select

from indexfarm.models.base import Record
from indexfarm.models.columns import optional_json, optional_time, serial, stamped
from indexfarm.models.enums import text_of

_KEYS_PER_QUERY = 5000


class Notification(Record, table=True):
    __tablename__ = "notification"

    id: int = serial()
    key: str = Field(unique=True)
    """Names the event, so that it is noted once."""
    noted_at: datetime = stamped()
    message: dict[str, Any] | None = optional_json()
    """None if it is told as a part of another."""


class MessageState(StrEnum):
    WAITING = "waiting"
    SENT = "sent"
    REFUSED = "refused"
    DISMISSED = "dismissed"
    """It was never taken, and is no longer wanted."""


UNSENT = (MessageState.WAITING, MessageState.REFUSED)


class Message(Record, table=True):
    """A notification on its way to one receiver."""

    __tablename__ = "message"

    notification_id: int = Field(primary_key=True, foreign_key="notification.id")
    receiver: str = Field(primary_key=True)
    state: MessageState = Field(default=MessageState.WAITING, index=True, sa_type=text_of(MessageState))
    refusals: int = 0
    tried_at: datetime | None = optional_time()
    retry_at: datetime | None = optional_time()
    """For one that was refused. None: not by itself."""
    cause: str = ""
    """Why the last try failed, with the receiver's own words."""


def noted_keys(session: Session, keys: Iterable[str]) -> set[str]:
    wanted = list(keys)
    found: set[str] = set()
    for start in range(0, len(wanted), _KEYS_PER_QUERY):
        among = col(Notification.key).in_(wanted[start : start + _KEYS_PER_QUERY])
        found.update(session.exec(select(Notification.key).where(among)))
    return found
