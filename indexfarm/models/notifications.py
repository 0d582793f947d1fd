"""What the webhook has been told, or is still to be told."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from sqlmodel import Field, Session, col, select

from indexfarm.models.base import Record
from indexfarm.models.columns import optional_json, optional_time, serial, stamped

_KEYS_PER_QUERY = 5000


class Notification(Record, table=True):
    __tablename__ = "notification"

    id: int = serial()
    key: str = Field(unique=True)
    """Names the event, so that it is noted once."""
    noted_at: datetime = stamped()
    message: dict[str, Any] | None = optional_json()
    """None if it is told as a part of another."""
    is_pending: bool = Field(default=False, index=True)
    claimed_until: datetime | None = optional_time()
    """Until then one beat is sending it, and no other does."""


def noted_keys(session: Session, keys: Iterable[str]) -> set[str]:
    wanted = list(keys)
    found: set[str] = set()
    for start in range(0, len(wanted), _KEYS_PER_QUERY):
        among = col(Notification.key).in_(wanted[start : start + _KEYS_PER_QUERY])
        found.update(session.exec(select(Notification.key).where(among)))
    return found
