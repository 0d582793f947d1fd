"""Which farm a database belongs to. Its store carries the same id."""

from sqlmodel import Field, Session, select

from indexfarm.models.base import Record


class FarmIdentity(Record, table=True):
    """Has one row, from its migration on."""

    __tablename__ = "farm_identity"

    id: int = Field(primary_key=True)
    farm: str
    has_store: bool
    """Whether a store has been marked with the id. From then on, an empty place is no new store."""


def identity_of(session: Session) -> FarmIdentity:
    return session.exec(select(FarmIdentity)).one()
