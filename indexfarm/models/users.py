"""Who may use the board and the HTTP API."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import JSON
from sqlmodel import Field, Session, col, func, select

from indexfarm.models.base import Record
from indexfarm.models.columns import serial, stamped
from indexfarm.models.enums import text_of


class Role(StrEnum):
    """Each may do all that those before it may."""

    CLIENT = "client"
    """Reads what is published of its own indices."""
    AUDITOR = "auditor"
    """Reads everything."""
    OPERATOR = "operator"
    """Loads, corrects, runs and announces."""
    APPROVER = "approver"
    """Decides on holds."""

    def includes(self, other: "Role") -> bool:
        ranks = list(Role)
        return ranks.index(self) >= ranks.index(other)


class UserEntry(Record, table=True):
    """A user, whole, after one change. Entries are only ever appended, and a person's latest counts."""

    __tablename__ = "user_entry"

    id: int = serial()
    at: datetime = stamped()
    user: str
    """Who made the change."""
    reason: str
    action: str
    """`add`, `change`, `token`, `password` or `remove`."""
    person: str
    """The name without case."""
    name: str
    role: Role = Field(sa_type=text_of(Role))
    indices: list[str] = Field(sa_type=JSON)
    """A client's patterns."""
    token_hash: str
    password_hash: str
    """Empty without a password."""


def last_user_entry(session: Session) -> int:
    """0 until the first user is added."""
    return session.connection().exec_driver_sql("SELECT max(id) FROM user_entry").scalar() or 0


def current_users(session: Session) -> dict[str, UserEntry]:
    """By person."""
    latest = select(func.max(UserEntry.id)).group_by(UserEntry.person)
    found = session.exec(select(UserEntry).where(col(UserEntry.id).in_(latest), UserEntry.action != "remove"))
    return {entry.person: entry for entry in found}
